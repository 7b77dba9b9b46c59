"""What disturbs a phantom's pure voxels in the regularised reconstruction, whatever the sequence.

A source is one of the phantom's tissues, or the fat, or the muscle and skin of its scalp.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from mrfcore._support.values import Array
from mrfcore.physics.spiral import Trajectory
from mrfcore.scanner.design.readout import ReadoutTiming
from mrfcore.scanner.design.voxels import Voxels

REACH = 0.45  # cycles per field of view: the SD over which the coils blur k-space
EDGE = 0.08  # a change in a tissue's share between neighbours that half counts as an edge
SMOOTHING = 3.0  # the regulariser's strength in flat regions


@dataclass(frozen=True, eq=False)
class Sources:
    """For the pure voxels of each scored tissue, or for a stack of phantoms along a first axis.

    - `edges` (n_scored, n_tissues): the share of them that border on each other tissue.
    - `mixing` (n_scored, n_tissues, n_tissues): second moments of the tissues' m0 in them.
    - `fat` (n_scored,): the power in them of scalp fat, blurred by its chemical shift.
    - `aliased`, `smoothed` (n_harmonics, n_sources, n_sources): the sources' cross power, as it
      aliases through each harmonic of the interleaf's number, before and after smoothing.
    """

    edges: Array
    mixing: Array
    fat: Array
    aliased: Array
    smoothed: Array

    @classmethod
    def of(
        cls, voxels: Voxels, trajectory: Trajectory, timing: ReadoutTiming, fat_hz: float
    ) -> "Sources":
        n, matrix = len(voxels.m0), voxels.matrix
        tissues = voxels.m0[:, None, None] * voxels.fractions
        scalp = [part.m0 * part.fraction for part in voxels.head.compartments(matrix)[n:]]
        fat, *others = scalp or np.zeros((2, matrix, matrix))
        images = np.array([*tissues, fat, sum(others)]) * np.exp(1j * voxels.head.phase(matrix))
        spectra = fft.fft2(images, norm="forward") * (voxels.radius <= timing.radius[-1] + 0.5)
        times = np.interp(voxels.radius, timing.radius, timing.time)
        spectra[n] *= np.exp(-2j * np.pi * fat_hz * times)
        ring = np.abs(fft.ifft2(spectra[n], norm="forward")).ravel() ** 2

        harmonics = _harmonics(trajectory)
        radii, rows = np.arange(len(harmonics)), spectra.reshape(n + 2, -1)
        annulus = np.rint(voxels.radius).astype(int).ravel().clip(max=radii[-1])
        power = np.array([[np.bincount(annulus, (a * b.conj()).real) for a in rows] for b in rows])
        kept = (1 + 4 * SMOOTHING * np.sin(np.pi * radii / matrix) ** 2) ** -2
        aliased, smoothed = (
            np.moveaxis((power * weights) @ harmonics, -1, 0) for weights in (1, kept)
        )
        steps = np.array([np.hypot(*np.gradient(f)).ravel() ** 2 for f in voxels.fractions])
        edges = np.array([(steps / (steps + EDGE**2))[:, at].mean(axis=1) for at in voxels.pure])
        edges[range(len(edges)), voxels.scored] = 0
        inside = [tissues.reshape(n, -1)[:, at] for at in voxels.pure]
        mixing = np.array([part @ part.T / part.shape[1] for part in inside])
        fat = np.array([ring[at].mean() for at in voxels.pure])
        return cls(edges, mixing, fat, aliased, smoothed)

    @classmethod
    def stack(cls, each: list["Sources"]) -> "Sources":
        return cls(*(np.array([getattr(one, key) for one in each]) for key in vars(each[0])))


@lru_cache(maxsize=4)
def _harmonics(trajectory: Trajectory) -> Array:
    """(n_radii, n_harmonics): how much of each harmonic's power a place in k-space takes up.

    The harmonics run from 1 to half the number of interleaves, and each counts for its negative.
    """
    k, n = trajectory.k, trajectory.n_interleaves
    radius = np.abs(k[0])
    places = np.abs(radius - np.arange(round(radius.max()) + 1)[:, None]).argmin(axis=1)
    points = np.stack([k.real, k.imag], axis=-1)
    distances = np.array([KDTree(path).query(points[0, places])[0] for path in points]).T
    near = np.exp(-0.5 * (distances / REACH) ** 2)
    power = np.abs(fft.rfft(near / near.sum(axis=1, keepdims=True)))[:, 1:] ** 2
    return power * np.where(2 * np.arange(1, n // 2 + 1) == n, 1, 2)
