"""Case Western's layout: a folder or zip of text files with one number a line."""

import zipfile
from pathlib import Path, PurePosixPath

import numpy as np

from mrfcore.files.atomic import PathLike, atomic_folder, atomic_path
from mrfcore.files.columns import Columns, Heading
from mrfcore.files.source import decode, naming, read_bytes, unzip
from mrfcore.files.tables import read_list
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import N_INTERLEAVES
from mrfcore.values import Array

BASE_TR_US = 10_000
_FILES = ("FA_FISP.txt", "TR_FISP.txt", "PH_FISP.txt", "ID_FISP.txt")


def read_case_western(path: Path, base_tr_ms: float | None) -> Columns:
    """The columns in the folder or zip at `path`."""
    flip, tr, phase, order = _lists(path)
    if flip is None or tr is None:
        raise ValueError(f"Case Western's layout needs {_FILES[0]} and {_FILES[1]}")
    base = BASE_TR_US if base_tr_ms is None else base_tr_ms * 1e3
    if 0 < np.abs(tr).max() < 1:
        raise ValueError(f"{_FILES[1]} must hold microseconds, but all its values are below 1")
    columns = {Heading("flip", "deg"): flip, Heading("tr", "us"): tr + base}
    if phase is not None:  # padded with zeros far past the last pulse
        columns[Heading("phase", "deg")] = phase[: flip.size] if phase.any() else np.array(0.0)
    if order is not None:  # may stop early, and then repeats
        columns[Heading("interleaf")] = np.resize(order, flip.size)
    return columns


def write_case_western(sequence: Sequence, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the layout to a folder, or to a zip if `path` ends in .zip. It has no place for TE."""
    extra_us = np.round(sequence.tr * 1e6 - BASE_TR_US, 6) + 0
    if extra_us.min() < 0:
        raise ValueError(
            f"Case Western's layout adds to a TR of 10 ms, so it cannot hold the "
            f"{sequence.tr.min() * 1e3:g} ms of pulse {sequence.tr.argmin() + 1}"
        )
    columns = (
        np.degrees(sequence.flip_angle),
        extra_us,
        np.degrees(sequence.rf_phase),
        sequence.arms(N_INTERLEAVES),
    )
    texts = {
        name: "".join(np.format_float_positional(v, 10, trim="-") + "\r\n" for v in values * 1.0)
        for name, values in zip(_FILES, columns, strict=True)
    }
    if Path(path).suffix.lower() == ".zip":
        with (
            atomic_path(path, overwrite=overwrite) as temporary,
            zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive,
        ):
            for name, text in texts.items():
                archive.writestr(name, text)
        return
    with atomic_folder(path, overwrite=overwrite) as folder:
        for name, text in texts.items():
            (folder / name).write_bytes(text.encode())


def _lists(path: Path) -> list[Array | None]:
    folder = path.is_dir()
    members = {} if folder else unzip(read_bytes(path))
    names = [child.name for child in path.iterdir()] if folder else list(members)
    plain = {name: PurePosixPath(name.replace("\\", "/")).name.lower() for name in names}
    if "prep_seg.txt" in plain.values() or "fa_truefisp.txt" in plain.values():
        raise ValueError("it has preparation modules or is balanced, and mrfcore models only FISP")
    lists: list[Array | None] = []
    for wanted in _FILES:
        matches = [name for name in names if plain[name] == wanted.lower()]
        if len(matches) > 1:
            raise ValueError(f"it holds {len(matches)} files named {wanted}: keep one sequence")
        lists.append(None)
        for name in matches:
            with naming(wanted):
                lists[-1] = read_list(decode(read_bytes(path / name) if folder else members[name]))[
                    1
                ]
    return lists
