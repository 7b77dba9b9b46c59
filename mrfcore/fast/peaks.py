"""Matching between the atoms of the grid, and its derivative.

Equation: a voxel's match maximises f(x) = log |<d(x), z>| - log |d(x)|, so it solves grad f = 0.

Idea: one Newton step from the best atom solves that, given the `derivatives` of d and of <d, z>.
Differentiating the equation, and not the search, gives the match's derivative.

Reference implementation: `physics.matching.match` on an ever finer grid, and finite differences.
"""

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.values import Array

_compile = compiled(fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")


@_compile
def newton(inner: Array, derivatives: Array, atoms: Array, low: Array, high: Array) -> tuple:
    """(n_pairs, 3): the step (dx1, dx2) to each pair's summit, and f there. Then a record.

    `inner` is (n_pairs, 6, 2). `atoms` gives each pair's row in `derivatives`, and in the bounds
    on the step, `low` and `high`, which are (n_atoms, 2).
    """
    log_inner, log_derivatives = _log_length(inner), _log_length(derivatives)
    f = np.empty_like(log_inner)
    for i in range(len(f)):
        for m in range(6):
            f[i, m] = log_inner[i, m] - log_derivatives[atoms[i], m]
    tops = _summits(f, atoms, low, high)
    return tops, (inner, derivatives, atoms, low, high, log_inner, log_derivatives, f, tops)


@_compile
def newton_backward(upstream: Array, record: tuple) -> tuple[Array, Array]:
    """d/d(inner) and d/d(derivatives), given d/d(the result of `newton`) and its record."""
    inner, derivatives, atoms, low, high, log_inner, log_derivatives, f, tops = record
    by_f = _summits_backward(upstream, f, atoms, low, high, tops)
    by_log_derivatives = 0 * log_derivatives
    for i in range(len(f)):
        for m in range(6):
            by_log_derivatives[atoms[i], m] -= by_f[i, m]
    by_inner = _log_length_backward(by_f, inner, log_inner)
    return by_inner, _log_length_backward(by_log_derivatives, derivatives, log_derivatives)


@_compile
def _log_length(derivatives: Array) -> Array:
    """(n, 6): log |v| and its derivatives, from those (n, 6, width) of vectors v."""
    out = np.empty((len(derivatives), 6))
    for i in range(len(derivatives)):
        n, n1, n2, n11, n12, n22 = 1e-60, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(derivatives.shape[2]):
            v = float(derivatives[i, 0, k])
            v1, v2 = float(derivatives[i, 1, k]), float(derivatives[i, 2, k])
            n, n1, n2 = n + v * v, n1 + v * v1, n2 + v * v2
            n11 += v1 * v1 + v * derivatives[i, 3, k]
            n12 += v1 * v2 + v * derivatives[i, 4, k]
            n22 += v2 * v2 + v * derivatives[i, 5, k]
        r = 1 / n
        g1, g2 = n1 * r, n2 * r
        out[i, 0], out[i, 1], out[i, 2] = 0.5 * np.log(n), g1, g2
        out[i, 3], out[i, 4] = n11 * r - 2 * g1 * g1, n12 * r - 2 * g1 * g2
        out[i, 5] = n22 * r - 2 * g2 * g2
    return out


@_compile
def _log_length_backward(upstream: Array, derivatives: Array, logs: Array) -> Array:
    """d/d(derivatives), given d/d(logs) for `logs = _log_length(derivatives)`."""
    out = np.empty_like(derivatives)
    for i in range(len(derivatives)):
        r, g1, g2 = np.exp(-2 * logs[i, 0]), logs[i, 1], logs[i, 2]
        b11, b12, b22 = upstream[i, 3], upstream[i, 4], upstream[i, 5]
        b1 = upstream[i, 1] - 4 * b11 * g1 - 2 * b12 * g2
        b2 = upstream[i, 2] - 4 * b22 * g2 - 2 * b12 * g1
        b = upstream[i, 0] - 2 * (b1 * g1 + b2 * g2 + b11 * (logs[i, 3] + 2 * g1 * g1))
        b -= 2 * (b12 * (logs[i, 4] + 2 * g1 * g2) + b22 * (logs[i, 5] + 2 * g2 * g2))
        for k in range(derivatives.shape[2]):
            v, v1, v2 = derivatives[i, 0, k], derivatives[i, 1, k], derivatives[i, 2, k]
            second = (
                b11 * derivatives[i, 3, k] + b12 * derivatives[i, 4, k] + b22 * derivatives[i, 5, k]
            )
            out[i, 0, k] = r * (b * v + b1 * v1 + b2 * v2 + second)
            out[i, 1, k] = r * (b1 * v + 2 * b11 * v1 + b12 * v2)
            out[i, 2, k] = r * (b2 * v + 2 * b22 * v2 + b12 * v1)
            out[i, 3, k], out[i, 4, k], out[i, 5, k] = r * b11 * v, r * b12 * v, r * b22 * v
    return out


@_compile
def _height(f: Array, i: int, a: float, b: float) -> float:
    along1 = a * (f[i, 1] + 0.5 * a * f[i, 3] + b * f[i, 4])
    return f[i, 0] + along1 + b * (f[i, 2] + 0.5 * b * f[i, 5])


@_compile
def _best_on_line(slope: float, curvature: float, low: float, high: float) -> float:
    if curvature < 0:
        return min(max(-slope / curvature, low), high)
    return high if slope + 0.5 * curvature * (low + high) > 0 else low


@_compile
def _summits(f: Array, atoms: Array, low: Array, high: Array) -> Array:
    """(n, 3): the step (dx1, dx2) within [low, high] to the top of each quadratic, and f there."""
    out = np.empty((len(f), 3))
    for i in range(len(f)):
        low1, low2 = low[atoms[i], 0], low[atoms[i], 1]
        high1, high2 = high[atoms[i], 0], high[atoms[i], 1]
        g1, g2, h11, h12, h22 = f[i, 1], f[i, 2], f[i, 3], f[i, 4], f[i, 5]
        determinant = h11 * h22 - h12 * h12
        a, b = (h12 * g2 - h22 * g1) / determinant, (h12 * g1 - h11 * g2) / determinant
        inside = low1 < a < high1 and low2 < b < high2
        if not (h11 < 0 and determinant > 0 and inside):
            a = b = 0.0
            for edge in (low1, high1):
                other = _best_on_line(g2 + h12 * edge, h22, low2, high2)
                if _height(f, i, edge, other) > _height(f, i, a, b):
                    a, b = edge, other
            for edge in (low2, high2):
                other = _best_on_line(g1 + h12 * edge, h11, low1, high1)
                if _height(f, i, other, edge) > _height(f, i, a, b):
                    a, b = other, edge
        out[i, 0], out[i, 1], out[i, 2] = a, b, _height(f, i, a, b)
    return out


@_compile
def _summits_backward(
    upstream: Array, f: Array, atoms: Array, low: Array, high: Array, tops: Array
) -> Array:
    """d/df, given d/d(tops) for `tops = _summits(f, ...)`. A step at its bound is fixed."""
    out = np.empty_like(f)
    for i in range(len(f)):
        a, b, h11, h12, h22 = tops[i, 0], tops[i, 1], f[i, 3], f[i, 4], f[i, 5]
        free1 = low[atoms[i], 0] < a < high[atoms[i], 0] and h11 < 0
        free2 = low[atoms[i], 1] < b < high[atoms[i], 1] and h22 < 0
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
