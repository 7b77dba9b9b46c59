"""How many spins the players need, and where.

Spins a distance d apart cannot tell a moment of 1/d from none, and give a false echo there. So they
must be close enough for the magnetisation to decay before the spoilers wind it that far.
"""

import math

import numpy as np

from mrfcore.limits import check_limit
from mrfcore.scanner import kernel
from mrfcore.scanner.program import Program
from mrfcore.scanner.slab import Slab
from mrfcore.values import Array

MAX_SPINS = 500_000
_LIFETIMES = 6  # of T2, after which transverse magnetisation no longer counts
_MAX_GAPS = 256  # between pulses: next to nothing stays transverse through more
_CELLS_PER_TURN = 8
_MAIN_LOBE = 4  # turns across the slab within which a moment still gives signal


def count_cells(slab: Slab) -> int:
    """Intervals across the slab over which a pulse's rotation is smooth."""
    n = kernel.N * max(math.ceil(_CELLS_PER_TURN * 2 * slab.half_width * slab.span / kernel.N), 1)
    check_limit("positions across the slice", n, MAX_SPINS // 100)
    return n


def count_spins(program: Program, slab: Slab, t2: float) -> int:
    """Enough spins across the slab for a T2 of up to `t2` seconds."""
    times, turns = _pulses(program, slab)
    width = _echo_width(slab)
    gaps = np.abs(np.diff(turns))
    spoiled = np.diff(slab.in_plane, axis=0).any(axis=1)
    gaps[spoiled] = np.maximum(gaps[spoiled], 3 * width)
    wound = np.r_[0, np.cumsum(gaps)]
    last = np.searchsorted(times, times + _LIFETIMES * t2)
    last = np.minimum(last, np.minimum(np.arange(times.size) + _MAX_GAPS, times.size - 1))
    n = math.ceil((wound[last] - wound).max() + 2 * width)
    check_limit("spins that the spoilers call for", n, MAX_SPINS)
    return n


def in_plane_steps(program: Program, slab: Slab, t2: float, n_spins: int) -> Array:
    """(3,): how far each spin lies from the last within the plane, in metres.

    A line of spins stands in for the plane if it is tilted so that no likely sum of moments gives
    every spin the same phase. This is the best of a fixed set of tilts.
    """
    if not slab.in_plane.any():
        return np.zeros(3)
    times, turns = _pulses(program, slab)
    moments = np.c_[slab.in_plane, turns / n_spins]
    # From each pulse to later ones, starting at each distinct kind of gap.
    starts = np.unique(np.diff(moments, axis=0).round(6), axis=0, return_index=True)[1][:32]
    starts = np.unique(np.r_[starts, np.linspace(0, times.size - 2, 8).astype(int)])
    ends = np.minimum(starts[:, None] + np.arange(1, _MAX_GAPS + 1), times.size - 1)
    sums = (moments[ends] - moments[starts, None]).reshape(-1, 4)
    weights = np.exp((times[starts, None] - times[ends]) / t2).ravel()
    weights /= np.tile(np.arange(1, _MAX_GAPS + 1), starts.size) ** 0.5
    kept = sums[:, :3].any(axis=1) & (weights > 1e-5)
    smallest = np.abs(sums[:, :3][sums[:, :3] != 0]).min()
    tilts = np.random.default_rng(0).uniform(0, 10 / max(smallest, 1), (256, 3))
    phases = tilts @ sums[kept, :3].T + sums[kept, 3]
    distances = n_spins * np.abs(phases - np.rint(phases)) / _echo_width(slab)
    return tilts[((1 / (1 + distances**2) ** 3) @ weights[kept]).argmin()]


def _pulses(program: Program, slab: Slab) -> tuple[Array, Array]:
    """The time of each pulse, and the turns across the slab that have been wound until then."""
    moments = np.array([played.moment for played in program.pulses]) @ slab.normal
    return np.array([played.time for played in program.pulses]), 2 * slab.half_width * moments


def _echo_width(slab: Slab) -> float:
    return 2 * slab.half_width * slab.span + _MAIN_LOBE
