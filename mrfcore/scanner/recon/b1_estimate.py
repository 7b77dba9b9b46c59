"""B1 from the data: the smooth field under which the voxels best fit single tissues."""

import warnings

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline

from mrfcore._support.values import Array
from mrfcore.physics.matching import normalise
from mrfcore.physics.tissues import PAPER_TISSUES
from mrfcore.scanner.images.maps import typical_size
from mrfcore.scanner.recon.atoms import Atoms

B1_RANGE = (0.6, 1.4)
_STEP = 0.05
_SPACING = 0.003  # metres between the voxels that are looked at
_WINDOW = 0.0094  # metres
_KNOTS = 0.025  # metres
_WEAK_CONTRAST = 0.2


def b1_contrast(atoms: Atoms) -> float:
    """The share of the signal that a unit of B1 changes, and that m0, T1 and T2 cannot mimic.

    It is the lesser of white and grey matter's, at the nominal flip angle.
    """
    at = [(np.log(tissue.t1), np.log(tissue.t2), 1.0) for tissue in PAPER_TISSUES[:2]]
    atom, *slopes = (atoms.spline(at, nu=nu) for nu in np.eye(4, 3, -1, dtype=int))
    columns = np.stack([1j * atom, atom, *slopes], axis=-1)
    triangle = np.asarray(np.linalg.qr(np.concatenate([columns.real, columns.imag], axis=1), "r"))
    return float(np.abs(triangle[:, -1, -1] / triangle[:, 0, 0]).min())


def warn_if_unsure(b1: Array, images: Array, atoms: Atoms, name: str) -> None:
    """Warn if the program `name` can hardly tell B1, or if the estimate is at its limits."""
    if (contrast := b1_contrast(atoms)) < _WEAK_CONTRAST:
        warnings.warn(
            f"{name} can hardly tell B1 from T1 and T2: an error of 0.1 in B1 leaves only "
            f"{contrast / 10:.1%} of the signal unexplained, so the estimate and T2 may be far "
            "off. Pass a measured B1 map",
            stacklevel=3,
        )
    size = np.linalg.norm(images, axis=0)
    stuck = np.isin(b1[size > 0.4 * typical_size(size)], B1_RANGE).mean()
    if stuck > 0.05:
        low, high = B1_RANGE
        text = f"B1 is estimated within {low} to {high}, and is at a limit in {stuck:.0%}"
        warnings.warn(f"{text} of the object. Pass a measured B1 map", stacklevel=3)


def estimate_b1(images: Array, atoms: Atoms, voxel: float, *, refine: bool = True) -> Array:
    """(n, m): B1 under coefficient images (rank, n, m), whose voxels are `voxel` metres wide.

    Each voxel is matched at every B1. The first estimate is the B1 with the least misfit in a
    Gaussian window. To `refine` it, a spline is fitted that heeds only voxels that fit one tissue
    well, since a mixture with fluid looks like another B1.
    """
    stride = max(int(_SPACING / voxel), 1)
    coarse = images[:, ::stride, ::stride]
    size = np.linalg.norm(coarse, axis=0)
    used = size > 0.4 * typical_size(size)
    series, values = normalise(coarse[:, used].T), np.arange(B1_RANGE[0], B1_RANGE[1] + 0.01, _STEP)
    every = np.tile(series, (len(values), 1)), values.repeat(len(series))
    misfits = atoms.match(*every, n_steps=2).misfit.reshape(len(values), -1)

    pooled = np.zeros((len(values), *used.shape))
    pooled[:, used] = np.log(misfits + np.median(misfits.min(0)) + 1e-9) if refine else misfits
    pooled = ndimage.gaussian_filter(pooled, _WINDOW / (stride * voxel), axes=(1, 2))[:, used]
    b1 = values[pooled.argmin(axis=0)]
    slope, curvature = _parabola(pooled, values, b1)[1:]
    b1 -= (slope / np.maximum(curvature, 1e-30)).clip(-_STEP, _STEP)
    if refine:
        places = np.array(np.nonzero(used)) * stride
        return _spline(misfits, values, b1, places, images.shape[1:], voxel).clip(*B1_RANGE)
    field = np.zeros(used.shape)
    field[used] = b1.clip(*B1_RANGE)
    field = field[tuple(ndimage.distance_transform_edt(~used, None, False, True))]
    grid = np.indices(images.shape[1:]) / stride
    return ndimage.map_coordinates(field, grid, order=1, mode="nearest")


def _parabola(misfits: Array, values: Array, b1: Array) -> tuple[Array, Array, Array]:
    """Each voxel's misfit at its `b1`, with its slope and curvature there."""
    middle = np.rint((b1 - values[0]) / _STEP).astype(int).clip(1, len(values) - 2)
    low, mid, high = (misfits[middle + i, np.arange(len(b1))] for i in (-1, 0, 1))
    slope, curvature = (high - low) / (2 * _STEP), (high - 2 * mid + low) / _STEP**2
    away = b1 - values[middle]
    return mid + away * (slope + curvature * away / 2), slope + curvature * away, curvature


def _spline(
    misfits: Array, values: Array, b1: Array, places: Array, shape: tuple[int, ...], voxel: float
) -> Array:
    """Reweighted Newton steps on a cubic spline, whose third differences are penalised."""
    axes = []
    for n in shape:
        count = int(np.ceil(n * voxel / _KNOTS))
        knots = np.arange(-3, count + 4) * (n / count)
        axes.append(BSpline.design_matrix(np.arange(n), knots, 3).toarray())
    design = (axes[0][places[0], :, None] * axes[1][places[1], None]).reshape(len(b1), -1)
    sizes = [axis.shape[1] for axis in axes]
    differences = [
        np.kron(np.diff(np.eye(sizes[0]), i, axis=0), np.diff(np.eye(sizes[1]), 3 - i, axis=0))
        for i in range(4)
    ]
    roughness = sum(n * d.T @ d for n, d in zip((1, 3, 3, 1), differences, strict=True))
    roughness += 1e-6 * np.eye(sizes[0] * sizes[1])
    weights, target = np.ones(len(b1)), b1
    for _ in range(10):
        weighted = design.T * (weights * design.shape[1] / weights.sum())
        matrix = weighted @ design + 0.05 * roughness
        coefficients = np.linalg.solve(matrix, weighted @ (target - 1))
        b1 = (1 + design @ coefficients).clip(*B1_RANGE)
        misfit, slope, curvature = _parabola(misfits, values, b1)
        curvature = np.maximum(curvature, max(np.median(curvature), 1e-12))
        trust = 1 / (misfit.clip(0) + max(np.percentile(misfit, 25), 1e-9))
        weights, target = trust * curvature, b1 - (slope / curvature).clip(-0.1, 0.1)
    return 1 + axes[0] @ coefficients.reshape(sizes) @ axes[1].T
