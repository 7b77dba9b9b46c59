"""Where the readouts sample k-space: the distinct arms, and the area of each sample."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from mrfcore.limits import MAX_MATRIX, check_limit
from mrfcore.scanner.program import Program
from mrfcore.values import Array

_SAME = 0.01  # arms closer than this, in cycles per field of view, are one arm


def nominal_paths(program: Program) -> list[Array]:
    """For each readout, kx + i ky in 1/m. Readouts on one path share one array."""
    distinct = {id(k): k for k in program.k}
    paths = {key: k[:, 0] + 1j * k[:, 1] for key, k in distinct.items()}
    every = np.concatenate(list(distinct.values()))
    spans = np.ptp(every, axis=0)
    if spans[:2].min() <= 0.01 * spans.max() or spans[2] > 0.05 * spans[:2].max():
        raise ValueError(
            f"{program.name} does not encode one slice along x and y: its readouts span "
            f"{spans[0]:.0f}, {spans[1]:.0f} and {spans[2]:.0f} cycles/m along x, y and z"
        )
    return [paths[id(k)] for k in program.k]


def stated_field_of_view(program: Program) -> float | None:
    """The longer side of the program's field of view in metres, if it states one."""
    return max(program.field_of_view[:2]) if program.field_of_view else None


def resolved_matrix(paths: Iterable[Array], field_of_view: float) -> int:
    """The even matrix that holds `paths`, in 1/m, over a field of view in metres."""
    reach = max(max(np.abs(k.real).max(), np.abs(k.imag).max()) for k in paths) * field_of_view
    matrix = max(2 * int(np.ceil(reach - 0.25)), 8)
    check_limit("voxels along a side of the matrix", matrix, MAX_MATRIX)
    return matrix


@dataclass(frozen=True, eq=False)
class Sampling:
    """Readout t follows arm `arm[t]`.

    `k` is complex (n_arms, n_samples), in cycles per field of view, with its real part along image
    axis 0. `area` is the k-space that each sample stands for when all arms are combined. It is
    zero beyond the matrix, and past the end of an arm that is shorter than the others.
    """

    k: Array
    area: Array
    arm: Array
    matrix: int

    @classmethod
    def of(cls, paths: Iterable[Array], matrix: int) -> "Sampling":
        """From the path of each readout, complex and in cycles per field of view."""
        arms, arm = distinct_arms(paths, _SAME)
        lengths = np.array([len(path) for path in arms])
        k = np.array([np.pad(path, (0, lengths.max() - len(path)), "edge") for path in arms])
        played = np.arange(k.shape[1]) < lengths[:, None]
        area = _ring_areas(k) if _are_rotations(k) else _crowding_areas(k, played)
        inside = np.maximum(np.abs(k.real), np.abs(k.imag)) <= matrix / 2 + 0.5
        return cls(k, area * played * inside, arm, matrix)

    @property
    def weights(self) -> Array:
        """(n_arms, n_samples): they grid one arm to an image whose mean over arms is the object."""
        return self.area * (len(self.k) / self.matrix**2)

    @property
    def noise_gain(self) -> float:
        """The noise in one readout's gridded image, for noise of 1 in its samples."""
        return float(np.sqrt((self.weights**2).sum(axis=1)[self.arm].mean()))

    def readouts_of_arms(self) -> list[Array]:
        """For each arm, the indices of the readouts that follow it."""
        order = np.argsort(self.arm, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.arm))[:-1])

    def plan(self, kind: int, shape: tuple[int, ...], scale: int | None = None) -> Any:
        """A one-thread finufft plan between all samples and an image with its centre at shape / 2.

        Kind 2 sums image(x) exp(-2 pi i k.x / scale), and kind 1 is its adjoint. `scale` is the
        number of voxels across the field of view, by default the matrix.
        """
        import finufft  # slow to import

        sign = 1 if kind == 1 else -1
        plan = finufft.Plan(kind, shape, eps=1e-4, isign=sign, dtype="complex64", nthreads=1)
        angles = self.k.ravel() * (2 * np.pi / (scale or self.matrix))
        plan.setpts(angles.real.astype(np.float32), angles.imag.astype(np.float32))
        return plan


def distinct_arms(paths: Iterable[Array], tolerance: float) -> tuple[list[Array], Array]:
    """The paths that differ by more than `tolerance`, and for each path which of them it is."""
    arms: list[Array] = []
    ends = np.empty(0, complex)
    arm = []
    for path in paths:
        near = np.flatnonzero(np.abs(ends - path[-1]) < tolerance)
        alike = (j for j in near if len(arms[j]) == len(path))
        same = (j for j in alike if np.abs(arms[j] - path).max() < tolerance)
        arm.append(next(same, len(arms)))
        if arm[-1] == len(arms):
            arms.append(np.asarray(path, complex))
            ends = np.append(ends, path[-1])
    return arms, np.array(arm)


def _are_rotations(k: Array) -> bool:
    """Whether the arms cross every ring alike, as spirals and spokes do."""
    radius = np.abs(k)
    travel = np.abs(np.diff(radius[0])).sum() / max(radius.max(), 1e-9)
    once_or_twice = min(abs(travel - 1), abs(travel - 2)) < 0.05
    return bool(once_or_twice and np.abs(radius - radius.mean(axis=0)).max() < 0.5)


def _ring_areas(k: Array) -> Array:
    """Each sample's share of the ring that reaches halfway to its neighbours along the arm."""
    radius = np.abs(k)
    middles = np.abs(k[:, 1:] + k[:, :-1]) / 2
    edges = np.column_stack([radius[:, 0], middles, radius[:, -1]])
    area = np.abs(radius**2 - edges[:, :-1] ** 2) + np.abs(edges[:, 1:] ** 2 - radius**2)
    return area * (np.pi * radius.max() ** 2 / area.sum())


def _crowding_areas(k: Array, played: Array) -> Array:
    """For any other trajectory: Pipe and Menon's iteration, area <- area / (area * kernel)."""
    fine = 4
    size = 2 * fine * (int(np.abs(k).max()) + 4)
    x, y = (np.rint(part * fine).astype(int) + size // 2 for part in (k.real, k.imag))
    cells, area = x * size + y, played * 1.0
    for _ in range(8):
        crowd = np.bincount(cells.ravel(), area.ravel(), size**2).reshape(size, size)
        crowd = ndimage.gaussian_filter(crowd, 0.6 * fine, mode="constant") * fine**2
        area /= np.maximum(crowd.ravel()[cells], 1e-12)
    return area
