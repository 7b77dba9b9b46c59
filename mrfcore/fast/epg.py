"""The spin signals, by extended phase graphs in single precision.

Equation: each pulse rotates M by its flip angle, then M relaxes, and the spoiler turns the spin at
angle phi of the voxel by phi. The signal is the mean of Mx + i My over phi.

Idea: keep the Fourier coefficients over phi, F_k and Z_k, in place of 400 spins. At RF phase 0 they
are real, the spoiler only renames F_k as F_k+1, and the signal is F_0. A short T2 needs few orders
k. Each vector element has its own T1. A row is one T2 with one vector of T1, so the 16 values of T1
make one row or two.

Reference implementation: `physics.spins.simulate`.
"""

import math
from itertools import pairwise

import numpy as np

from mrfcore._support.threads import parallel_map
from mrfcore._support.values import Array
from mrfcore.fast.simd import LANES, WIDTH, Vector, aligned, kernel, maximum, store, total
from mrfcore.fast.simd import load_lanes as load
from mrfcore.fast.simd import splat_lanes as splat
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import first_mz

DECAY = 5.0  # drop a pathway once T2 decay alone has cut it to exp(-DECAY)
# The paper's 400 isochromats cannot tell order k from k + 400. Wrapping in the same way gives the
# same faint false echoes in CSF, which matter at the 1% level.
MAX_ORDER = 200
PARTS = WIDTH // LANES  # rows for each T2


