"""Field maps from files."""

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import check_number
from mrfcore.files.images.volumes import read_image
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import naming
from mrfcore.scanner.images.field_map import FieldMap


def read_b1(path: PathLike, nominal: float = 1.0) -> FieldMap:
    """Read the B1 map at `path`: NIfTI, MINC or MGZ, on any grid in the scanner's coordinates.

    `nominal` is the value that stands for the nominal flip angle: 1 for a factor, 100 for percent,
    or that angle for a map in degrees. Zero and NaN mean unknown.
    """
    check_number("the nominal value of the B1 map", nominal, 0, above=True)
    report = ReadReport()
    with naming(path):
        values, affine = read_image(path, report)
        if values.dtype.kind not in "iuf" or values.size != np.prod(values.shape[:3]):
            raise ValueError(f"it is not one real volume of B1, but {values.dtype} {values.shape}")
        if not np.isfinite(affine).all() or np.linalg.cond(affine[:3, :3]) > 1e6:
            raise ValueError("its affine is not that of a volume")
        with np.errstate(all="ignore"):
            values = np.divide(values.reshape(values.shape[:3]), nominal, dtype=np.float32)
        if not (np.isfinite(values) & (values > 0)).any():
            raise ValueError("it has no positive value")
    report.warn(path)
    return FieldMap(np.where(values > 0, values, np.nan), affine)


def read_b0(path: PathLike) -> FieldMap:
    """Read the B0 map at `path`, in Hz, on any grid in the scanner's coordinates."""
    report = ReadReport()
    with naming(path):
        values, affine = read_image(path, report)
    report.warn(path)
    return FieldMap(values.reshape(values.shape[:3]).astype(np.float32), affine)
