"""The fast Bloch simulator's inner loops, in single precision and written to be vectorised.

Spins lie on a line, in cells that each hold the same number. The loops run over the cells, for one
place within the cell at a time, so that a few kilobytes hold all that they touch. Each spin is kept
in its own precessing frame: gradients turn the axis of the pulses and the receiver, not the spin.
"""

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.values import Array

READOUT = -1
N = 128  # cells at a time: a constant, in flat arrays, or the compiler does not vectorise
_F = np.float32
_jit = compiled(fastmath=True, error_model="numpy")


@_jit
def run(
    rows: Array,
    fractions: Array,
    waits: Array,
    phases: Array,
    twists: Array,
    tables: Array,
    shares: Array,
    t1: Array,
    t2: Array,
) -> Array:
    """The signals (n_atoms, n_readouts) of a list of events, each a rotation or a readout.

    A rotation's amplitude is `fractions` of the way from `rows + 1` to `rows + 2` of `tables`,
    (n_rows, 4, n_cells + 4). A readout has the row READOUT. `waits` are seconds since the last
    rotation. Spin j has the phase `phases + j * twists`, in turns. `shares` is (places, cells),
    with a multiple of N cells.
    """
    n_places, n_cells = shares.shape
    out = np.zeros((np.sum(rows == READOUT), t1.size), np.complex128)
    recovery, decay = np.empty((rows.size, t1.size), _F), np.empty((rows.size, t1.size), _F)
    for e in range(rows.size):
        for a in range(t1.size):
            recovery[e, a] = -np.expm1(-waits[e] / t1[a])
            decay[e, a] = np.exp(-waits[e] / t2[a]) if waits[e] < 25 * t2[a] else 0.0
    m, matrix = np.empty((t1.size, 3 * N), _F), np.empty(9 * N, _F)
    coarse, q, phasor = np.empty(N + 4, _F), np.empty(4 * N, _F), np.empty(2 * N, _F)
    for tile in range(n_places * n_cells // N):
        place, cell = tile % n_places, tile // n_places * N
        share, between = shares[place, cell : cell + N], (place + 0.5) / n_places
        m[:, : 2 * N], m[:, 2 * N :] = 0, 1
        column = 0
        for e in range(rows.size):
            first = phases[e] + (cell * n_places + place) * twists[e]
            _phasors(first, n_places * twists[e], phasor)
            if rows[e] == READOUT:
                _receive(m, phasor, share, decay, e, out, column)
                column += 1
            else:
                _look_up(tables, rows[e], fractions[e], cell, between, coarse, q)
                _matrices(q, phasor, matrix)
                _rotate(m, matrix, recovery, decay, e)
    return out.T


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
def _rotate(m: Array, r: Array, recovery: Array, decay: Array, e: int) -> None:
    for a in range(m.shape[0]):
        gain, loss = recovery[e, a], decay[e, a]
        for j in range(N):
            x, y, z = loss * m[a, j], loss * m[a, N + j], m[a, 2 * N + j]
            z += gain * (_F(1) - z)
            m[a, j], m[a, N + j], m[a, 2 * N + j] = (
                r[j] * x + r[N + j] * y + r[2 * N + j] * z,
                r[3 * N + j] * x + r[4 * N + j] * y + r[5 * N + j] * z,
                r[6 * N + j] * x + r[7 * N + j] * y + r[8 * N + j] * z,
            )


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
