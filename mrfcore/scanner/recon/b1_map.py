"""A measured B1 map: resampled onto the maps' grid, and checked where the object is."""

import warnings

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array
from mrfcore.scanner.images.field_map import FieldMap
from mrfcore.scanner.recon.b1_estimate import B1_RANGE
from mrfcore.scanner.recon.measurement import Measurement

_USABLE, _PLAUSIBLE = (0.2, 2.0), (0.5, 1.6)


def checked_b1(
    b1: FieldMap | Array | float | str | None, data: Measurement
) -> tuple[Array | None, tuple[float, float]]:
    """B1 in every voxel, or None if it is to be estimated, and the range for the dictionary."""
    shape = (data.sampling.matrix,) * 2
    if isinstance(b1, str):
        if b1 != "auto":
            raise ValueError(f"b1 must be a map from read_b1, numbers or 'auto', not {b1!r}")
        return None, B1_RANGE
    if isinstance(b1, FieldMap):
        field = b1.on_grid(data.affine, shape[0])
    else:
        field = np.asarray(1.0 if b1 is None else b1, float)
    if field.shape == ():
        if not _USABLE[0] <= field <= _USABLE[1]:
            raise ValueError(f"B1 is a factor from {_USABLE[0]} to {_USABLE[1]}, not {field:g}")
        return np.full(shape, field), (float(field), float(field))
    if field.shape != shape:
        raise ValueError(f"an array of B1 must have the maps' shape {shape}, not {field.shape}")
    head, known = data.outline, np.isfinite(field) & (field > 0)
    if (share := known[head].mean()) < 0.5:
        raise ValueError(
            f"the B1 map covers only {share:.0%} of the object in this slice: check that its "
            "position and orientation are the scanner's"
        )
    low, median, high = np.percentile(field[head & known], [0.2, 50, 99.8])
    if not _PLAUSIBLE[0] <= median <= _PLAUSIBLE[1]:
        raise ValueError(
            f"the B1 map's median in the object is {median:.4g}, where about 1 is expected: pass "
            "--b1-nominal (nominal=) with the value that means the nominal flip angle, such as 100 "
            "for percent, 80 for a pulse of 80 degrees, or 800 for Siemens' tenths of a degree"
        )
    if share < 0.9:
        text = f"the B1 map leaves out {1 - share:.0%} of the object, which gets its nearest value"
        warnings.warn(text, stacklevel=3)
    if low < _USABLE[0] or high > _USABLE[1]:
        warnings.warn(f"B1 is clipped to the range {_USABLE[0]} to {_USABLE[1]}", stacklevel=3)
    low, high = np.clip([np.floor(10 * low - 0.1) / 10, np.ceil(10 * high + 0.1) / 10], *_USABLE)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return field[tuple(nearest)], (float(low), float(high))
