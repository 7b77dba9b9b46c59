"""Maps as NIfTI with one picture."""

from pathlib import Path
from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike, atomic_folder, check_writable
from mrfcore._support.values import Array
from mrfcore.scanner.images.maps import Maps, typical_size

PICTURE = "maps.png"
_MAPS = ("t1", "t2", "m0", "b1", "quality", "t1_sd", "t2_sd")


def check_folder(folder: PathLike, *, overwrite: bool = False) -> None:
    """Raise ValueError now if `write_maps` would later fail, or replace a file unasked."""
    folder = Path(folder)
    if folder.is_file():
        raise ValueError(f"cannot write the folder {folder}: a file has that name")
    names = [PICTURE, *(f"{name}.nii.gz" for name in _MAPS)]
    for path in [folder / name for name in names] if folder.is_dir() else [folder]:
        check_writable(path, overwrite=overwrite)


def write_maps(maps: Maps, folder: PathLike, *, overwrite: bool = False) -> None:
    """Write each of `maps` into `folder` as NAME.nii.gz, with times in ms, and draw maps.png.

    Files that are there are replaced only with `overwrite`.
    """
    import nibabel
    from matplotlib.figure import Figure

    check_folder(folder, overwrite=overwrite)
    with atomic_folder(folder, overwrite=overwrite) as temporary:
        for name in _MAPS:
            if (values := getattr(maps, name)) is not None:
                timed = name.startswith("t")
                volume = (values[..., None] * (1e3 if timed else 1)).astype(np.float32)
                image = nibabel.Nifti1Image(volume, maps.affine)
                image.set_qform(maps.affine, "scanner")
                image.set_sform(maps.affine, "scanner")
                image.header.set_xyzt_units("mm")
                image.header["descrip"] = f"mrfcore {name}{' in ms' * timed}"
                nibabel.save(image, temporary / f"{name}.nii.gz")
        figure = Figure(figsize=(12, 7), layout="constrained")
        _draw(figure, maps)
        figure.savefig(temporary / PICTURE, dpi=110)
    if maps.t1_sd is None:  # those of an earlier run would pass for this one's
        for name in ("t1_sd", "t2_sd"):
            (Path(folder) / f"{name}.nii.gz").unlink(missing_ok=True)


def upright(image: Array, affine: Array) -> tuple[Array, str]:
    """A map as radiologists see it, and the letters of its left and top edges, such as "RA"."""
    steps = affine[:3, :2] / np.linalg.norm(affine[:3, :2], axis=0)
    across, up = np.delete(np.arange(3), np.abs(np.cross(*steps.T)).argmax())
    if abs(steps[up, 1]) > abs(steps[up, 0]):
        image, steps = image.T, steps[:, ::-1]
    rows, columns = (-1 if step > 0 else 1 for step in (steps[up, 0], steps[across, 1]))
    return image[::rows, ::columns], "RAS"[across] + "RAS"[up]


def _draw(figure: Any, maps: Maps) -> None:
    from cmcrameri import cm

    shown = maps.m0 > 0.15 * typical_size(maps.m0)
    panels = [
        ("T1 (ms)", maps.t1 * 1e3, cm.lipari, 0, 3000),
        ("T2 (ms)", maps.t2 * 1e3, cm.navia, 0, 150),
        ("m0", maps.m0, "gray", 0, np.percentile(maps.m0, 99.5)),
        ("B1", maps.b1, cm.vik, 0.6, 1.4),
        ("quality of the match", maps.quality, "gray", 0.95, 1),
    ]
    if maps.t2_sd is not None:
        panels.append(("SD of T2 (ms)", maps.t2_sd * 1e3, cm.navia, 0, 5))
    for i, (title, values, colours, low, high) in enumerate(panels, 1):
        axes = figure.add_subplot(2, 3, i, title=title, xticks=[], yticks=[], facecolor="black")
        image, sides = upright(np.where(shown, values, np.nan), maps.affine)
        left, top = sides[0], sides[1]
        figure.colorbar(axes.imshow(image, colours, vmin=low, vmax=high, interpolation="nearest"))
        for letter, x, y in ((left, 0.03, 0.5), (top, 0.5, 0.96)):
            axes.text(
                x, y, letter, color="white", ha="center", va="center", transform=axes.transAxes
            )
