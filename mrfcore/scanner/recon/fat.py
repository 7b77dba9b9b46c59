"""Fat: found by its time course, brought into focus at its own frequency, and taken out.

Reconstructed as water, scalp fat blurs into a ring that reaches the cortex. That ring is not
ambiguous in time, since fat has a short T1. Solving for fat and water together is: the solver then
explains some of the brain as fat. So fat is estimated once, and subtracted from the samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array
from mrfcore.scanner.bloch.fat import FAT
from mrfcore.scanner.images.maps import typical_size
from mrfcore.scanner.recon.atoms import Atoms
from mrfcore.scanner.recon.encoding import Encoding

_PRESENT = 0.35  # its m0, over the typical one of water
_FAT_LIKE, _THRESHOLD = 0.4, 0.28  # of the brightest fat, before and after focusing
_SHARPER = 1.2  # than at half its frequency, and at the opposite one
_AWAY = 0.03  # of the field of view: water this far from fat has none of its ring
_LEAST_BLUR = 0.25  # turns of fat during a readout


@dataclass(frozen=True, eq=False)
class Fat:
    """Its `frequency` in Hz from water, the `coefficients` (rank,) of its signal, and its `images`
    (n_coils, matrix, matrix).
    """

    frequency: float
    coefficients: Array
    images: Array

    def samples(self, encoding: Encoding, basis: Array) -> Array:
        """What it adds to the raw data."""
        course, one = (basis @ self.coefficients)[:, None], np.ones_like(self.images[:1])
        return encoding.shifted(self.frequency).project(one, self.images, course)


def find_fat(
    images: Array, coils: Array, encoding: Encoding, atoms: Atoms, b1: Array, hz: float
) -> Fat | None:
    """The fat in coefficient `images` (rank, matrix, matrix) of everything as water, if any.

    It lies `hz` to either side of water, since scanners differ in sign. Water of short T1 is
    sharpest as it is, and so does not count.
    """
    sampling, size = encoding.sampling, np.linalg.norm(images, axis=0)
    if abs(hz) * np.ptp(sampling.time, axis=1).max() < _LEAST_BLUR:
        return None
    solid = size > 0.3 * typical_size(size)
    series, b1 = images[:, solid].T, b1[solid]
    fat, weights = _filter(atoms, _tissues(atoms), float(np.median(b1)))
    amounts = np.abs(series @ weights)
    top = np.percentile(amounts, 99.5)
    fat_like = np.zeros_like(solid)
    fat_like[solid] = amounts > _FAT_LIKE * top
    clear = (ndimage.distance_transform_edt(~fat_like) > _AWAY * sampling.matrix)[solid]
    water = np.linalg.norm(atoms.spline([0.0, np.log(0.06), np.median(b1)]))
    if top < _PRESENT * np.median(size[solid]) / water:
        return None
    # The subject's own tissues, with their noise, are the ones that the filter has to ignore.
    others = np.r_[_tissues(atoms) * (0.05 * typical_size(size)), series[clear]]
    fat, weights = _filter(atoms, others, float(np.median(b1[fat_like[solid]])))
    ring = np.einsum("r,rij->ij", weights, images)[None].astype(np.complex64)
    # One readout of each interleaf gives a whole image.
    single = encoding.one_of_each()
    ones = np.ones((len(sampling.k), 1))
    samples = single.project(ring, coils, ones)

    def focused(frequency: float) -> Array:
        return single.shifted(frequency).back_project(samples, ones / len(ones))[:, 0]

    sides = {frequency: focused(frequency) for frequency in (hz, -hz)}
    other, best = sorted(sides, key=lambda frequency: _sharpness(sides[frequency]))
    blurred = max(_sharpness(sides[other]), _sharpness(focused(best / 2)))
    if _sharpness(sides[best]) < _SHARPER * blurred:
        return None
    size = np.linalg.norm(sides[best], axis=0)
    mask = size > _THRESHOLD * np.percentile(size, 99.5)
    mask = ndimage.gaussian_filter(ndimage.binary_dilation(mask, iterations=2) * np.float32(1), 0.7)
    return Fat(best, fat, sides[best] * mask)


def _tissues(atoms: Atoms) -> Array:
    """Unit coefficients of soft tissues and fluids, over the range of B1."""
    t1, t2, b1 = np.meshgrid(np.geomspace(0.7, 4, 8), np.geomspace(0.03, 1.5, 8), atoms.b1_range)
    usual = (t2 < 0.11) | ((t1 > 2.5) & (t2 < t1))
    rows = atoms.spline(np.c_[np.log(t1[usual]), np.log(t2[usual]), b1[usual]])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _filter(atoms: Atoms, others: Array, b1: float) -> tuple[Array, Array]:
    """Fat's coefficients, and the weights that give it 1 and the rows of `others` the least."""
    fat = atoms.spline([np.log(FAT.t1), np.log(FAT.t2), np.clip(b1, *atoms.b1_range)])
    covariance = others.T.astype(complex) @ others.conj()
    covariance += 1e-5 * np.trace(covariance) * np.eye(len(fat))
    weights = np.linalg.solve(covariance, fat).conj()
    return fat, weights / (weights @ fat)


def _sharpness(images: Array) -> float:
    """The energy of the gradient of the coils' root sum of squares, over that of the image."""
    size = np.linalg.norm(images, axis=0).astype(float)
    return float(np.square(np.gradient(size)).sum() / np.square(size).sum())
