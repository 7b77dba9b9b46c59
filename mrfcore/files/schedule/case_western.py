"""Case Western's layout: a folder or zip of text files with one number a line."""

import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import numpy as np

from mrfcore._support.atomic import PathLike, atomic_folder, atomic_path, recover_folder
from mrfcore._support.values import Array
from mrfcore.files.arrays.variables import Variable
from mrfcore.files.read_report import ReadReport, listing
from mrfcore.files.schedule.columns import Columns, Heading
from mrfcore.files.schedule.preparations import is_inversion, preparation, refusal
from mrfcore.files.schedule.tables import read_list
from mrfcore.files.source import decode, naming, option, read_bytes, unzip
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import N_INTERLEAVES

BASE_TR_US = 10_000
_FILES = ("FA_FISP.txt", "TR_FISP.txt", "PH_FISP.txt", "ID_FISP.txt", "TI_FISP.txt")
_OTHER_SEQUENCES = {"prep_seg.txt": "preparation modules", "fa_truefisp.txt": "a balanced readout"}


def read_case_western(path: Path, base_tr_ms: float | None, report: ReadReport) -> Columns:
    """The columns in the folder or zip at `path`."""
    names, content = _members(path)
    lists = [_list(names, wanted, content) for wanted in _FILES]
    others = [name for name in names if _plain(name) not in map(str.lower, _FILES)]
    flip, tr, phase, order, ti = lists
    if found := [f"{kind} ({name})" for name in others if (kind := _asks_for(name, content))]:
        raise refusal(found + ([] if ti is None else [f"inversion times ({_FILES[4]})"]))
    if flip is None or tr is None:
        raise ValueError(
            f"Case Western's layout needs {_FILES[0]} and {_FILES[1]}, and it holds "
            f"{listing(names, 20)}: name one file, with any TRs in {option('tr_file')}"
        )
    report.ignore(others, "not part of Case Western's layout")
    report.used.add("base_tr_ms")
    base = BASE_TR_US if base_tr_ms is None else base_tr_ms * 1e3
    report.facts.append(f"Case Western's layout, in which TRs are added to {base / 1e3:g} ms")
    if 0 < np.abs(tr).max() < 1:
        raise ValueError(f"{_FILES[1]} must hold microseconds, but all its values are below 1")
    if tr.min() > 1 and tr.max() < 100:
        report.doubts.append(
            f"{_FILES[1]} has only values below 100, which were read as microseconds. If they are "
            f"whole TRs in ms, name {_FILES[0]} and pass {option('tr_file')}"
        )
    if phase is not None:  # padded with zeros far past the last pulse
        if phase[flip.size :].any():
            report.ignore([f"{_FILES[2]} past line {flip.size}"], "there are no more pulses")
        phase = phase[: flip.size] if phase.any() else np.array(0.0)
    if order is not None:  # may stop early, and then repeats
        order = np.resize(order, flip.size)
    meanings = ("flip", "deg"), ("tr", "us"), ("phase", "deg"), ("interleaf", None), ("ti", "ms")
    columns = zip(meanings, _FILES, (flip, (tr + base).squeeze(), phase, order, ti), strict=True)
    return {
        Heading(*meaning, source=name, fixed=True): values
        for meaning, name, values in columns
        if values is not None
    }


def write_case_western(sequence: Sequence, path: PathLike, *, overwrite: bool = False) -> None:
    """Write `sequence` in Case Western's layout to a folder, or to a zip if `path` ends in .zip.

    It has no place for TE. An inversion delay goes into TI_FISP.txt in ms, with a warning.
    Existing files are replaced only with `overwrite`.
    """
    extra_us = np.round(sequence.tr * 1e6 - BASE_TR_US, 6) + 0
    if extra_us.min() < 0:
        raise ValueError(
            f"Case Western's layout adds to a TR of 10 ms, so it cannot hold the "
            f"{sequence.tr.min() * 1e3:g} ms of pulse {sequence.tr.argmin() + 1}"
        )
    columns = [
        np.degrees(sequence.flip_angle),
        extra_us,
        np.degrees(sequence.rf_phase),
        sequence.interleaves(N_INTERLEAVES),
    ]
    recover_folder(path)
    if sequence.inversion_delay or (Path(path) / _FILES[4]).exists():  # no old delay may stay
        columns.append(np.array([sequence.inversion_delay * 1e3]))
    texts = {
        name: "".join(np.format_float_positional(v, 10, trim="-") + "\r\n" for v in values * 1.0)
        for name, values in zip(_FILES, columns, strict=False)
    }
    if Path(path).suffix.lower() == ".zip":
        with (
            atomic_path(path, overwrite=overwrite) as temporary,
            zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive,
        ):
            for name, text in texts.items():
                archive.writestr(name, text)
    else:
        with atomic_folder(path, overwrite=overwrite) as folder:
            for name, text in texts.items():
                (folder / name).write_bytes(text.encode())
    if sequence.inversion_delay:
        warnings.warn(
            f"{path}: the inversion delay of {sequence.inversion_delay * 1e3:g} ms is in "
            f"{_FILES[4]}, which other programs may not read: set it on the scanner too",
            stacklevel=2,
        )
    if is_inversion(sequence.flip_angle[:2]).tolist() == [True, False]:
        warnings.warn(
            f"{path}: in this layout a first pulse of about 180 degrees reads as the inversion",
            stacklevel=2,
        )


def _members(path: Path) -> tuple[list[str], Callable[[str], bytes]]:
    """The names in a folder or zip, without the operating system's own, and a way to read them."""
    recover_folder(path)
    members = {} if path.is_dir() else unzip(read_bytes(path))
    names = sorted(child.name for child in path.iterdir()) if path.is_dir() else list(members)
    hidden = (".", "thumbs.db", "desktop.ini")
    names = [name for name in names if not _plain(name).startswith(hidden)]
    return names, lambda name: members[name] if members else read_bytes(path / name)


def _plain(name: str) -> str:
    return PurePosixPath(name.replace("\\", "/")).name.lower()


def _list(names: list[str], wanted: str, content: Callable[[str], bytes]) -> Array | None:
    matches = [name for name in names if _plain(name) == wanted.lower()]
    if len(matches) > 1:
        raise ValueError(
            f"it holds {len(matches)} files named {wanted} ({listing(matches)}): keep one sequence"
        )
    with naming(wanted):
        return read_list(decode(content(matches[0])))[1] if matches else None


def _asks_for(name: str, content: Callable[[str], bytes]) -> str | None:
    """The preparation in a further file, if any. It is opened only if its name suggests one."""
    plain = _plain(name)
    if plain in _OTHER_SEQUENCES:
        return _OTHER_SEQUENCES[plain]
    stem, _, suffix = plain.rpartition(".")
    if suffix not in ("txt", "csv", "dat") or not preparation(Variable((stem,), np.ones(2))):
        return None
    with naming(name):
        cells = decode(content(name)).replace(",", " ").split()
    return preparation(Variable((stem,), np.array(cells, object)))
