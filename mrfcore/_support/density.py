"""Density compensation: the area of k-space that each sample stands for.

Positions are complex (n_interleaves, n_samples), in cycles per field of view.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, Delaunay

from mrfcore._support.values import Array


def sample_areas(k: Array, acquired: Array) -> Array:
    """For a reconstruction, where samples lie too close for Voronoi cells to be quick or smooth.

    Samples that were not `acquired`, such as padding, get no area.
    """
    return acquired * (_annulus_areas(k) if _are_rotations(k) else _pipe_menon_areas(k, acquired))


def voronoi_areas(k: Array) -> Array:
    """The area nearest to each sample. Samples at one place share theirs."""
    places, which, counts = np.unique(k.round(4), return_inverse=True, return_counts=True)
    # A ring of guards, one sample spacing outside the hull, closes the outer cells.
    hull = places[ConvexHull(np.column_stack([places.real, places.imag])).vertices]
    along = np.r_[0, np.cumsum(np.abs(np.roll(hull, -1) - hull))]
    guards = np.interp(np.arange(0, along[-1], 0.5), along, np.r_[hull, hull[0]])
    points = np.r_[places, guards + np.exp(1j * np.angle(guards - hull.mean()))]
    triangles = Delaunay(np.column_stack([points.real, points.imag])).simplices
    areas = np.zeros(points.size)
    for turn in range(3):
        apex, a, b = np.roll(triangles, turn, axis=1).T
        product = (points[a] - points[apex]).conj() * (points[b] - points[apex])
        cotangent = product.real / np.maximum(np.abs(product.imag), 1e-12)
        share = cotangent * np.abs(points[a] - points[b]) ** 2 / 8
        areas += np.bincount(a, share, points.size) + np.bincount(b, share, points.size)
    return (areas[: places.size].clip(min=0) / counts)[which].reshape(k.shape)


def _are_rotations(k: Array) -> bool:
    """Whether the interleaves cross every radius alike, as spirals and spokes do."""
    radius = np.abs(k)
    travel = np.abs(np.diff(radius[0])).sum() / max(radius.max(), 1e-9)
    slack = 0.5 + 0.03 * radius  # real gradients differ a little between their axes
    once_or_twice = min(abs(travel - 1), abs(travel - 2)) < 0.05
    return bool(once_or_twice and (np.abs(radius - radius.mean(axis=0)) < slack).all())


def _annulus_areas(k: Array) -> Array:
    """Each sample's share of the annulus that reaches halfway to the previous and the next one."""
    radius = np.abs(k)
    middles = np.abs(k[:, 1:] + k[:, :-1]) / 2
    edges = np.column_stack([radius[:, 0], middles, radius[:, -1]])
    area = np.abs(radius**2 - edges[:, :-1] ** 2) + np.abs(edges[:, 1:] ** 2 - radius**2)
    return area * (np.pi * radius.max() ** 2 / area.sum())


def _pipe_menon_areas(k: Array, acquired: Array) -> Array:
    """For any other trajectory: Pipe and Menon's iteration, area <- area / (area * kernel)."""
    fine = 4
    size = 2 * fine * (int(np.abs(k).max()) + 4)
    x, y = (np.rint(part * fine).astype(int) + size // 2 for part in (k.real, k.imag))
    cells, area = x * size + y, acquired * 1.0
    for _ in range(8):
        crowd = np.bincount(cells.ravel(), area.ravel(), size**2).reshape(size, size)
        crowd = ndimage.gaussian_filter(crowd, 0.6 * fine, mode="constant") * fine**2
        area /= np.maximum(crowd.ravel()[cells], 1e-12)
    return area