class PhaseGraph:
    """The signals of a grid of atoms: 16 values of `t1` and up to 16 of `t2`, in seconds.

    `signals` is (n_pulses, n_t2, 16): the imaginary part of what `spins.simulate` gives, but
    sampled `advance` seconds before each echo.
    """

    def __init__(self, sequence: Sequence, t1: Array, t2: Array, advance: float = 0.0) -> None:
        if t1.shape != (WIDTH,) or t2.size > WIDTH:
            raise ValueError(f"a phase graph takes {WIDTH} values of T1, and at most as many of T2")
        reach = np.ceil(DECAY * t2 / (2 * sequence.tr.min())) + 1
        orders = np.minimum(reach, MAX_ORDER).astype(np.int64)
        self._rates = np.zeros((2, WIDTH), np.float32)
        self._rates[0], self._rates[1, : t2.size] = 1 / t1, 1 / t2
        angle, tr, te = np.array([sequence.flip_angle, sequence.tr, sequence.te - advance], "f4")
        decays = aligned(3, len(sequence), WIDTH)  # the recovery of Mz, E2 in the TR, E2 in the TE
        _decays(tr, te, self._rates, decays)
        first = first_mz(sequence, t1).astype(np.float32)
        self._tables = np.cos(angle), np.sin(angle), *decays, first, orders.repeat(PARTS)
        # The rows of T2 in groups of about equal work, for the threads.
        work = np.cumsum(orders + 6) // (MAX_ORDER + 7)
        edges = [0, *(np.flatnonzero(work[1:] > work[:-1]) + 1).tolist(), t2.size]
        self._groups = list(pairwise(PARTS * edge for edge in edges))[::-1]
        self.signals = aligned(len(sequence), t2.size, WIDTH)
        parallel_map(
            lambda rows: _forward(self._tables, *rows, self._states(), self.signals), self._groups
        )

    def backward(self, signal_gradient: Array) -> Array:
        """Turn d/d(signals) into (2, n_pulses): d/d(flip angle) per rad and d/d(TR) per s."""
        upstream = np.ascontiguousarray(signal_gradient, np.float32).reshape(self.signals.shape)
        n = len(upstream)
        stretch = 2 * max(math.isqrt(n) // 4, 8)

        def group(rows: tuple[int, int]) -> Array:
            saved = aligned(-(-n // stretch), 3 * (MAX_ORDER + 1) + stretch, LANES)
            tape = aligned(stretch, MAX_ORDER + 1, 3, LANES)
            scratch, out = (self._states(), self._states(), saved, tape), np.zeros((2, n))
            _backward(self._tables, self._rates, *rows, scratch, self.signals, upstream, out)
            return out

        return np.sum(parallel_map(group, self._groups), axis=0)

    def _states(self) -> Array:
        return aligned(len(self.signals) + 3 * MAX_ORDER + 4, LANES)


@kernel
def _decays(tr: Array, te: Array, rates: Array, out: Array) -> None:
    n = len(tr)
    for part in range(0, WIDTH, LANES):
        rate1, rate2 = load(rates, part), load(rates, WIDTH + part)
        for s in range(n):
            store(out, s * WIDTH + part, _relaxed(tr[s] * rate1))
            store(out, (n + s) * WIDTH + part, 1.0 - _relaxed(tr[s] * rate2))
            store(out, (2 * n + s) * WIDTH + part, 1.0 - _relaxed(te[s] * rate2))


@kernel
def _relaxed(x: Vector) -> Vector:
    """1 - exp(-x) for x >= 0, by its series at x / 32 and five doublings."""
    x = maximum(x * (-1 / 32), splat(-0.6))
    y = x * (-1.0 - x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    for _ in range(5):
        y = y * (2.0 - y)
    return y


@kernel
def _origin(n: int, s: int) -> int:
    """Where F_0 is in `states` at pulse s of n. F_k is k vectors on, and Z_k is vector k.

    The origin moves down one vector a pulse, so the spoiler's shift of all orders costs nothing.
    """
    return (n - s + 2 * MAX_ORDER + 2) * LANES


@kernel
def _order(states: Array, o: int, k: int) -> tuple:
    """F_k, F_-k and Z_k, with F_0 at `o`. Both count values, as offsets do."""
    return load(states, o + k), load(states, o - k), load(states, k)


@kernel
def _for_row(table: Array, row: int, i: int) -> Vector:
    """This row's part of entry i of a table that has 16 values an entry, one for each T1."""
    return load(table, i * WIDTH + row % PARTS * LANES)


@kernel
def _echo(tables: tuple, row: int, s: int, f: Vector, z: Vector, out: Array) -> tuple:
    """F_0 just after pulse s, and Z_0 after its TR. The echo goes to `out`."""
    cos, sin, recoveries, _, echo_decay, _, _ = tables
    tipped, recovery = f * cos[s] + z * sin[s], _for_row(recoveries, row, s)
    store(out, (s * out.shape[1] * PARTS + row) * LANES, tipped * echo_decay[s, row // PARTS])
    return tipped, (z * cos[s] - f * sin[s]) * (1.0 - recovery) + recovery


@kernel
def _factors(tables: tuple, row: int, s: int) -> tuple:
    """The rotation by pulse s and the relaxation in its TR, as `_mix` takes them."""
    cos, sin, recoveries, decay, _, _, _ = tables
    e1, e2 = 1.0 - _for_row(recoveries, row, s), splat(decay[s, row // PARTS])
    return e2, e2 * (0.5 * (cos[s] - 1.0)), e2 * sin[s], e1 * (-0.5 * sin[s]), e1 * cos[s]


@kernel
def _mix(factors: tuple, up: Vector, down: Vector, z: Vector) -> tuple:
    """F_k, F_-k and Z_k after a pulse and its TR, for k > 0."""
    e2, ff, fz, zf, zz = factors
    both = up + down
    change = ff * both + fz * z
    return e2 * up + change, e2 * down + change, zz * z + zf * both


@kernel
def _one_pulse(tables: tuple, row: int, s: int, states: Array, out: Array, tape: Array) -> None:
    """Apply pulse s. Unless `tape` is empty, it gets the states that the pulse met."""
    o, top = _origin(len(out), s), min(tables[-1][row], s, len(out) - 1 - s) * LANES
    if top == MAX_ORDER * LANES:
        store(states, o - top, load(states, o + top))
    factors = _factors(tables, row, s)
    for k in range(0, top + LANES, LANES):
        up, down, z = _order(states, o, k)
        if tape.size:
            store(tape, 3 * k, up)
            store(tape, 3 * k + LANES, down)
            store(tape, 3 * k + 2 * LANES, z)
        if k:
            up, down, z = _mix(factors, up, down, z)
        else:
            down, z = _echo(tables, row, s, down, z, out)
            down = down * factors[0]
        store(states, o + k, up)
        store(states, o - k, down)
        store(states, k, z)


@kernel
def _mix_first(factors: tuple, order: tuple) -> tuple:
    """`_mix`, but F is left to decay with the next pulse, which saves two multiplications."""
    (ff, fz, zf, zz), (up, down, z) = factors, order
    both = up + down
    change = ff * both + fz * z
    return up + change, down + change, zz * z + zf * both


@kernel
def _two_pulses(tables: tuple, row: int, s: int, states: Array, out: Array) -> None:
    """Apply pulses s and s + 1 in one sweep, which halves the stores that limit the speed.

    The second pulse trails the first by one order, and takes the first's results from registers.
    """
    o, top = _origin(len(out), s), min(tables[-1][row], s + 1, len(out) - 1 - s) * LANES
    if top == MAX_ORDER * LANES:
        store(states, o - top, load(states, o + top))
    cos, sin = tables[:2]
    owed, _, _, zf, zz = _factors(tables, row, s)
    first = splat(0.5 * (cos[s] - 1.0)), splat(sin[s]), zf, zz
    e2, ff, fz, zf, zz = _factors(tables, row, s + 1)
    second = owed * e2, owed * ff, fz, owed * zf, zz
    below, z0 = _echo(tables, row, s, load(states, o), load(states, 0), out)
    up, down, z = _mix_first(first, _order(states, o, LANES))
    f0, z0 = _echo(tables, row, s + 1, owed * down, z0, out)
    store(states, o - LANES, e2 * f0)
    store(states, 0, z0)
    for k in range(2 * LANES, top + LANES, LANES):
        above, down, next_z = _mix_first(first, _order(states, o, k))
        below, down, z = _mix(second, below, down, z)
        store(states, o + k - 2 * LANES, below)
        store(states, o - k, down)
        store(states, k - LANES, z)
        below, up, z = up, above, next_z
    below, down, z = _mix(second, below, below if top == MAX_ORDER * LANES else splat(0.0), z)
    store(states, o + top - LANES, below)
    store(states, o - top - LANES, down)
    store(states, top, z)


@kernel
def _invert(tables: tuple, row: int, states: Array) -> None:
    for at in range(0, states.size, LANES):
        store(states, at, splat(0.0) if at else _for_row(tables[-2], row, 0))


@kernel
def _forward(tables: tuple, first_row: int, end_row: int, states: Array, out: Array) -> None:
    for row in range(first_row, end_row):
        _invert(tables, row, states)
        for s in range(0, len(out) - 1, 2):
            _two_pulses(tables, row, s, states, out)
        if len(out) % 2:
            _one_pulse(tables, row, len(out) - 1, states, out, states[:0])


@kernel
def _copy(states: Array, o: int, order: int, length: int, saved: Array, restore: bool) -> None:
    """Save or restore the states that `length` pulses will read, starting with F_0 at `o`."""
    for i in range(3 * order + 2 + length):
        at = i * LANES if i <= order else o + (2 * order + 1 - i) * LANES
        if restore:
            store(states, at, load(saved, i * LANES))
        else:
            store(saved, i * LANES, load(states, at))


@kernel
def _backward(
    tables: tuple,
    rates: Array,
    first_row: int,
    end_row: int,
    scratch: tuple,
    signals: Array,
    upstream: Array,
    out: Array,
) -> None:
    """Save the states now and then. From the last stretch to the first, replay it and undo it."""
    states, adjoint, saved, tape = scratch
    n, stretch = len(signals), len(tape)
    for row in range(first_row, end_row):
        order = tables[-1][row]
        _invert(tables, row, states)
        for i in range(len(saved)):
            start = i * stretch
            _copy(states, _origin(n, start), order, min(stretch, n - start), saved[i], False)
            for s in range(start, min(start + stretch, n - 1), 2):
                _two_pulses(tables, row, s, states, signals)
        adjoint[:] = 0
        for i in range(len(saved) - 1, -1, -1):
            start, end = i * stretch, min((i + 1) * stretch, n)
            _copy(states, _origin(n, start), order, end - start, saved[i], True)
            for s in range(start, end):
                _one_pulse(tables, row, s, states, signals, tape[s - start])
            for s in range(end - 1, start - 1, -1):
                angle, log_e1, log_e2 = _undo(tables, row, s, tape[s - start], upstream, adjoint)
                out[0, s] += total(angle)
                out[1, s] -= total(
                    log_e1 * _for_row(rates, row, 0) + log_e2 * rates[1, row // PARTS]
                )


@kernel
def _undo(tables: tuple, row: int, s: int, tape: Array, upstream: Array, adjoint: Array) -> tuple:
    """Take `adjoint` back through pulse s. Returns d/d(flip angle), d/d(log E1), d/d(log E2)."""
    cos, sin, recoveries, decay, echo_decay, _, orders = tables
    n, rows = upstream.shape[:2]
    origin, top = _origin(n, s), min(orders[row], s, n - 1 - s)
    c, sn = splat(cos[s]), splat(sin[s])
    e1 = 1.0 - _for_row(recoveries, row, s)
    e2 = splat(decay[s, row // PARTS])
    f, z = load(tape, 0), load(tape, 2 * LANES)
    new_f, new_z = c * f + sn * z, c * z - sn * f
    bar_f, bar_z = load(adjoint, origin) * e2, load(adjoint, 0) * e1
    by_log_e2, by_log_e1 = bar_f * new_f, bar_z * (new_z - 1.0)
    bar_f += load(upstream, (s * rows * PARTS + row) * LANES) * echo_decay[s, row // PARTS]
    by_angle = bar_f * new_z - bar_z * new_f
    store(adjoint, origin, c * bar_f - sn * bar_z)
    store(adjoint, 0, sn * bar_f + c * bar_z)
    for k in range(LANES, (top + 1) * LANES, LANES):
        at = 3 * k
        up, down, z = (load(tape, at), load(tape, at + LANES), load(tape, at + 2 * LANES))
        f = 0.5 * (up + down)
        new_f, new_z = c * f + sn * z, c * z - sn * f
        bar_up, bar_down = (load(adjoint, origin + k) * e2, load(adjoint, origin - k) * e2)
        bar_f, bar_z = bar_up + bar_down, load(adjoint, k) * e1
        by_log_e2 += bar_up * up + bar_down * down + bar_f * (new_f - f)
        by_log_e1 += bar_z * new_z
        by_angle += bar_f * new_z - bar_z * new_f
        change = 0.5 * (c * bar_f - sn * bar_z - bar_f)
        store(adjoint, origin + k, bar_up + change)
        store(adjoint, origin - k, bar_down + change)
        store(adjoint, k, sn * bar_f + c * bar_z)
    if top == MAX_ORDER:
        up, down = (load(adjoint, origin + top * LANES), load(adjoint, origin - top * LANES))
        store(adjoint, origin + top * LANES, up + down)
    return by_angle, by_log_e1, by_log_e2
