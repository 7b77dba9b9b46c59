"""Where the readouts sample k-space: the distinct interleaves, and the area of each sample."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mrfcore._support.density import sample_areas
from mrfcore._support.limits import MAX_MATRIX, check_limit
from mrfcore._support.nufft import Nufft
from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.program import Program

_SAME = 0.01  # interleaves closer than this, in cycles per field of view, are one interleaf
_SAME_TIME = 20e-6  # in which fat turns by 3 degrees at 3 T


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
    """Readout t follows interleaf `interleaf[t]`.

    `k` is complex (n_interleaves, n_samples), in cycles per field of view, with its real part along
    image axis 0. `area` is the k-space that each sample stands for when all interleaves are
    combined. It is zero beyond the matrix, and past the end of an interleaf that is shorter than
    the others. `time` is that of each sample in seconds, as in `Readout.sample_times`.
    """

    k: Array
    area: Array
    interleaf: Array
    matrix: int
    time: Array

    @classmethod
    def of(
        cls, paths: Iterable[Array], times: Sequence[Array], matrix: int, *, timed: bool = False
    ) -> "Sampling":
        """From each readout's path, complex and in cycles per field of view, and sample `times`.

        Readouts on one path take the times of the first, unless they are `timed`: then those with
        other echo times count as other interleaves, as off-resonance needs.
        """
        paths = list(paths)
        keys = [
            np.r_[t[0] * (timed * _SAME / _SAME_TIME), k] for k, t in zip(paths, times, strict=True)
        ]
        interleaf = distinct_interleaves(keys, _SAME)[1]
        first = np.unique(interleaf, return_index=True)[1]
        k, time = (_padded([rows[t] for t in first]) for rows in (paths, times))
        k, lengths = k.astype(complex), np.array([len(paths[t]) for t in first])
        area = sample_areas(k, np.arange(k.shape[1]) < lengths[:, None])
        inside = np.maximum(np.abs(k.real), np.abs(k.imag)) <= matrix / 2 + 0.5
        return cls(k, area * inside, interleaf, matrix, time)

    @property
    def reach(self) -> float:
        """The largest |k|, in cycles per field of view."""
        return float(np.abs(self.k).max())

    @property
    def weights(self) -> Array:
        """(n_interleaves, n_samples): they grid one interleaf to an image whose mean over
        interleaves is the object.
        """
        return self.area * (len(self.k) / self.matrix**2)

    @property
    def noise_gain(self) -> float:
        """The noise in one readout's gridded image, for noise of 1 in its samples."""
        return float(np.sqrt((self.weights**2).sum(axis=1)[self.interleaf].mean()))

    def readouts_of_interleaves(self) -> list[Array]:
        """For each interleaf, the indices of the readouts that follow it."""
        order = np.argsort(self.interleaf, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.interleaf))[:-1])

    def nufft(self, shape: tuple[int, ...], scale: int | None = None) -> Nufft:
        """Transforms of all samples, for `scale` voxels across the field of view, or the matrix."""
        return Nufft(self.k / (scale or self.matrix), shape)


def _padded(rows: list[Array]) -> Array:
    return np.array([np.pad(row, (0, max(map(len, rows)) - len(row)), "edge") for row in rows])


def distinct_interleaves(paths: Iterable[Array], tolerance: float) -> tuple[list[Array], Array]:
    """The paths that differ by more than `tolerance`, and for each path which of them it is."""
    interleaves: list[Array] = []
    ends = np.empty(0, complex)
    interleaf = []
    for path in paths:
        near = np.flatnonzero(np.abs(ends - path[-1]) < tolerance)
        alike = (j for j in near if len(interleaves[j]) == len(path))
        same = (j for j in alike if np.abs(interleaves[j] - path).max() < tolerance)
        interleaf.append(next(same, len(interleaves)))
        if interleaf[-1] == len(interleaves):
            interleaves.append(np.asarray(path, complex))
            ends = np.append(ends, path[-1])
    return interleaves, np.array(interleaf)
