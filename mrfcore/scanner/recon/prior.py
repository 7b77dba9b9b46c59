"""The regulariser: an edge-preserving penalty, weighted by the local structure tensor.

A step between two tissues moves all the coefficients together, along one direction. Noise and
aliasing have no such direction. So each difference d between neighbouring voxels pays

    d' (I + C / e^2)^-1 d,

where C is the mean of d d' around it in the last estimate. In flat regions this smooths every
coefficient. Across an edge that stands above e, the edge's own direction is free, and so it keeps
its height and sharpness. Real and imaginary parts count as separate coefficients.
"""

from collections.abc import Callable

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.values import Array

_NEIGHBOUR = 0.07  # the share of each of a voxel's four neighbours in its C


def penalty(estimate: Array, edge: float, strength: float) -> Callable[[Array], Array]:
    """The gradient of half the penalty times `strength`, as a function of images (rank, n, m).

    C comes from the images `estimate`, and `edge` is e.
    """
    parts = np.pad(_parts(estimate) / np.float32(edge), ((0, 0), (1, 2), (1, 2)), "edge")
    steps = np.stack([np.diff(parts, axis=1)[:, :, :-1], np.diff(parts, axis=2)[:, :-1]])
    weights = _weights(steps, strength)

    def apply(images: Array) -> Array:
        out = np.empty_like(images)
        out.real, out.imag = np.split(_pull(weights, _parts(images)), 2)
        return out

    return apply


def _parts(images: Array) -> Array:
    return np.concatenate([images.real, images.imag])


@compiled(fastmath=True, error_model="numpy")
def _weights(steps: Array, strength: float) -> Array:
    """(n, size, size, m): strength (I + C)^-1, from differences (2, size, n + 2, m + 2).

    C is a sum of ten outer products, so the inverse is ten updates by Sherman and Morrison.
    """
    size, n, m = steps.shape[1], steps.shape[2] - 2, steps.shape[3] - 2
    out = np.empty((n, size, size, m), np.float32)
    inverse, moved, scale = np.empty((size, size, m)), np.empty((size, m)), np.empty(m)
    for i in range(n):
        inverse[:] = 0
        for r in range(size):
            inverse[r, r] = 1
        for down, right in ((1, 1), (0, 1), (2, 1), (1, 0), (1, 2)):
            for axis in range(2):
                scale[:] = 2 / (1 - 4 * _NEIGHBOUR if down == right else _NEIGHBOUR)
                moved[:] = 0
                for s in range(size):
                    step = steps[axis, s, i + down, right:]
                    for r in range(size):
                        for j in range(m):
                            moved[r, j] += inverse[r, s, j] * step[j]
                for s in range(size):
                    step = steps[axis, s, i + down, right:]
                    for j in range(m):
                        scale[j] += moved[s, j] * step[j]
                for j in range(m):
                    scale[j] = 1 / scale[j]
                for r in range(size):
                    for s in range(size):
                        for j in range(m):
                            inverse[r, s, j] -= moved[r, j] * moved[s, j] * scale[j]
        for r in range(size):
            for s in range(size):
                for j in range(m):
                    out[i, r, s, j] = strength * inverse[r, s, j]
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
                        force[j] += weights[i, r, s, j] * step[s, j]
                here, there = out[r, i], out[r, i + down, right:]
                for j in range(m - right):
                    here[j] -= force[j]
                for j in range(m - right):
                    there[j] += force[j]
    return out
