"""How many isochromats (spins) the Bloch simulators need, and where.

Spins a distance d apart cannot tell a moment of 1/d from none, and give a false echo there. So they
must be close enough for the magnetisation to decay before the spoilers wind it that far.
"""

import math

import numpy as np

from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array
from mrfcore.scanner.bloch import kernel
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.slab import Slab

MAX_SPINS = 500_000
_LIFETIMES = 5  # of T2, after which transverse magnetisation no longer counts
_DIFFUSION_LIFETIMES = 8  # the same for the attenuation by diffusion
_MAX_GAPS = 512  # between pulses: a false echo from further is below 0.3%, even in CSF
_CELLS_PER_TURN = 8
_ROOM = 6  # echo widths for each in-plane spoiler, so that other moments fit between its multiples
_MAIN_LOBE = 4  # turns across the slab within which a moment still gives signal


def count_cells(slab: Slab) -> int:
    """Intervals across the slab over which a pulse's rotation is smooth."""
    n = kernel.N * max(math.ceil(_CELLS_PER_TURN * 2 * slab.half_width * slab.span / kernel.N), 1)
    check_limit("positions across the slice", n, MAX_SPINS // 100)
    return n


def slice_shift(program: Program, slab: Slab, off_resonance: float) -> float:
    """How far `off_resonance` Hz moves the slice along its normal, in metres. The spins follow."""
    if not off_resonance:
        return 0.0
    rf = max(
        (program.pulses[readout.excitation] for readout in program.readouts),
        key=lambda rf: rf.pulse.flip_angle,
    )
    around = rf.pulse.envelope.centre + np.array([-1e-6, 1e-6])
    gradient = np.diff(rf.gradients.moment(around) @ slab.normal)[0] / 2e-6
    return -off_resonance / gradient if abs(gradient) > 1 else 0.0


def count_spins(program: Program, slab: Slab, t2: float) -> int:
    """Enough spins across the slab for a T2 of up to `t2` seconds."""
    times, turns = _pulses(program, slab)
    width = _echo_width(slab)
    gaps = np.abs(np.diff(turns))
    spoiled = np.diff(slab.in_plane, axis=0).any(axis=1)
    gaps[spoiled] = np.maximum(gaps[spoiled], _ROOM * width)
    n = math.ceil(_wound(times, gaps, t2) + 2 * width)
    check_limit("spins that the spoilers call for", n, MAX_SPINS)
    return n


def count_diffusing_spins(program: Program, slab: Slab, t2: float, diffusion: float) -> int:
    """Enough spins to resolve each moment across the slab that outlasts T2 and `diffusion`.

    Winding to k at a rate r and back again leaves exp(-8 pi^2 D k^3 / 3 r) of the magnetisation.
    """
    times, turns = _pulses(program, slab)
    gaps, length = np.abs(np.diff(turns)), 2 * slab.half_width
    rate = (gaps / np.diff(times)).max(initial=0)
    furthest = np.cbrt(3 * _DIFFUSION_LIFETIMES * rate * length**2 / (8 * np.pi**2 * diffusion))
    wound = min(_wound(times, gaps, t2), 2 * furthest)
    n = math.ceil(max(wound, 2 * gaps.max(initial=0)) + 4 * _echo_width(slab))
    check_limit("spins that the spoilers call for", n, MAX_SPINS)
    return n


def _wound(times: Array, gaps: Array, t2: float) -> float:
    """The most turns that transverse magnetisation can gather in its lifetime."""
    wound = np.r_[0, np.cumsum(gaps)]
    last = np.searchsorted(times, times + _LIFETIMES * t2)
    last = np.minimum(last, np.minimum(np.arange(times.size) + _MAX_GAPS, times.size - 1))
    return (wound[last] - wound).max()


def in_plane_steps(program: Program, slab: Slab, t2: float, n_spins: int) -> Array:
    """(3,): how far each spin lies from the last within the plane, in metres.

    A line of spins stands in for the plane if it is tilted so that no likely sum of moments gives
    every spin the same phase. This is the best of a fixed set of tilts.
    """
    if not slab.in_plane.any():
        return np.zeros(3)
    sums, weights = _likely_moments(program, slab, t2)
    tilts = np.random.default_rng(0).uniform(0, 1, (min(2_000_000 // (weights.size + 1), 4096), 3))
    phases = tilts @ sums[:, :3].T + sums[:, 3] / n_spins
    squares = (n_spins * (phases - np.rint(phases)) / _echo_width(slab)) ** 2
    return tilts[((1 / (1 + (squares * squares) ** 2)) @ weights).argmin()]


def _likely_moments(program: Program, slab: Slab, t2: float) -> tuple[Array, Array]:
    """Moments (n, 4) that magnetisation gathers, in the plane and then across it, and how much.

    From each kind of gap between pulses, it goes on through the later ones, or is refocused first.
    """
    times, turns = _pulses(program, slab)
    moments = np.c_[slab.in_plane, turns]
    gaps = np.diff(moments, axis=0)
    starts = np.sort(np.unique(gaps.round(1), axis=0, return_index=True)[1])[:32]
    starts = np.unique(np.r_[starts, np.linspace(0, len(gaps) - 1, 8).astype(int)])
    ends = np.minimum(starts[:, None] + np.arange(1, _MAX_GAPS + 1), len(gaps))
    onwards = moments[ends] - moments[starts, None]
    sums = np.r_[onwards, onwards - 2 * gaps[starts, None]].reshape(-1, 4)
    # What is stored along z does not decay while it waits, so no gap counts as longer than most.
    spent = (ends - starts[:, None]) * np.median(np.diff(times))
    weights = np.tile((np.exp(-spent / t2) / (ends - starts[:, None])).ravel(), 2)
    order = np.argsort(-weights)
    order = order[(np.abs(sums[order, :3]) > 1e-3).any(axis=1) & (weights[order] > 1e-6)]
    kept = order[np.sort(np.unique(sums[order].round(1), axis=0, return_index=True)[1])[:4000]]
    return sums[kept], weights[kept]


def _pulses(program: Program, slab: Slab) -> tuple[Array, Array]:
    """The time of each pulse, and the turns across the slab that have been wound until then."""
    moments = np.array([rf.moment for rf in program.pulses]) @ slab.normal
    return np.array([rf.time for rf in program.pulses]), 2 * slab.half_width * moments


def _echo_width(slab: Slab) -> float:
    return 2 * slab.half_width * slab.span + _MAIN_LOBE
