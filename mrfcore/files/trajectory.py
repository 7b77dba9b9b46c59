"""A user's own k-space trajectory, from .npy, .npz or .mat."""

from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from mrfcore.files.atomic import PathLike
from mrfcore.files.columns import option
from mrfcore.files.source import named_arrays, naming, npy_array, parsing, read_bytes
from mrfcore.limits import MAX_INTERLEAVES, MAX_TRAJECTORY_SAMPLES, check_limit
from mrfcore.physics.nufft import check_reach
from mrfcore.physics.spiral import FIELD_OF_VIEW, MATRIX, Trajectory, check_matrix
from mrfcore.values import Array, check_choice, check_count

K_UNITS = ("cycles/fov", "cycles/m", "cycles/voxel", "rad/voxel")
_WEIGHT_NAMES = ("dcf", "density", "weights", "w")


def read_trajectory(
    path: PathLike,
    k_unit: str | None = None,
    *,
    n_interleaves: int | None = None,
    matrix: int = MATRIX,
) -> Trajectory:
    """Read `k`: complex (interleaves, samples), or real with a last axis of 2, in `k_unit`.

    A single arm is rotated into `n_interleaves`. A .npz or .mat file may add density weights as
    `dcf`, in any scale; without them each sample weighs the area of its Voronoi cell.
    """
    check_matrix(matrix)
    with naming(path):
        if Path(path).suffix.lower() == ".npy":
            arrays = {"k": npy_array(read_bytes(path))}
        else:
            arrays = {name.lower(): array for name, array in named_arrays(path).items()}
        k = _positions(arrays)
        if k_unit is None:
            raise ValueError(f"its unit is not stated: pass {option('k_unit', '|'.join(K_UNITS))}")
        check_choice("k-space unit", k_unit, K_UNITS)
        k = k * (1, FIELD_OF_VIEW, matrix, matrix / (2 * np.pi))[K_UNITS.index(k_unit)]
        if not 0.2 < np.abs(k).max() / (matrix / 2) < 1.5:
            raise ValueError(
                f"in {k_unit} it reaches {np.abs(k).max():.3g} cycles per field of view, "
                f"implausible for a matrix of {matrix}: pass another {option('k_unit')}"
            )
        k = _interleave(k, n_interleaves)
        check_reach(Trajectory(k, np.ones(k.shape)), matrix)
        given = next((arrays[name] for name in _WEIGHT_NAMES if name in arrays), None)
        with parsing("a trajectory that covers an area"):
            if given is None:
                return Trajectory(k, voronoi_areas(k))
            covered = ConvexHull(np.column_stack([k.real.ravel(), k.imag.ravel()])).volume
        given = given.T if given.shape == k.T.shape != k.shape else given
        if given.squeeze().shape not in (k.shape, k.shape[1:]) or given.dtype.kind not in "iuf":
            raise ValueError(f"its density weights {given.shape} do not fit k {k.shape}")
        weights = Trajectory(k, np.broadcast_to(given.squeeze(), k.shape)).area
        return Trajectory(k, weights * (covered / weights.sum()))


def voronoi_areas(k: Array) -> Array:
    """The area nearest to each sample. Samples at one place share theirs."""
    places, which, counts = np.unique(k.round(4), return_inverse=True, return_counts=True)
    # A ring of guards, one sample spacing outside the hull, closes the outer cells.
    hull = places[ConvexHull(np.column_stack([places.real, places.imag])).vertices]
    along = np.r_[0, np.cumsum(np.abs(np.roll(hull, -1) - hull))]
    ring = np.interp(np.arange(0, along[-1], 0.5), along, np.r_[hull, hull[0]])
    points = np.r_[places, ring + np.exp(1j * np.angle(ring - hull.mean()))]
    triangles = Delaunay(np.column_stack([points.real, points.imag])).simplices
    areas = np.zeros(points.size)
    for turn in range(3):
        apex, a, b = np.roll(triangles, turn, axis=1).T
        product = (points[a] - points[apex]).conj() * (points[b] - points[apex])
        cotangent = product.real / np.maximum(np.abs(product.imag), 1e-12)
        share = cotangent * np.abs(points[a] - points[b]) ** 2 / 8
        areas += np.bincount(a, share, points.size) + np.bincount(b, share, points.size)
    return (areas[: places.size].clip(min=0) / counts)[which].reshape(k.shape)


def _positions(arrays: dict[str, Array]) -> Array:
    if "kx" in arrays and "ky" in arrays:
        arrays = {"k": np.stack([arrays["kx"], arrays["ky"]], axis=-1)}
    if "k" not in arrays:
        raise ValueError(
            f"it has no variable k, or kx and ky, only: {', '.join(list(arrays)[:12])}"
        )
    k = arrays["k"].squeeze()
    if k.dtype.kind in "iuf" and k.ndim > 1 and k.shape[-1] == 2:
        k = k[..., 0] + 1j * k[..., 1]
    if k.dtype.kind != "c" or k.ndim not in (1, 2) or k.size < 3 or not np.isfinite(k).all():
        raise ValueError(
            "k must be finite, and complex (interleaves, samples) or real with a last axis of 2, "
            f"not {k.dtype} {k.shape}"
        )
    return np.atleast_2d(k).astype(np.complex128)


def _interleave(k: Array, count: int | None) -> Array:
    if count is None:
        if len(k) == 1 or len(k) > k.shape[1]:
            raise ValueError(
                f"its shape is {k.shape}, and (interleaves, samples) is expected: "
                f"to rotate one arm or to transpose, pass {option('n_interleaves')}"
            )
        return k
    check_count("the number of interleaves", count)
    check_limit("interleaves", count, MAX_INTERLEAVES)
    if len(k) == 1:
        check_limit("trajectory samples", count * k.size, MAX_TRAJECTORY_SAMPLES)
        return k * np.exp(2j * np.pi * np.arange(count) / count)[:, None]
    if count not in k.shape:
        raise ValueError(f"its shape is {k.shape}, so it does not have {count} interleaves")
    return k if len(k) == count else k.T
