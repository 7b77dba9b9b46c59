"""The semisolid pool of magnetisation transfer: how RF saturates it, and the T1 that results.

The pool has no transverse magnetisation. With z and b the longitudinal magnetisation of the free
and the bound pool over their equilibrium values, F the ratio of their sizes and k the exchange
rate,

    dz/dt = (1 - z) / T1 + k F (b - z)
    db/dt = (1 - b) / T1b + k (z - b) - pi w1(t)^2 g(offset) b
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.values import Array

BOUND_T2 = 12e-6  # seconds
_PLATEAU = 1e3  # Hz: the lineshape diverges on resonance, so it is held constant within this


@cache
def _super_lorentzian() -> tuple[Array, Array]:
    offsets = np.geomspace(_PLATEAU, 2e5, 200)
    widths = BOUND_T2 / np.abs(3 * ((np.arange(1000) + 0.5) / 1000) ** 2 - 1)
    lines = np.sqrt(2 / np.pi) * widths * np.exp(-2 * (2 * np.pi * np.outer(offsets, widths)) ** 2)
    return offsets, lines.mean(axis=1)


def absorption(offset: ArrayLike) -> Array:
    """The super-Lorentzian lineshape g in seconds, at `offset` Hz from the free water."""
    return np.interp(np.abs(offset), *_super_lorentzian())


def saturation(field: Array, raster: float) -> Array:
    """pi w1^2 g dt for each sample of `field`, which is complex Hz in the frame of the water.

    A pulse leaves exp(-sum) of the pool. The offset is the field's instantaneous frequency.
    """
    turns = np.angle(field[1:] * field[:-1].conj()) / (2 * np.pi)
    offsets = np.r_[turns, turns[-1] if turns.size else 0] / raster
    return np.pi * np.abs(2 * np.pi * field) ** 2 * absorption(offsets) * raster


def free_t1(observed: ArrayLike, ratio: ArrayLike, rate: ArrayLike, bound_t1: ArrayLike) -> Array:
    """The free pool's own T1, for which the slow part of the recovery has the `observed` T1."""
    slow = 1 / np.asarray(observed, float)
    excess = 1 / np.asarray(bound_t1, float) - slow
    return 1 / (slow - np.multiply(rate, ratio) * excess / (excess + rate))
