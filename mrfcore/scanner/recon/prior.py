"""The regulariser: neighbours differ only in the ways that the differences around them do.

A step between two tissues moves all the coefficients together, along one direction. Noise and
aliasing have no such direction. So each difference d between neighbouring voxels pays

    d' (I + C / e^2)^-1 d,

where C is the mean of d d' around it in the last estimate. In flat regions this smooths every
coefficient. Across an edge that stands above e, the edge's own direction is free, and so it keeps
its height and sharpness. Real and imaginary parts count as separate coefficients.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from mrfcore.compiled import compiled
from mrfcore.values import Array


def edge_weights(images: Array, edge: float, width: float) -> Array:
    """(2, n, size, size, m): (I + C / edge^2)^-1 for the differences along each axis.

    `images` is (rank, n, m), and `width` is that of the Gaussian window of C, in voxels.
    """
    parts = np.concatenate([images.real, images.imag]) / np.float32(edge)
    steps = np.stack([np.diff(parts, axis=a, append=np.take(parts, [-1], a)) for a in (1, 2)])
    rows, columns = np.tril_indices(len(parts))
    products = steps[:, rows] * steps[:, columns]
    around = ndimage.gaussian_filter(products.mean(axis=0), width, axes=(1, 2), truncate=2.5)
    return np.stack([_inverses(around, len(parts))] * 2)


def penalty_operator(weights: Array, strength: float) -> Callable[[Array], Array]:
    """The gradient of half the penalty times `strength`, as a function of the images."""

    def apply(images: Array) -> Array:
        parts = _pull(weights, np.concatenate([images.real, images.imag]) * np.float32(strength))
        return parts[: len(images)] + 1j * parts[len(images) :]

    return apply


@compiled(fastmath=True, error_model="numpy")
def _inverses(lower: Array, size: int) -> Array:
    """(n, size, size, m): (I + C)^-1 by Gauss-Jordan, from the lower triangles of C."""
    _, n, m = lower.shape
    out = np.empty((n, size, size, m), np.float32)
    a, factor = np.empty((size, size, m)), np.empty(m)
    for i in range(n):
        for r in range(size):
            for s in range(r + 1):
                for j in range(m):
                    a[r, s, j] = a[s, r, j] = lower[r * (r + 1) // 2 + s, i, j] + (r == s)
        for pivot in range(size):
            for j in range(m):
                factor[j], a[pivot, pivot, j] = 1 / a[pivot, pivot, j], 1
            for s in range(size):
                for j in range(m):
                    a[pivot, s, j] *= factor[j]
            for r in range(size):
                if r != pivot:
                    for j in range(m):
                        factor[j], a[r, pivot, j] = a[r, pivot, j], 0
                    for s in range(size):
                        row, pivots = a[r, s], a[pivot, s]
                        for j in range(m):
                            row[j] -= factor[j] * pivots[j]
        for r in range(size):
            for s in range(size):
                for j in range(m):
                    out[i, r, s, j] = a[r, s, j]
    return out


@compiled(fastmath=True)
def _pull(weights: Array, parts: Array) -> Array:
    """D' W D applied to real images (size, n, m), where D takes differences along both axes."""
    size, n, m = parts.shape
    out = np.zeros_like(parts)
    step, force = np.empty((size, m), np.float32), np.empty(m, np.float32)
    for axis in range(2):
        down, right = 1 - axis, axis
        for i in range(n - down):
            for s in range(size):
                here, there = parts[s, i], parts[s, i + down, right:]
                for j in range(m - right):
                    step[s, j] = there[j] - here[j]
            for r in range(size):
                force[:] = 0
                for s in range(size):
                    for j in range(m - right):
                        force[j] += weights[axis, i, r, s, j] * step[s, j]
                here, there = out[r, i], out[r, i + down, right:]
                for j in range(m - right):
                    here[j] -= force[j]
                for j in range(m - right):
                    there[j] += force[j]
    return out
