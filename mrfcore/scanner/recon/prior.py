"""The regulariser: an edge-preserving penalty, weighted by the local structure tensor.

A step between two tissues moves all the coefficients together, along one direction. Noise and
aliasing have no such direction. So each difference d between neighbouring voxels pays

    d' (I + C / e^2)^-1 d,

where C is the mean of d d' over two differences at a right angle, in the last estimate. In flat
regions this smooths every coefficient. Across an edge that stands above e, the edge's own direction
is free, and so it keeps its height and sharpness. The ringing beside it does not share that
freedom. The penalty is the mean over the four right angles at each voxel, so that it favours no
side. Real and imaginary parts count as separate coefficients.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from mrfcore._support.values import Array

_CORNERS = tuple(product((slice(None, -1), slice(1, None)), repeat=2))


def penalty(estimate: Array, edge: float, strength: float) -> Callable[[Array], Array]:
    """The gradient of half the penalty times `strength`, as a function of images (rank, n, m).

    C comes from the images `estimate`, and `edge` is e. By Sherman and Morrison, each inverse is
    I - u u' - v v', for two free directions u and v.
    """
    down, across = _differences(estimate / np.float32(edge * 2**0.5))
    free = []
    for rows, columns in _CORNERS:
        a, b = down[:, rows], across[:, :, columns]
        u = a / np.sqrt(1 + _dot(a, a))
        v = b - u * _dot(u, b)
        free.append((u, v / np.sqrt(1 + _dot(v, b))))

    def apply(images: Array) -> Array:
        steps = _differences(images)
        forces = [np.zeros_like(step) for step in steps]
        for (rows, columns), (u, v) in zip(_CORNERS, free, strict=True):
            places: tuple = np.s_[:, rows], np.s_[..., columns]
            for step, force, at in zip(steps, forces, places, strict=True):
                force[at] += step[at] - u * _dot(u, step[at]) - v * _dot(v, step[at])
        pull = np.diff(forces[0], axis=1) + np.diff(forces[1], axis=2)
        out = np.empty_like(images)
        out.real, out.imag = np.split(pull * np.float32(-strength / 4), 2)
        return out

    return apply


def _differences(images: Array) -> list[Array]:
    """Real (2 rank, n + 1, m) and (2 rank, n, m + 1), which are zero past the borders."""
    parts = np.concatenate([images.real, images.imag])
    ends = [(parts[:, :1], parts[:, -1:]), (parts[:, :, :1], parts[:, :, -1:])]
    return [np.diff(parts, 1, axis, *ends[axis - 1]) for axis in (1, 2)]


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("rij,rij->ij", a, b)
