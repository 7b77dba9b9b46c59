"""A user's own label map, from NIfTI or .npy."""

import gzip
import io
import math
from pathlib import Path

import numpy as np

from mrfcore.files.atomic import PathLike
from mrfcore.files.columns import option
from mrfcore.files.source import naming, npy_array, parsing, read_bytes
from mrfcore.limits import MAX_VOLUME_BYTES, check_limit
from mrfcore.physics.anatomy import resample
from mrfcore.physics.spiral import FIELD_OF_VIEW, MATRIX, check_matrix
from mrfcore.physics.tissues import PAPER_TISSUES, Tissue
from mrfcore.values import Array, check_choice, check_count, check_number

_BRAINWEB = "1=CSF,2=GM,3=WM"
_METRES = {"meter": 1.0, "mm": 1e-3, "micron": 1e-6, "unknown": 1e-3}
_MAX_PLANE_VOXELS = 4096**2


def read_anatomy(
    path: PathLike,
    labels: str | None = None,
    *,
    tissues: tuple[Tissue, ...] = PAPER_TISSUES,
    slice_index: int | None = None,
    voxel_size_mm: float | None = None,
    matrix: int = MATRIX,
) -> Array:
    """One axial slice as the label map that `Scene` takes, centred in the 300 mm field of view.

    `labels` says what the file's values mean: "brainweb", "mrfcore" (i + 1 is `tissues[i]`), or
    pairs such as "1=CSF,2=GM,3=WM". Other values become air. `slice_index` counts from the most
    inferior slice, and is the middle one by default.

    A NIfTI file gives its own voxel size and orientation. In a .npy file axis 0 points anterior and
    any axis 2 superior, and `voxel_size_mm` is needed unless it is already `matrix` x `matrix`.
    """
    check_matrix(matrix)
    if voxel_size_mm is not None:
        check_number("the voxel size", voxel_size_mm, 0, above=True)
    with naming(path):
        data = read_bytes(path, MAX_VOLUME_BYTES)
        if Path(path).suffix.lower() == ".npy":
            volume, size = npy_array(data), None
        else:
            volume, size = _nifti(data)
        if volume.ndim not in (2, 3) or volume.dtype.kind not in "biuf" or volume.size == 0:
            raise ValueError(f"it is not a 2D or 3D label map: {volume.dtype} {volume.shape}")
        plane = _plane(np.atleast_3d(volume), slice_index)
        if voxel_size_mm is not None:
            size = (voxel_size_mm * 1e-3,) * 2
        elif size is None and plane.shape != (matrix, matrix):
            raise ValueError(f"its voxel size is not stated: pass {option('voxel_size_mm')}")
        size = size or (FIELD_OF_VIEW / matrix,) * 2
        plane = _relabel(plane, labels, [tissue.name for tissue in tissues])
        plane = _fit(plane, size)
        return resample(((plane == i) * 1.0 for i in range(len(tissues) + 1)), size, matrix)


def _nifti(data: bytes) -> tuple[Array, tuple[float, float]]:
    """The volume with axes anterior, right and superior, and its in-plane voxel size in metres."""
    import nibabel

    stream = (
        gzip.GzipFile(fileobj=io.BytesIO(data)) if data[:2] == b"\x1f\x8b" else io.BytesIO(data)
    )
    with parsing("NIfTI"):
        second = stream.read(4) in (b"\x1c\x02\0\0", b"\0\0\x02\x1c")
        stream.seek(0)
        image = (nibabel.Nifti2Image if second else nibabel.Nifti1Image).from_stream(stream)
        metres = _METRES[image.header.get_xyzt_units()[0]]
    n_bytes = math.prod(image.shape) * image.get_data_dtype().itemsize
    check_limit("bytes once unzipped", n_bytes, MAX_VOLUME_BYTES)
    if math.prod(image.shape[3:]) > 1:
        raise ValueError(f"it has {len(image.shape)} dimensions, and a label map has 2 or 3")
    if not (image.header["sform_code"] or image.header["qform_code"]):
        raise ValueError("its header states no orientation: set its affine, or save it as .npy")
    with parsing("NIfTI"):
        volume = np.asarray(image.dataobj).reshape((*image.shape, 1)[:3])
        upright = nibabel.as_closest_canonical(
            nibabel.Nifti1Image(volume, image.affine, dtype="f4")
        )
        sizes = nibabel.affines.voxel_sizes(upright.affine)
        if nibabel.affines.obliquity(upright.affine).max() > np.radians(1):
            from nibabel.processing import resample_to_output
            from nibabel.spaces import vox2out_vox

            check_limit("voxels", math.prod(vox2out_vox(upright, sizes)[0]), MAX_VOLUME_BYTES)
            upright = resample_to_output(upright, sizes, order=0)
    return np.asarray(upright.dataobj).swapaxes(0, 1), (sizes[1] * metres, sizes[0] * metres)


def _plane(volume: Array, index: int | None) -> Array:
    index = volume.shape[2] // 2 if index is None else index
    check_count("the slice index", index, 0)
    if index >= volume.shape[2]:
        raise ValueError(f"it has axial slices 0 to {volume.shape[2] - 1}, not {index}")
    check_limit("voxels in a slice", volume[:, :, index].size, _MAX_PLANE_VOXELS)
    plane = volume[:, :, index].astype(np.float64)
    # Scaled integer storage can leave a label a little off its whole number.
    if not np.isfinite(plane).all() or np.abs(plane - plane.round()).max() > 0.03:
        raise ValueError("it holds fractions or NaN, so it is not a label map of whole numbers")
    return plane.round()


def _relabel(plane: Array, labels: str | None, names: list[str]) -> Array:
    present = ", ".join(f"{value:g}" for value in np.unique(plane)[:16])
    if not labels:
        advice = option("labels", f"brainweb|mrfcore|{_BRAINWEB}")
        raise ValueError(f"the meaning of its values ({present}) is not stated: pass {advice}")
    own = ",".join(f"{i}={name}" for i, name in enumerate(names, 1))
    out = np.zeros(plane.shape, np.uint8)
    for pair in labels.replace("brainweb", _BRAINWEB).replace("mrfcore", own).split(","):
        value, _, name = (part.strip() for part in pair.partition("="))
        if not value.removeprefix("-").isdecimal():
            raise ValueError(f"labels must be brainweb, mrfcore or pairs like 2=GM, not {pair!r}")
        check_choice("tissue", name, names)
        out[plane == int(value)] = names.index(name) + 1
    if not out.any():
        raise ValueError(f"the slice has none of these labels, only the values {present}")
    return out


def _fit(plane: Array, size: tuple[float, float]) -> Array:
    """The plane as it is if its tissue lies in view, or else cropped to bring it there."""
    spans = [np.flatnonzero(plane.any(axis=1 - axis))[[0, -1]] + (0, 1) for axis in range(2)]
    extent = np.diff(spans).ravel() * size
    if extent.max() > FIELD_OF_VIEW * (1 + 1e-9) or extent.max() < FIELD_OF_VIEW / 50:
        raise ValueError(
            f"its tissue spans {extent[0] * 1e3:.4g} x {extent[1] * 1e3:.4g} mm, implausible in a "
            f"field of view of {FIELD_OF_VIEW * 1e3:g} mm: pass {option('voxel_size_mm')}"
        )
    reach = np.abs(np.array(spans).T - np.array(plane.shape) / 2) * size
    if reach.max() <= FIELD_OF_VIEW / 2 * (1 + 1e-9):
        return plane
    return plane[slice(*spans[0]), slice(*spans[1])]
