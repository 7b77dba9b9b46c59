"""Matching between the atoms of the grid, and its derivative.

Around an atom, the dictionary d(x) is a second-order jet in x = (x1, x2), the coordinates of
`nodes.Axis`. A jet has six entries: the value, d/dx1, d/dx2, d2/dx1dx1, d2/dx1dx2, d2/dx2dx2. A
voxel's match maximises f = log |<d, series>| - log |d|, so it solves grad f = 0, and
differentiating that equation gives the match's derivative.
"""

import numpy as np

from mrfcore.compiled import compiled
from mrfcore.values import Array

_compile = compiled(fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")


@_compile
def atom_jets(partial: Array, weights: Array, rows: Array, columns: Array) -> Array:
    """(n_atoms, 6, rank), from the nodes interpolated along T2 and the weights along T1.

    `partial` is (n_t2, 3, T1 nodes, rank) and `weights` (n_t1, 3, T1 nodes), by derivative order.
    """
    jets = np.zeros((len(rows), 6, partial.shape[3]), np.float32)
    for atom in range(len(rows)):
        for m, (d1, d2) in enumerate(((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))):
            for node in range(partial.shape[2]):
                weight = weights[rows[atom], d1, node]
                source, target = partial[columns[atom], d2, node], jets[atom, m]
                for k in range(len(target)):
                    target[k] += weight * source[k]
    return jets


@_compile
def atom_jets_backward(
    upstream: Array, weights: Array, rows: Array, columns: Array, partial: Array
) -> None:
    """Add d/d(partial) to `partial`."""
    for atom in range(len(rows)):
        for m, (d1, d2) in enumerate(((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))):
            for node in range(partial.shape[2]):
                weight = weights[rows[atom], d1, node]
                source, target = upstream[atom, m], partial[columns[atom], d2, node]
                for k in range(len(target)):
                    target[k] += weight * source[k]


@_compile
def inner_jets(series: Array, voxels: Array, jets: Array, atoms: Array) -> Array:
    """(n_pairs, 6, 2): the real and imaginary jets of <d, series>, for (voxel, atom) pairs.

    `series` is (n_voxels, 2, rank).
    """
    out = np.empty((len(voxels), 6, 2), np.float32)
    for pair in range(len(voxels)):
        z = series[voxels[pair]]
        for m in range(6):
            d = jets[atoms[pair], m]
            x = y = np.float32(0)
            for k in range(len(d)):
                x += d[k] * z[0, k]
                y += d[k] * z[1, k]
            out[pair, m, 0], out[pair, m, 1] = x, y
    return out


@_compile
def inner_jets_backward(
    upstream: Array, series: Array, voxels: Array, jets: Array, atoms: Array
) -> tuple[Array, Array]:
    """d/d(series) and d/d(jets)."""
    by_series, by_jets = np.zeros_like(series), np.zeros_like(jets)
    for pair in range(len(voxels)):
        z, bar_z = series[voxels[pair]], by_series[voxels[pair]]
        for m in range(6):
            d, bar_d = jets[atoms[pair], m], by_jets[atoms[pair], m]
            x, y = upstream[pair, m, 0], upstream[pair, m, 1]
            for k in range(len(d)):
                bar_d[k] += x * z[0, k] + y * z[1, k]
            for k in range(len(d)):
                bar_z[0, k] += x * d[k]
                bar_z[1, k] += y * d[k]
    return by_series, by_jets


@_compile
def log_length(jets: Array) -> Array:
    """(n, 6): the jet of log |v|, from (n, 6, width) jets of vectors v."""
    out = np.empty((len(jets), 6))
    for i in range(len(jets)):
        n, n1, n2, n11, n12, n22 = 1e-60, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(jets.shape[2]):
            v, v1, v2 = float(jets[i, 0, k]), float(jets[i, 1, k]), float(jets[i, 2, k])
            n, n1, n2 = n + v * v, n1 + v * v1, n2 + v * v2
            n11 += v1 * v1 + v * jets[i, 3, k]
            n12 += v1 * v2 + v * jets[i, 4, k]
            n22 += v2 * v2 + v * jets[i, 5, k]
        r = 1 / n
        g1, g2 = n1 * r, n2 * r
        out[i, 0], out[i, 1], out[i, 2] = 0.5 * np.log(n), g1, g2
        out[i, 3], out[i, 4] = n11 * r - 2 * g1 * g1, n12 * r - 2 * g1 * g2
        out[i, 5] = n22 * r - 2 * g2 * g2
    return out


@_compile
def log_length_backward(upstream: Array, jets: Array, logs: Array) -> Array:
    """d/d(jets), given d/d(logs) for `logs = log_length(jets)`."""
    out = np.empty_like(jets)
    for i in range(len(jets)):
        r, g1, g2 = np.exp(-2 * logs[i, 0]), logs[i, 1], logs[i, 2]
        b11, b12, b22 = upstream[i, 3], upstream[i, 4], upstream[i, 5]
        b1 = upstream[i, 1] - 4 * b11 * g1 - 2 * b12 * g2
        b2 = upstream[i, 2] - 4 * b22 * g2 - 2 * b12 * g1
        b = upstream[i, 0] - 2 * (b1 * g1 + b2 * g2 + b11 * (logs[i, 3] + 2 * g1 * g1))
        b -= 2 * (b12 * (logs[i, 4] + 2 * g1 * g2) + b22 * (logs[i, 5] + 2 * g2 * g2))
        for k in range(jets.shape[2]):
            v, v1, v2 = jets[i, 0, k], jets[i, 1, k], jets[i, 2, k]
            second = b11 * jets[i, 3, k] + b12 * jets[i, 4, k] + b22 * jets[i, 5, k]
            out[i, 0, k] = r * (b * v + b1 * v1 + b2 * v2 + second)
            out[i, 1, k] = r * (b1 * v + 2 * b11 * v1 + b12 * v2)
            out[i, 2, k] = r * (b2 * v + 2 * b22 * v2 + b12 * v1)
            out[i, 3, k], out[i, 4, k], out[i, 5, k] = r * b11 * v, r * b12 * v, r * b22 * v
    return out


@_compile
def _height(f: Array, a: float, b: float) -> float:
    return f[0] + a * (f[1] + 0.5 * a * f[3] + b * f[4]) + b * (f[2] + 0.5 * b * f[5])


@_compile
def _best_on_line(slope: float, curvature: float, low: float, high: float) -> float:
    if curvature < 0:
        return min(max(-slope / curvature, low), high)
    return high if slope + 0.5 * curvature * (low + high) > 0 else low


@_compile
def summits(f: Array, low: Array, high: Array) -> Array:
    """(n, 3): the step (dx1, dx2) within [low, high] to the top of each jet, and its height."""
    out = np.empty((len(f), 3))
    for i in range(len(f)):
        g1, g2, h11, h12, h22 = f[i, 1], f[i, 2], f[i, 3], f[i, 4], f[i, 5]
        determinant = h11 * h22 - h12 * h12
        a, b = (h12 * g2 - h22 * g1) / determinant, (h12 * g1 - h11 * g2) / determinant
        inside = low[i, 0] < a < high[i, 0] and low[i, 1] < b < high[i, 1]
        if not (h11 < 0 and determinant > 0 and inside):
            a = b = 0.0
            for edge in (low[i, 0], high[i, 0]):
                other = _best_on_line(g2 + h12 * edge, h22, low[i, 1], high[i, 1])
                if _height(f[i], edge, other) > _height(f[i], a, b):
                    a, b = edge, other
            for edge in (low[i, 1], high[i, 1]):
                other = _best_on_line(g1 + h12 * edge, h11, low[i, 0], high[i, 0])
                if _height(f[i], other, edge) > _height(f[i], a, b):
                    a, b = other, edge
        out[i, 0], out[i, 1], out[i, 2] = a, b, _height(f[i], a, b)
    return out


@_compile
def summits_backward(upstream: Array, f: Array, low: Array, high: Array, tops: Array) -> Array:
    """d/df, given d/d(tops) for `tops = summits(f, low, high)`. A step at its bound is fixed."""
    out = np.empty_like(f)
    for i in range(len(f)):
        a, b, h11, h12, h22 = tops[i, 0], tops[i, 1], f[i, 3], f[i, 4], f[i, 5]
        free1 = low[i, 0] < a < high[i, 0] and h11 < 0
        free2 = low[i, 1] < b < high[i, 1] and h22 < 0
        # Solve H (p, q) = -d/d(step) in the free coordinates.
        p = q = 0.0
        if free1 and free2 and h11 * h22 > h12 * h12:
            determinant = h11 * h22 - h12 * h12
            p = (h12 * upstream[i, 1] - h22 * upstream[i, 0]) / determinant
            q = (h12 * upstream[i, 0] - h11 * upstream[i, 1]) / determinant
        elif free1:
            p = -upstream[i, 0] / h11
        elif free2:
            q = -upstream[i, 1] / h22
        h = upstream[i, 2]
        out[i, 0], out[i, 1], out[i, 2] = h, p + h * a, q + h * b
        out[i, 3], out[i, 5] = (p + 0.5 * h * a) * a, (q + 0.5 * h * b) * b
        out[i, 4] = p * b + q * a + h * a * b
    return out
