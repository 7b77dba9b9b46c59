"""Spirals like the paper's, with another sampling density in the centre of k-space."""

import math

import numpy as np

from mrfcore._support.values import check_number
from mrfcore.physics.spiral import MATRIX, N_INTERLEAVES, Trajectory, spiral

PAPER_DENSITY, MAX_DENSITY = 2.0, 8.0
_KNEE = 0.35


def dense_spiral(
    matrix: int = MATRIX, n_interleaves: int = N_INTERLEAVES, density: float = PAPER_DENSITY
) -> Trajectory:
    """A spiral whose interleaves together sample the centre at `density` times the Nyquist rate.

    That holds up to 0.35 of the largest |k|. The gap between turns then grows linearly, and meets
    Nyquist from 0.7 outwards. A density of 1 is the uniform spiral, and 2 is the paper's.
    """
    check_number("the spiral's density", density, 1)
    if density > MAX_DENSITY:
        raise ValueError(f"the spiral's density must be from 1 to {MAX_DENSITY:g}, not {density:g}")
    paper = spiral(matrix, n_interleaves)
    if density == PAPER_DENSITY:
        return paper
    n_samples = int(np.ceil(paper.k.shape[1] * max(density / PAPER_DENSITY, 1)))
    r, growth = (np.arange(n_samples) + 0.5) / n_samples, density - 1
    part = np.clip(r / _KNEE - 1, 0, 1)
    ramp = density * np.log1p(growth * part) / growth if growth else part
    turns = density * np.minimum(r, _KNEE) + _KNEE * ramp + np.maximum(r - 2 * _KNEE, 0)
    angles = np.arange(n_interleaves)[:, None] - turns * matrix / 2
    k = matrix / 2 * r * np.exp(2j * np.pi * angles / n_interleaves)
    area = 2 * np.pi * (matrix / 2) ** 2 * r / (n_samples * n_interleaves)
    return Trajectory(k, np.broadcast_to(area, k.shape))


def density_of(trajectory: Trajectory, matrix: int) -> float | None:
    """The density for which `dense_spiral` gives `trajectory`, if there is one."""
    first = trajectory.k[0, 0]
    if not first:
        return None
    density = round(float(-np.angle(first) / abs(first) * trajectory.n_interleaves / math.tau), 6)
    if not 1 <= density <= MAX_DENSITY:
        return None
    same = dense_spiral(matrix, trajectory.n_interleaves, density).digest() == trajectory.digest()
    return density if same else None
