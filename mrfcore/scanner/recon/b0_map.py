"""A B0 map on the grid of the maps, and whether it brings the data into focus.

Off-resonance gives an image an imaginary part at its edges, beside its smooth phase. The right map
removes that (Noll et al., MRM 25, 1992), which tells a wrong sign or unit from the data itself.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array
from mrfcore.scanner.bloch.fat import shift_hz
from mrfcore.scanner.images.field_map import FieldMap
from mrfcore.scanner.recon.coils import blur
from mrfcore.scanner.recon.encoding import Encoding
from mrfcore.scanner.recon.measurement import Measurement
from mrfcore.scanner.recon.off_resonance import OffResonance

_MOST_PPM = 8.0  # no head or phantom is shimmed to so few Hz
_MOST_HZ = 1500.0
_WIDEST_SD = 120.0  # Hz at 3 T: in a brain it is 10 to 30
_CLEARLY = 0.96  # another reading of the map must leave less blur than this share


def b0_on_grid(b0: FieldMap | Array | float, data: Measurement) -> Array:
    """(matrix, matrix) in Hz. Away from the object, where a measured map is noise or is masked with
    zeros, it continues the nearest values.
    """
    shape = (data.sampling.matrix,) * 2
    if isinstance(b0, FieldMap):
        masked = 0.05 < np.mean(b0.values == 0) < 1
        values = np.where(masked & (b0.values == 0), np.nan, b0.values)
        field = replace(b0, values=values).on_grid(data.affine, shape[0])
    else:
        field = np.asarray(b0, float)
        if field.shape not in ((), shape):
            raise ValueError(f"an array of B0 must have the maps' shape {shape}, not {field.shape}")
        field = np.broadcast_to(field, shape)
    known = np.isfinite(field) & data.outline
    if (share := known.sum() / data.outline.sum()) < 0.4:
        raise ValueError(
            f"the B0 map covers only {share:.0%} of the object in this slice: check that its "
            "position and orientation are the scanner's"
        )
    field = field.clip(*np.percentile(field[known], [0.1, 99.9]))
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.where(known, field, ndimage.gaussian_filter(field[tuple(nearest)], 1.5))


def corrected(data: Measurement, b0: Array) -> Measurement:
    """`data` with the off-resonance `b0` in its encoding."""
    if not b0.any():
        return data
    field = OffResonance.of(b0, data.outline, data.sampling)
    return replace(data, encoding=Encoding(data.sampling, field))


def check_b0(b0: Array, data: Measurement, course: Array, field_strength: float) -> None:
    """Refuse a map that is in ppm or rad/s, and warn of one that blurs more than another would.

    `course` (n_readouts, 1) gives an image of all tissues.
    """
    values, per_ppm = b0[data.outline], shift_hz(1, field_strength)
    if not values.any():
        return
    ppm = (
        f"the B0 map stays within {np.abs(values).max():.2g} of zero, so it seems to be in ppm or "
        f"radians: give it in Hz (1 ppm is {per_ppm:.1f} Hz at {field_strength:g} T)"
    )
    radians = (
        f"the B0 map has a standard deviation of {values.std():.0f} in the object, and seems to be "
        "in rad/s: divide it by 2 pi, to give it in Hz"
    )
    if np.abs(values).max() < _MOST_PPM and values.std() > 0:
        return warnings.warn(ppm, stacklevel=3)
    if np.percentile(np.abs(values), 98) > _MOST_HZ:
        raise ValueError(radians)
    blurs = {f: _blurring(corrected(data, f * b0), course) for f in (1, -1, 1 / (2 * np.pi), 0)}
    best = min(blurs, key=lambda factor: blurs[factor])
    wide = np.subtract(*np.percentile(values, [75, 25])) / 1.35 > _WIDEST_SD * field_strength / 3
    if blurs[best] > _CLEARLY * blurs[1]:
        if wide and blurs[0] < blurs[1] / _CLEARLY:
            warnings.warn(radians, stacklevel=3)
    elif best == -1:
        warnings.warn(
            "the image is sharper with the opposite sign of the B0 map: change --b0-sign, unless "
            "the trajectory is uncalibrated, which can do this too",
            stacklevel=3,
        )
    elif best > 0 and blurs[best] < 0.99 * blurs[0]:
        raise ValueError(f"{radians}. The image is sharper with that")
    else:
        warnings.warn(
            "the image is sharper without the B0 map: check that it is this scan's, in Hz and not "
            "rad/s, and try the other --b0-sign",
            stacklevel=3,
        )
    return None


def _blurring(data: Measurement, course: Array) -> float:
    """The mean imaginary part of the image within the object, over its mean size."""
    images = data.encoding.back_project(data.samples, course)[:, 0]
    smooth = blur(images, 3.0)
    image = (blur(images, 0.7) * smooth.conj()).sum(axis=0) / (
        np.linalg.norm(smooth, axis=0) + 1e-30
    )
    return float(np.abs(image.imag[data.outline]).mean() / np.abs(image[data.outline]).mean())
