"""Maps as NIfTI files, with a JSON sidecar and a picture."""

import json
from collections.abc import Iterable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike, atomic_folder, check_writable, recover_folder
from mrfcore._support.values import Array
from mrfcore.scanner.images.drawing import draw_maps
from mrfcore.scanner.images.kinds import MAP_KINDS, MapKind, present_maps
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.images.record import safe_record, safe_warnings

PICTURE = "maps.png"
SIDECAR = "maps.json"
FORMAT_VERSION = 1
_NAMES = PICTURE, SIDECAR, *(kind.file for kind in MAP_KINDS)


def check_folder(folder: PathLike, *, overwrite: bool = False) -> None:
    """Raise ValueError now if `write_maps` would later fail, or replace a file unasked."""
    folder = Path(folder)
    if folder.is_file():
        raise ValueError(f"cannot write the folder {folder}: a file has that name")
    recover_folder(folder)
    for path in [folder / name for name in _NAMES] if folder.is_dir() else [folder]:
        check_writable(path, overwrite=overwrite)


def check_not_replaced(folder: PathLike, inputs: Iterable[Path]) -> None:
    """Refuse to write maps into `folder` if one of them would take the place of an input file."""
    outputs = {(Path(folder) / name).resolve() for name in _NAMES}
    for path in inputs:
        if path.resolve() in outputs:
            raise ValueError(
                f"{path.name} in the output folder is also an input, and would be replaced: "
                "write to another folder"
            )


def write_maps(maps: Maps, folder: PathLike, *, overwrite: bool = False) -> None:
    """Write each of `maps` into `folder` as NAME.nii.gz, with maps.json and maps.png.

    Times are in ms and B0 is in Hz. With `overwrite`, an earlier run's maps are all replaced, or
    none is. Other files in the folder stay.
    """
    check_folder(folder, overwrite=overwrite)
    present, warnings = present_maps(maps), safe_warnings(maps.warnings)
    absent = (Path(folder) / kind.file for kind in MAP_KINDS if kind not in present)
    stale = [path.name for path in absent if not _from_another_program(path)]
    with atomic_folder(folder, overwrite=overwrite, stale=stale, last=SIDECAR) as temporary:
        for kind, values in present.items():
            _write_nifti(kind, values, maps.affine, temporary / kind.file)
        draw_maps(maps, warnings).savefig(temporary / PICTURE, dpi=110)
        text = json.dumps(_sidecar(maps, list(present), warnings), indent=2, allow_nan=False)
        (temporary / SIDECAR).write_bytes(f"{text}\n".encode())


def _sidecar(maps: Maps, kinds: list[MapKind], warnings: tuple[str, ...]) -> dict[str, Any]:
    head = {
        "FormatVersion": FORMAT_VERSION,
        "GeneratedBy": [{"Name": "mrfcore", "Version": version("mrfcore")}],
        "Units": {kind.file: kind.unit for kind in kinds},
    }
    record = {key: value for key, value in safe_record(maps.record).items() if key not in head}
    return head | record | {"Warnings": warnings}


def _write_nifti(kind: MapKind, values: Array, affine: Array, path: Path) -> None:
    import nibabel

    image = nibabel.Nifti1Image(values[..., None].astype(np.float32), affine)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm")
    unit = f" in {kind.unit}" if kind.unit in ("ms", "Hz") else ""
    image.header["descrip"] = f"mrfcore {kind.name}{unit}"
    nibabel.save(image, path)


def _from_another_program(path: Path) -> bool:
    """Whether a file with a map's name is the user's own image, such as a measured B0 map."""
    import nibabel

    with suppress(Exception):  # it is absent, or no image
        header: Any = nibabel.load(path).header
        return not header["descrip"].item().startswith(b"mrfcore")
    return False
