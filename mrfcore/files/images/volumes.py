"""Image volumes, from NIfTI, MINC, MGZ or .npy, gzipped or not."""

import gzip
import io
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import MAX_VOLUME_BYTES, check_limit
from mrfcore._support.values import Array
from mrfcore.files.arrays.hdf5 import is_self_contained, stored_bytes
from mrfcore.files.images.affines import PLACE_IT, scanner_affine
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import npy_array, parsing, read_bytes, signature

_MILLIMETRES = {"meter": 1e3, "mm": 1.0, "micron": 1e-3, "unknown": 1.0}
_FORMATS = {"a NIfTI file": "NIfTI", "a MINC file": "MINC", "an HDF5 file": "MINC 2"}
_STRAIGHT = np.radians(1)
_SLAB = 0.4  # a slab is thinner than this share of its width


@dataclass(frozen=True, eq=False)
class Volume:
    """`values` (rows, columns, slices, maps), with rows to the front and columns to the right.

    `voxel_size` is that of the rows and columns in metres, if the file states it. `affine` is the
    file's own, to tell whether two volumes lie on one grid.
    """

    values: Array
    voxel_size: tuple[float, float] | None
    affine: Array


def read_volume(path: PathLike, report: ReadReport) -> Volume:
    """A head's volume in axial slices, or a slab in its own."""
    data = read_bytes(path, MAX_VOLUME_BYTES)
    if Path(path).suffix.lower() == ".npy" or signature(data) == "a .npy file":
        return _from_array(npy_array(data))
    values, affine = _image(data, report, in_scanner=False)
    with parsing("an oriented volume"), _quietly():
        values, sizes = _orient(_checked(values), affine, report)
    return Volume(values, (sizes[0] * 1e-3, sizes[1] * 1e-3), affine)


def read_image(path: PathLike, report: ReadReport) -> tuple[Array, Array]:
    """The values (i, j, k, maps) in the file's own order, and the 4 x 4 affine to the
    scanner's RAS in mm.
    """
    return _image(read_bytes(path, MAX_VOLUME_BYTES), report, in_scanner=True)


def _image(data: bytes, report: ReadReport, in_scanner: bool) -> tuple[Array, Array]:
    zipped = signature(data) == "a gzip file"
    stream: Any = gzip.GzipFile(fileobj=io.BytesIO(data)) if zipped else io.BytesIO(data)
    with parsing("a gzip file"):
        start = stream.read(544)
        stream.seek(0)
    kind = "MGH" if start[:4] == b"\0\0\0\1" else _FORMATS.get(signature(start) or "")
    if kind is None:
        found = f" but {signature(start)}" if signature(start) else ""
        raise ValueError(f"it is not NIfTI (.nii), {'DICOM, ' * in_scanner}MINC or MGZ{found}")
    if zipped and kind.startswith("MINC"):  # its header is not read apart from its values
        stream = _inflated(stream, int.from_bytes(data[-4:], "little"))
    with parsing(kind), _quietly():
        image, millimetres = _open(stream, kind, start)
        scaled = kind.startswith("MINC") or getattr(image.dataobj, "slope", 1) != 1
    shape = tuple(map(int, image.shape))
    n_bytes = math.prod(shape) * (8 if scaled else image.get_data_dtype().itemsize)
    check_limit("bytes once unzipped", n_bytes, MAX_VOLUME_BYTES)
    if kind == "NIfTI" and not (image.header["sform_code"] or image.header["qform_code"]):
        remedy = PLACE_IT if in_scanner else "set its affine, or save it as .npy"
        raise ValueError(f"its header states no orientation: {remedy}")
    report.facts.append(f"{kind}, {' x '.join(map(str, shape))} voxels")
    with parsing(kind), _quietly():
        values = np.asarray(image.dataobj)
        if kind.startswith("MINC") and values.ndim == 4:  # time is its slowest axis
            values = np.moveaxis(values, 0, -1)
        values = values.reshape(*(*values.shape, 1)[:3], -1)
        affine = image.affine
        if in_scanner and kind == "NIfTI":
            affine = scanner_affine(image.header, millimetres, report)
        return values, np.diag([millimetres] * 3 + [1.0]) @ affine


def _checked(values: Array) -> Array:
    if not 2 <= values.ndim <= 4 or values.dtype.kind not in "biuf" or values.size == 0:
        raise ValueError(f"it is not a 2D or 3D label map: {values.dtype} {values.shape}")
    return values


def _from_array(values: Array) -> Volume:
    values = _checked(values).reshape((*values.shape, 1, 1)[:4])
    if min(values.shape[:2]) < values.shape[2] / 8:
        raise ValueError(f"its shape is {values.shape[:3]}, and its slices must run along axis 2")
    return Volume(values, None, np.eye(4))


