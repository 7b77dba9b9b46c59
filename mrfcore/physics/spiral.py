"""k-space trajectories, and the paper's variable-density spiral."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.limits import MAX_INTERLEAVES, MAX_MATRIX, MAX_TRAJECTORY_SAMPLES, check_limit
from mrfcore._support.values import Array, check_count, digest, frozen

FIELD_OF_VIEW = 0.3  # metres
MATRIX = 256
N_INTERLEAVES = 48


def check_matrix(matrix: int) -> None:
    """Require an even matrix: on an odd one the NUFFT would shift the image by half a voxel."""
    check_count("the matrix", matrix, 8)
    check_limit("voxels along a side of the matrix", matrix, MAX_MATRIX)
    if matrix % 2:
        raise ValueError(f"the matrix must be even, not {matrix}")


@dataclass(frozen=True, eq=False, init=False)
class Trajectory:
    """Sample positions `k`, complex (n_interleaves, n_samples), in cycles per field of view.

    The real part runs along image axis 0. `area` is the k-space area that each sample stands for
    when all the interleaves are combined, in (cycles per field of view)^2: the density
    compensation.
    """

    k: Array
    area: Array

    def __init__(self, k: ArrayLike, area: ArrayLike) -> None:
        check_limit("trajectory samples", np.size(k), MAX_TRAJECTORY_SAMPLES)
        object.__setattr__(self, "k", frozen(k, np.complex128))
        object.__setattr__(self, "area", frozen(area))
        if self.k.ndim != 2 or self.k.size == 0 or self.area.shape != self.k.shape:
            raise ValueError(
                "a trajectory needs k and area of one shape, (interleaves, samples), "
                f"not {self.k.shape} and {self.area.shape}"
            )
        check_limit("interleaves", self.n_interleaves, MAX_INTERLEAVES)
        if not (np.isfinite(self.k).all() and np.isfinite(self.area).all()):
            raise ValueError("the trajectory holds NaN or infinite values")
        if (self.area < 0).any() or not self.area.any():
            raise ValueError("the trajectory's density weights must not be negative or all zero")

    @property
    def n_interleaves(self) -> int:
        return self.k.shape[0]

    def digest(self) -> str:
        """A fingerprint, rounded so that it holds on another processor."""
        return digest(self.k.round(3), self.area.round(3))


def spiral_interleaf(r: Array, matrix: int = MATRIX, n_interleaves: int = N_INTERLEAVES) -> Array:
    """Interleaf 0 at the radii r = |k| / kmax in [0, 1], in cycles per field of view.

    Half of the interleaves meet Nyquist up to r = 0.35, rising linearly to all of them at 0.7.
    With N(r) that number, the interleaf turns at d(angle)/dr = 2 pi kmax / N(r).
    """
    kmax, knee = matrix / 2, 0.35
    turns = (
        2 * np.minimum(r, knee)
        + 2 * knee * np.log(np.clip(r, knee, 2 * knee) / knee)
        + np.maximum(r - 2 * knee, 0)
    ) * (kmax / n_interleaves)
    return kmax * r * np.exp(-2j * np.pi * turns)


def spiral(matrix: int = MATRIX, n_interleaves: int = N_INTERLEAVES) -> Trajectory:
    """The variable-density spiral for an image of `matrix` voxels a side.

    Interleaf j is interleaf 0 times exp(2 pi i j / `n_interleaves`).
    """
    check_matrix(matrix)
    check_count("the number of interleaves", n_interleaves)
    check_limit("interleaves", n_interleaves, MAX_INTERLEAVES)
    # Equal steps in r, short enough to meet Nyquist along the interleaf at its fast outer end.
    n_samples = int(np.ceil(matrix / 2 * np.hypot(2, np.pi * matrix / n_interleaves)))
    r = (np.arange(n_samples) + 0.5) / n_samples
    rotations = np.exp(2j * np.pi * np.arange(n_interleaves) / n_interleaves)
    k = np.outer(rotations, spiral_interleaf(r, matrix, n_interleaves))
    area = 2 * np.pi * (matrix / 2) ** 2 * r / (n_samples * n_interleaves)
    return Trajectory(k, np.broadcast_to(area, k.shape))
