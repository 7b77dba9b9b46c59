"""The fast Bloch simulator's inner loops, in single precision and written to be vectorised.

Spins lie on a line, in cells that each hold the same number. The loops run over the cells, for one
place within the cell at a time, so that a few kilobytes hold all that they touch. Each spin is kept
in its own precessing frame: gradients turn the axis of the pulses and the receiver, not the spin.
"""

from typing import NamedTuple

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.values import Array

READOUT = -1
N = 128  # cells at a time: a constant, in flat arrays, or the compiler does not vectorise
_F = np.float32
_jit = compiled(fastmath=True, error_model="numpy")


class Events(NamedTuple):
    """A list of events, each a rotation or a readout, as arrays (n_events,).

    A rotation's amplitude is `fractions` of the way from `rows + 1` to `rows + 2` of the tables,
    and it leaves `unsaturated` of a semisolid pool. A readout has the row READOUT. `waits` are
    seconds since the last rotation. Spin j has the phase `phases + j * twists`, in turns.
    """

    rows: Array
    fractions: Array
    unsaturated: Array
    waits: Array
    phases: Array
    twists: Array


def equilibrium(n_spins: int, n_atoms: int, two_pools: bool) -> Array:
    """The state that `run` advances: (tiles of N spins, atoms, N each of x, y, z and the pool)."""
    state = np.ones((n_spins // N, n_atoms, (3 + two_pools) * N), _F)
    state[..., : 2 * N] = 0
    return state


@_jit
def run(state: Array, events: Events, tables: Array, shares: Array, atoms: Array) -> Array:
    """Advance `state` in place, and return the signals (n_atoms, n_readouts).

    `tables` is (n_rows, 4, n_cells + 4), and `shares` (places, cells) with a multiple of N cells.
    `atoms` has the columns m0, T1, T2, bound pool ratio, exchange rate and the bound pool's T1.
    """
    rows, fractions, unsaturated, waits, phases, twists = events
    (n_places, n_cells), n_atoms, two_pools = shares.shape, len(atoms), state.shape[2] > 3 * N
    out = np.zeros((np.sum(rows == READOUT), n_atoms), np.complex128)
    recovery, decay = np.empty((rows.size, n_atoms), _F), np.empty((rows.size, n_atoms), _F)
    exchange, m0 = np.empty((rows.size * two_pools, n_atoms, 4), _F), atoms[:, 0].astype(_F)
    for a in range(n_atoms):
        _, t1, t2, ratio, rate, bound_t1 = atoms[a]
        for e in range(rows.size):
            decay[e, a] = np.exp(-waits[e] / t2) if waits[e] < 25 * t2 else 0.0
            if two_pools:
                exchange[e, a] = _exchange(waits[e], 1 / t1, 1 / bound_t1, ratio * rate, rate)
            else:
                recovery[e, a] = -np.expm1(-waits[e] / t1)
    matrix = np.empty(9 * N, _F)
    coarse, q, phasor = np.empty(N + 4, _F), np.empty(4 * N, _F), np.empty(2 * N, _F)
    for tile in range(n_places * n_cells // N):
        place, cell = tile % n_places, tile // n_places * N
        share, between = shares[place, cell : cell + N], (place + 0.5) / n_places
        m, column = state[tile], 0
        for e in range(rows.size):
            first = phases[e] + (cell * n_places + place) * twists[e]
            _phasors(first, n_places * twists[e], phasor)
            if rows[e] == READOUT:
                _receive(m, phasor, share, decay, e, out, column)
                column += 1
                continue
            _look_up(tables, rows[e], fractions[e], cell, between, coarse, q)
            _matrices(q, phasor, matrix)
            if two_pools:
                _rotate_two_pools(m, matrix, m0, exchange, decay, _F(unsaturated[e]), e)
            else:
                _rotate(m, matrix, m0, recovery, decay, e)
    return out.T


@_jit
def _exchange(time: float, r1: float, bound_r1: float, forward: float, back: float) -> tuple:
    """1 - exp(-A time) by rows, where A relaxes and exchanges the free and the bound pool."""
    mean, half = (r1 + forward + bound_r1 + back) / 2, (r1 + forward - bound_r1 - back) / 2
    root = np.sqrt(half * half + forward * back) + 1e-6
    slow, fast = -np.expm1((root - mean) * time), -np.expm1(-(root + mean) * time)
    even, odd = (fast + slow) / 2, (fast - slow) / (2 * root)
    return _F(even + odd * half), _F(-odd * forward), _F(-odd * back), _F(even - odd * half)


@_jit
def _phasors(first: float, step: float, out: Array) -> None:
    """Cosines and sines of `first + j * step` turns, by a series in half the angle."""
    start, stride = _F(first - np.rint(first)), _F(step - np.rint(step))
    for j in range(N):
        turns = start + _F(np.int32(j)) * stride
        h = _F(np.pi) * (turns - np.rint(turns))
        s = h * h
        sin = _F(1 / 120) + s * (_F(-1 / 5040) + s * (_F(1 / 362880) - s * _F(1 / 39916800)))
        sin = h * (_F(1) + s * (_F(-1 / 6) + s * sin))
        cos = _F(1 / 24) + s * (_F(-1 / 720) + s * (_F(1 / 40320) - s * _F(1 / 3695000)))
        cos = _F(1) + s * (_F(-1 / 2) + s * cos)
        out[j], out[N + j] = _F(1) - _F(2) * sin * sin, _F(2) * sin * cos


@_jit
def _cubic(t: float) -> tuple:
    """Lagrange's weights for the values at -1, 0, 1 and 2."""
    a, b, c = t + 1, t - 1, t - 2
    return _F(-t * b * c / 6), _F(a * b * c / 2), _F(-a * t * c / 2), _F(a * t * b / 6)


@_jit
def _look_up(
    tables: Array, row: int, fraction: float, cell: int, between: float, coarse: Array, q: Array
) -> None:
    a, b, c, d = _cubic(fraction)
    e, f, g, h = _cubic(between)
    for i in range(4):
        for j in range(N + 4):
            at = np.uint64(cell + j)  # unsigned, so that it needs no check for counting backwards
            coarse[j] = (
                a * tables[row, i, at] + b * tables[row + 1, i, at]
                + c * tables[row + 2, i, at] + d * tables[row + 3, i, at]
            )  # fmt: skip
        for j in range(N):
            q[i * N + j] = e * coarse[j] + f * coarse[j + 1] + g * coarse[j + 2] + h * coarse[j + 3]


@_jit
def _matrices(q: Array, phasor: Array, r: Array) -> None:
    for j in range(N):
        w, z = q[j], q[3 * N + j]
        x = q[N + j] * phasor[j] - q[2 * N + j] * phasor[N + j]
        y = q[N + j] * phasor[N + j] + q[2 * N + j] * phasor[j]
        s = _F(2) / (w * w + x * x + y * y + z * z)
        r[j] = _F(1) - s * (y * y + z * z)
        r[4 * N + j] = _F(1) - s * (x * x + z * z)
        r[8 * N + j] = _F(1) - s * (x * x + y * y)
        r[N + j], r[3 * N + j] = s * (x * y - w * z), s * (x * y + w * z)
        r[5 * N + j], r[7 * N + j] = s * (y * z - w * x), s * (y * z + w * x)
        r[6 * N + j], r[2 * N + j] = s * (x * z - w * y), s * (x * z + w * y)


@_jit
def _rotate(m: Array, r: Array, m0: Array, recovery: Array, decay: Array, e: int) -> None:
    for a in range(m.shape[0]):
        full, gain, loss = m0[a], recovery[e, a], decay[e, a]
        for j in range(N):
            x, y, z = loss * m[a, j], loss * m[a, N + j], m[a, 2 * N + j]
            z += gain * (full - z)
            m[a, j], m[a, N + j], m[a, 2 * N + j] = (
                r[j] * x + r[N + j] * y + r[2 * N + j] * z,
                r[3 * N + j] * x + r[4 * N + j] * y + r[5 * N + j] * z,
                r[6 * N + j] * x + r[7 * N + j] * y + r[8 * N + j] * z,
            )


@_jit
def _rotate_two_pools(
    m: Array, r: Array, m0: Array, exchange: Array, decay: Array, unsaturated: float, e: int
) -> None:
    for a in range(m.shape[0]):
        full, loss = m0[a], decay[e, a]
        zz, zb, bz, bb = exchange[e, a, 0], exchange[e, a, 1], exchange[e, a, 2], exchange[e, a, 3]
        for j in range(N):
            x, y, z, b = loss * m[a, j], loss * m[a, N + j], m[a, 2 * N + j], m[a, 3 * N + j]
            z, b = z + zz * (full - z) + zb * (full - b), b + bz * (full - z) + bb * (full - b)
            m[a, j] = r[j] * x + r[N + j] * y + r[2 * N + j] * z
            m[a, N + j] = r[3 * N + j] * x + r[4 * N + j] * y + r[5 * N + j] * z
            m[a, 2 * N + j] = r[6 * N + j] * x + r[7 * N + j] * y + r[8 * N + j] * z
            m[a, 3 * N + j] = unsaturated * b


@_jit
def _receive(
    m: Array, phasor: Array, share: Array, decay: Array, e: int, out: Array, column: int
) -> None:
    for j in range(N):
        phasor[j] *= share[j]
        phasor[N + j] *= share[j]
    for a in range(m.shape[0]):
        real = imag = _F(0)
        for j in range(N):
            real += m[a, j] * phasor[j] + m[a, N + j] * phasor[N + j]
            imag += m[a, N + j] * phasor[j] - m[a, j] * phasor[N + j]
        out[column, a] += complex(real * decay[e, a], imag * decay[e, a])