def _inflated(stream: Any, stated_size: int) -> io.BytesIO:
    """Measured first, without keeping it, since the stated size may be false."""
    check_limit("bytes once unzipped", stated_size, MAX_VOLUME_BYTES)
    with parsing("a gzip file"):
        while stream.read(2**24):
            check_limit("bytes once unzipped", stream.tell(), MAX_VOLUME_BYTES)
        stream.seek(0)
        return io.BytesIO(stream.read())


@contextmanager
def _quietly() -> Iterator[None]:
    """nibabel prints what it thinks of a damaged header, and then raises it too."""
    logger = logging.getLogger("nibabel.global")
    before, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.disabled = before


def _open(stream: Any, kind: str, start: bytes) -> tuple[Any, float]:
    """The image, with its values still unread, and its unit of length in mm."""
    import nibabel

    if kind == "NIfTI":
        second = start[4:7] == b"n+2"
        image = (nibabel.Nifti2Image if second else nibabel.Nifti1Image).from_stream(stream)
        return image, _MILLIMETRES[image.header.get_xyzt_units()[0]]
    if kind == "MGH":
        header = nibabel.freesurfer.mghformat.MGHHeader(start[:90].ljust(110, b"\0"))
        proxy = nibabel.arrayproxy.ArrayProxy(stream, header)
        return nibabel.MGHImage(proxy, header.get_affine(), header), 1.0
    if kind == "MINC":
        return nibabel.Minc1Image.from_file_map({"image": nibabel.FileHolder(fileobj=stream)}), 1.0
    import h5py

    file = h5py.File(stream)
    if "minc-2.0" not in file:
        raise ValueError("it is another kind of HDF5 file")

    def check(name: str, link: Any) -> None:
        if not isinstance(link, h5py.HardLink):
            raise ValueError("it holds a link")
        if isinstance(dataset := file[name], h5py.Dataset):
            check_limit("bytes once unzipped", stored_bytes(dataset), MAX_VOLUME_BYTES)
            if not is_self_contained(dataset):
                raise ValueError("it keeps data in another file")

    file.visititems_links(check)
    minc = nibabel.minc2.Minc2File(file)
    minc_header = nibabel.minc2.Minc2Header(minc.get_data_dtype(), minc.get_data_shape())
    values: Any = nibabel.minc1.MincImageArrayProxy(minc)
    return nibabel.Minc2Image(values, minc.get_affine(), minc_header), 1.0


def _orient(values: Array, affine: Array, report: ReadReport) -> tuple[Array, Array]:
    """The values with the axes of a `Volume`, and the voxel sizes along them."""
    from nibabel import affines, orientations

    order = orientations.io_orientation(affine)
    affine = affine @ orientations.inv_ornt_aff(order, values.shape[:3])
    values, sizes = orientations.apply_orientation(values, order), affines.voxel_sizes(affine)
    extent = sizes * values.shape[:3]
    thin = int(extent.argmin())
    is_slab = extent[thin] < _SLAB * np.median(extent)
    if is_slab and thin != 2:
        report.facts.append(f"a {('sagittal', 'coronal')[thin]} slab, read in its own plane")
        axes = [1, 2, 0] if thin == 0 else [2, 0, 1]
        return values.transpose(*axes, 3), sizes[axes]
    slopes = np.abs(affine[2, :3]) / sizes
    tilt = np.arccos(min(slopes[2], 1))
    leaves = slopes[:2] @ extent[:2] > slopes[2] * extent[2]  # a level plane runs out of the volume
    if tilt > _STRAIGHT and (is_slab or leaves):
        report.facts.append(f"a slab tilted by {np.degrees(tilt):.0f} deg, read in its own plane")
    elif affines.obliquity(affine).max() > _STRAIGHT:
        report.facts.append("an oblique volume, set upright")
        values = _upright(values, affine, sizes)
    return values.swapaxes(0, 1), sizes[[1, 0, 2]]


def _upright(values: Array, affine: Array, sizes: Array) -> Array:
    import nibabel
    from nibabel.processing import resample_to_output
    from nibabel.spaces import vox2out_vox

    shape, _ = vox2out_vox((values.shape[:3], affine), sizes)
    check_limit("voxels", math.prod(shape) * values.shape[3], MAX_VOLUME_BYTES)
    images = (nibabel.Nifti1Image(part, affine, dtype="f4") for part in np.moveaxis(values, 3, 0))
    return np.stack([resample_to_output(image, sizes, order=0).dataobj for image in images], -1)
