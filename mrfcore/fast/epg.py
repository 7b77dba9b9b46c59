"""Extended phase graphs in single precision for RF phase 0, forwards and backwards.

Without RF phase every state is real. The 16 atoms of one T2 run at once, keeping only as many
dephasing orders as that T2 can bring back to an echo.
"""

import numpy as np

from mrfcore.fast.lanes import WIDTH, aligned, kernel, load, splat, store, total
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import first_mz
from mrfcore.values import Array

DECAY = 5.0  # drop a pathway once T2 decay alone has cut it to exp(-DECAY)
# The paper's 400 isochromats cannot tell order k from k + 400. Wrapping in the same way gives the
# same faint false echoes in CSF, which matter at the 1% level.
MAX_ORDER = 200


class PhaseGraph:
    """The signals of a grid of atoms: any number of T2 values, and 16 of T1.

    `signals` is (n_pulses, n_t2, 16): the imaginary part of what `spins.simulate` gives, but
    sampled `advance` seconds before each echo.
    """

    def __init__(self, sequence: Sequence, t1: Array, t2: Array, advance: float = 0.0) -> None:
        if t1.shape != (WIDTH,):
            raise ValueError(f"a phase graph takes {WIDTH} values of T1, not {t1.shape}")
        reach = np.ceil(DECAY * t2 / (2 * sequence.tr.min())) + 1
        self._rates = (1 / t1).astype(np.float32), (1 / t2).astype(np.float32)
        tr, te = sequence.tr.astype(np.float32), (sequence.te - advance).astype(np.float32)
        self._tables = (
            np.cos(sequence.flip_angle).astype(np.float32),
            np.sin(sequence.flip_angle).astype(np.float32),
            -np.expm1(tr[:, None] * -self._rates[0]),  # the recovery of Mz
            np.exp(-self._rates[1][:, None] * tr),
            np.exp(-self._rates[1][:, None] * te),
            np.minimum(reach, MAX_ORDER).astype(np.int64),
        )
        self._first_mz = first_mz(sequence, t1).astype(np.float32)
        self._states = aligned(len(sequence) + 3 * MAX_ORDER + 4, WIDTH)
        self.signals = aligned(len(sequence), t2.size, WIDTH)
        _forward(
            self._tables, self._first_mz, self._states, self.signals, self._states[:0], 0, t2.size
        )

    def backward(self, signal_gradient: Array) -> Array:
        """Turn d/d(signals) into (2, n_pulses): d/d(flip angle) and d/d(TR)."""
        upstream = np.ascontiguousarray(signal_gradient, np.float32).reshape(self.signals.shape)
        tape = aligned(len(upstream) * (int(self._tables[-1].max()) + 1) * 3, WIDTH)
        out = np.zeros((2, len(upstream)))
        for row in range(self.signals.shape[1]):
            _forward(self._tables, self._first_mz, self._states, self.signals, tape, row, row + 1)
            _backward(self._tables, *self._rates, self._states, tape, upstream, row, out)
        return out


# `states` holds Z_k at row k. Transverse order k is at row `origin` + k, and the origin moves down
# one row a pulse, so the spoiler's shift of all orders costs nothing.


