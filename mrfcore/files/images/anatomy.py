"""A user's own anatomy, from a label map or from a probability map for each tissue."""

import os
import re
from collections.abc import Mapping

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import MAX_TISSUES, check_limit
from mrfcore._support.values import Array, check_count, check_number
from mrfcore.files.images.tissue_maps import from_labels, from_probabilities, names_maps
from mrfcore.files.images.volumes import Volume, read_volume
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import naming, option
from mrfcore.physics.anatomy import resample
from mrfcore.physics.spiral import FIELD_OF_VIEW, MATRIX, check_matrix
from mrfcore.physics.tissues import PAPER_TISSUES, Tissue

_MAX_PLANE_VOXELS = 4096**2


def read_anatomy(
    path: PathLike | Mapping[str, PathLike],
    labels: str | None = None,
    *,
    tissues: tuple[Tissue, ...] = PAPER_TISSUES,
    slice_index: int | None = None,
    voxel_size_mm: float | None = None,
    matrix: int = MATRIX,
) -> Array:
    """One slice as the (matrix, matrix) labels that `Scene` takes, centred in 300 mm.

    `labels` says what the file's values mean: "brainweb", "mrfcore" (i + 1 is `tissues[i]`), or
    pairs such as "1=CSF,2=GM,3=WM". Other values become air, with a UserWarning. For probability
    maps, `labels` names the tissue of each volume, as in "GM,WM,CSF"; or `path` gives a file for
    each, as {"WM": "wm.nii"} or "WM=wm.nii,GM=gm.nii". Each voxel takes its likeliest tissue.
    The names are those of `tissues`, whose order gives the labels of the result.

    `slice_index` counts from the most inferior slice, and is the middle one by default. NIfTI, MINC
    and MGZ files give their own voxel size and orientation. In a .npy file axis 0 points anterior
    and any axis 2 superior, and `voxel_size_mm` is needed unless it is `matrix` x `matrix`.
    """
    anatomy, report = inspect_anatomy(path, labels, tissues, slice_index, voxel_size_mm, matrix)
    report.warn(_title(path))
    return anatomy


def inspect_anatomy(
    path: PathLike | Mapping[str, PathLike],
    labels: str | None,
    tissues: tuple[Tissue, ...],
    slice_index: int | None,
    voxel_size_mm: float | None,
    matrix: int,
) -> tuple[Array, ReadReport]:
    """The label map, and the report of how it was read in place of any warnings."""
    check_matrix(matrix)
    if voxel_size_mm is not None:
        check_number("the voxel size", voxel_size_mm, 0, above=True)
    report, names, files = (
        ReadReport(),
        [tissue.name for tissue in tissues],
        probability_files(path),
    )
    check_limit("probability maps", len(files), MAX_TISSUES)
    planes, top, first = [], 0.0, None
    for file in [file for _, file in files] or [_title(path)]:
        with naming(file):
            volume = read_volume(file, report)
            first = first or volume
            if volume.values.shape != first.values.shape or not np.allclose(
                volume.affine, first.affine, atol=1e-3
            ):
                raise ValueError(f"it is not on the grid of {files[0][1]}")
            planes.append(_plane(volume, slice_index, report))
            top = max(top, float(np.fmax.reduce(volume.values, axis=None, initial=0)))
    with naming(_title(path)):
        maps, size = np.concatenate(planes, axis=2), volume.voxel_size
        if voxel_size_mm is not None:
            size = (voxel_size_mm * 1e-3,) * 2
        elif size is None and maps.shape[:2] != (matrix, matrix):
            raise ValueError(f"its voxel size is not stated: pass {option('voxel_size_mm')}")
        size = size or (FIELD_OF_VIEW / matrix,) * 2
        report.facts.append(f"voxels of {size[0] * 1e3:.4g} x {size[1] * 1e3:.4g} mm in the slice")
        if files:
            report.check_arguments({"labels": labels})
            fractions = from_probabilities(maps, top, [name for name, _ in files], names, report)
        elif labels and names_maps(labels, names):
            listed = [name.strip() for name in labels.split(",")]
            fractions = from_probabilities(maps, top, listed, names, report)
        else:
            fractions = from_labels(maps, labels, names, report)
        air = 1.0 - fractions.sum(axis=0)
        window = _window(fractions.max(axis=0) > air, size)
        anatomy = resample((part[window] * 1.0 for part in (air, *fractions)), size, matrix)
    return anatomy, report


def probability_files(path: PathLike | Mapping[str, PathLike]) -> list[tuple[str, PathLike]]:
    """The tissues and files in a mapping, or in "WM=wm.nii,GM=gm.nii". A plain path has none."""
    if isinstance(path, Mapping):
        return list(path.items())
    if os.path.exists(path) or not re.match(r"[^=/\\,]+=", text := os.fspath(path)):
        return []
    pairs = (pair.partition("=") for pair in re.split(r",(?=[^=/\\,]+=)", text))
    return [(name.strip(), file.strip()) for name, _, file in pairs]


def _title(path: PathLike | Mapping[str, PathLike]) -> str:
    if isinstance(path, Mapping):
        return ",".join(f"{name}={file}" for name, file in path.items())
    return os.fspath(path)


def _plane(volume: Volume, index: int | None, report: ReadReport) -> Array:
    count = volume.values.shape[2]
    index = count // 2 if index is None else index
    check_count("the slice index", index, 0)
    if index >= count:
        raise ValueError(f"it has axial slices 0 to {count - 1}, not {index}")
    check_limit("voxels in a slice", volume.values[:, :, index].size, _MAX_PLANE_VOXELS)
    report.facts.append(f"slice {index} of 0 to {count - 1}")
    return volume.values[:, :, index].astype(np.float64)


def _window(tissue: Array, size: tuple[float, float]) -> tuple[slice, ...]:
    """The whole plane if its tissue lies in view, or else the part that brings it there."""
    if not tissue.any():
        raise ValueError("no tissue is likelier than air anywhere in the slice")
    spans = [np.flatnonzero(tissue.any(axis=1 - axis))[[0, -1]] + (0, 1) for axis in range(2)]
    extent = np.diff(spans).ravel() * size
    if not FIELD_OF_VIEW / 50 <= extent.max() <= FIELD_OF_VIEW * (1 + 1e-9):
        raise ValueError(
            f"its tissue spans {extent[0] * 1e3:.4g} x {extent[1] * 1e3:.4g} mm, implausible in a "
            f"field of view of {FIELD_OF_VIEW * 1e3:g} mm: pass {option('voxel_size_mm')}"
        )
    reach = np.abs(np.array(spans).T - np.array(tissue.shape) / 2) * size
    if reach.max() <= FIELD_OF_VIEW / 2 * (1 + 1e-9):
        return slice(None), slice(None)
    return slice(*spans[0]), slice(*spans[1])
