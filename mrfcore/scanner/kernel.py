"""The quick player's inner loops, in single precision and written to be vectorised.

Spins lie on a line, in cells that each hold the same number. The loops run over the cells, for one
place within the cell at a time, so that a few kilobytes hold all that they touch. Each spin is kept
in its own precessing frame: gradients turn the axis of the pulses and the receiver, not the spin.
"""

import numpy as np

from mrfcore.compiled import compiled
from mrfcore.values import Array

READOUT = -1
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
    rotation. Spin j has the phase `phases + j * twists`, in turns. `shares` is (places, cells).
    """
    n_places, n = shares.shape
    out = np.zeros((t1.size, np.sum(rows == READOUT)), np.complex128)
    recovery, decay = np.empty((rows.size, t1.size), _F), np.empty((rows.size, t1.size), _F)
    for e in range(rows.size):
        for a in range(t1.size):
            recovery[e, a] = -np.expm1(-waits[e] / t1[a])
            decay[e, a] = np.exp(-waits[e] / t2[a]) if waits[e] < 25 * t2[a] else 0.0
    m, matrix = np.empty((t1.size, 3, n), _F), np.empty((9, n), _F)
    coarse, q, phasor = np.empty((4, n + 4), _F), np.empty((4, n), _F), np.empty((2, n), _F)
    for place in range(n_places):
        m[:, :2], m[:, 2] = 0, 1
        column = 0
        for e in range(rows.size):
            _phasors(phases[e] + place * twists[e], n_places * twists[e], phasor)
            if rows[e] == READOUT:
                _receive(m, phasor, shares, place, decay, e, out, column)
                column += 1
            else:
                _look_up(tables, rows[e], fractions[e], (place + 0.5) / n_places, coarse, q)
                _matrices(q, phasor, matrix)
                _rotate(m, matrix, recovery, decay, e)
    return out


@_jit
def _phasors(first: float, step: float, out: Array) -> None:
    """Cosines and sines of `first + j * step` turns, by a series in half the angle."""
    start, stride = _F(first - np.rint(first)), _F(step - np.rint(step))
    for j in range(out.shape[1]):
        turns = start + _F(np.int32(j)) * stride
        h = _F(np.pi) * (turns - np.rint(turns))
        s = h * h
        sin = _F(1 / 120) + s * (_F(-1 / 5040) + s * (_F(1 / 362880) - s * _F(1 / 39916800)))
        sin = h * (_F(1) + s * (_F(-1 / 6) + s * sin))
        cos = _F(1 / 24) + s * (_F(-1 / 720) + s * (_F(1 / 40320) - s * _F(1 / 3695000)))
        cos = _F(1) + s * (_F(-1 / 2) + s * cos)
        out[0, j], out[1, j] = _F(1) - _F(2) * sin * sin, _F(2) * sin * cos


@_jit
def _cubic(t: float) -> tuple:
    """Lagrange's weights for the values at -1, 0, 1 and 2."""
    a, b, c = t + 1, t - 1, t - 2
    return _F(-t * b * c / 6), _F(a * b * c / 2), _F(-a * t * c / 2), _F(a * t * b / 6)


@_jit
def _look_up(
    tables: Array, row: int, fraction: float, place: float, coarse: Array, q: Array
) -> None:
    a, b, c, d = _cubic(fraction)
    for i in range(4):
        for j in range(coarse.shape[1]):
            coarse[i, j] = (
                a * tables[row, i, j] + b * tables[row + 1, i, j]
                + c * tables[row + 2, i, j] + d * tables[row + 3, i, j]
            )  # fmt: skip
    a, b, c, d = _cubic(place)
    for i in range(4):
        for j in range(q.shape[1]):
            q[i, j] = (
                a * coarse[i, j] + b * coarse[i, j + 1]
                + c * coarse[i, j + 2] + d * coarse[i, j + 3]
            )  # fmt: skip


@_jit
def _matrices(q: Array, phasor: Array, r: Array) -> None:
    for j in range(q.shape[1]):
        w, z = q[0, j], q[3, j]
        x = q[1, j] * phasor[0, j] - q[2, j] * phasor[1, j]
        y = q[1, j] * phasor[1, j] + q[2, j] * phasor[0, j]
        s = np.sqrt(_F(2) / (w * w + x * x + y * y + z * z))
        q[0, j], q[1, j], q[2, j], q[3, j] = s * w, s * x, s * y, s * z
    for i in range(3):
        u, v = (i + 1) % 3, (i + 2) % 3
        for j in range(q.shape[1]):
            w, x, y, z = q[0, j], q[1 + i, j], q[1 + u, j], q[1 + v, j]
            r[4 * i, j] = _F(1) - y * y - z * z
            r[3 * i + u, j], r[3 * i + v, j] = x * y - w * z, x * z + w * y


@_jit
def _rotate(m: Array, r: Array, recovery: Array, decay: Array, e: int) -> None:
    for a in range(m.shape[0]):
        gain, loss = recovery[e, a], decay[e, a]
        for j in range(m.shape[2]):
            x, y, z = loss * m[a, 0, j], loss * m[a, 1, j], m[a, 2, j]
            z += gain * (_F(1) - z)
            m[a, 0, j], m[a, 1, j], m[a, 2, j] = (
                r[0, j] * x + r[1, j] * y + r[2, j] * z,
                r[3, j] * x + r[4, j] * y + r[5, j] * z,
                r[6, j] * x + r[7, j] * y + r[8, j] * z,
            )


@_jit
def _receive(
    m: Array, phasor: Array, shares: Array, place: int, decay: Array, e: int, out: Array, at: int
) -> None:
    for i in range(2):
        for j in range(m.shape[2]):
            phasor[i, j] *= shares[place, j]
    for a in range(m.shape[0]):
        real = imag = _F(0)
        for j in range(m.shape[2]):
            real += m[a, 0, j] * phasor[0, j] + m[a, 1, j] * phasor[1, j]
            imag += m[a, 1, j] * phasor[0, j] - m[a, 0, j] * phasor[1, j]
        out[a, at] += complex(real * decay[e, a], imag * decay[e, a])