@kernel
def _forward(
    tables: tuple, mz: Array, states: Array, out: Array, tape: Array, first: int, last: int
) -> None:
    cos, sin, recoveries, decay, echo_decay, orders = tables
    n, rows = out.shape[:2]
    for row in range(first, last):
        states[:] = 0
        store(states, 0, load(mz, 0))
        at = 0
        for s in range(n):
            origin = (n - s + 2 * MAX_ORDER + 2) * WIDTH
            top = min(orders[row], s, n - 1 - s)
            if top == MAX_ORDER:
                store(states, origin - top * WIDTH, load(states, origin + top * WIDTH))
            if tape.size:
                for k in range(0, (top + 1) * WIDTH, WIDTH):
                    store(tape, at, load(states, origin + k))
                    store(tape, at + WIDTH, load(states, origin - k))
                    store(tape, at + 2 * WIDTH, load(states, k))
                    at += 3 * WIDTH
            recovery = load(recoveries, s * WIDTH)
            e1, e2 = 1.0 - recovery, splat(decay[row, s])
            f, z = load(states, origin), load(states, 0)
            tipped = f * cos[s] + z * sin[s]
            signal = tipped * echo_decay[row, s]
            store(out, (s * rows + row) * WIDTH, signal)
            store(states, origin, tipped * e2)
            store(states, 0, (z * cos[s] - f * sin[s]) * e1 + recovery)
            ff, fz = e2 * (0.5 * (cos[s] - 1.0)), e2 * sin[s]
            zf, zz = e1 * (-0.5 * sin[s]), e1 * cos[s]
            for k in range(WIDTH, (top + 1) * WIDTH, WIDTH):
                up, down, z = load(states, origin + k), load(states, origin - k), load(states, k)
                both = up + down
                change = ff * both + fz * z
                store(states, origin + k, e2 * up + change)
                store(states, origin - k, e2 * down + change)
                store(states, k, zz * z + zf * both)


@kernel
def _backward(
    tables: tuple,
    rate1: Array,
    rate2: Array,
    adjoint: Array,
    tape: Array,
    upstream: Array,
    row: int,
    out: Array,
) -> None:
    cos, sin, recoveries, decay, echo_decay, orders = tables
    n, rows = upstream.shape[:2]
    adjoint[:] = 0
    end = 0
    for s in range(n):
        end += (min(orders[row], s, n - 1 - s) + 1) * 3 * WIDTH
    for s in range(n - 1, -1, -1):
        origin = (n - s + 2 * MAX_ORDER + 2) * WIDTH
        top = min(orders[row], s, n - 1 - s)
        end -= (top + 1) * 3 * WIDTH
        c, sn = splat(cos[s]), splat(sin[s])
        e1 = 1.0 - load(recoveries, s * WIDTH)
        e2 = splat(decay[row, s])
        f, z = load(tape, end), load(tape, end + 2 * WIDTH)
        new_f, new_z = c * f + sn * z, c * z - sn * f
        bar_f, bar_z = load(adjoint, origin) * e2, load(adjoint, 0) * e1
        by_log_e2, by_log_e1 = bar_f * new_f, bar_z * (new_z - 1.0)
        bar_f += load(upstream, (s * rows + row) * WIDTH) * echo_decay[row, s]
        by_angle = bar_f * new_z - bar_z * new_f
        store(adjoint, origin, c * bar_f - sn * bar_z)
        store(adjoint, 0, sn * bar_f + c * bar_z)
        for k in range(WIDTH, (top + 1) * WIDTH, WIDTH):
            at = end + 3 * k
            up, down, z = load(tape, at), load(tape, at + WIDTH), load(tape, at + 2 * WIDTH)
            f = 0.5 * (up + down)
            new_f, new_z = c * f + sn * z, c * z - sn * f
            bar_up, bar_down = load(adjoint, origin + k) * e2, load(adjoint, origin - k) * e2
            bar_f, bar_z = bar_up + bar_down, load(adjoint, k) * e1
            by_log_e2 += bar_up * up + bar_down * down + bar_f * (new_f - f)
            by_log_e1 += bar_z * new_z
            by_angle += bar_f * new_z - bar_z * new_f
            change = 0.5 * (c * bar_f - sn * bar_z - bar_f)
            store(adjoint, origin + k, bar_up + change)
            store(adjoint, origin - k, bar_down + change)
            store(adjoint, k, sn * bar_f + c * bar_z)
        if top == MAX_ORDER:
            up, down = load(adjoint, origin + top * WIDTH), load(adjoint, origin - top * WIDTH)
            store(adjoint, origin + top * WIDTH, up + down)
        out[0, s] += total(by_angle)
        out[1, s] -= total(by_log_e1 * load(rate1, 0) + by_log_e2 * rate2[row])
