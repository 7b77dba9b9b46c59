"""One tissue's systematic error as a smooth function of the dictionary, with its gradient.

Equation: the mean over voxels of (matched T - true T)^2, for T1 and T2.

Idea: match between the atoms (`peaks`), and share a voxel with two peaks between them by a logistic
function of their gap. That turns each jump of a match into a slope that a search can feel.

Reference implementation: the `systematic` errors of `cost.paper.Cost`, and finite differences.
"""

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.threads import parallel_map
from mrfcore._support.values import Array
from mrfcore.fast import derivatives, peaks
from mrfcore.fast.matcher import Compressed, Matcher, Voxels
from mrfcore.fast.projection import project_backward
from mrfcore.fast.simd import LANES, WIDTH, aligned
from mrfcore.fast.subspace import RANK
from mrfcore.physics.tissues import relaxation_times

REACH = 0.3  # how far in log T a match may move from its best atom
TRUSTED = 0.08  # ...and how far before the derivatives are taken again, nearer the summit
# The scale of the logistic function, as a part of the squared angle between the two peaks' atoms.
# The gradient treats that angle as a constant.
SOFTNESS = 0.01
SLACK = 0.012  # in squared correlation: peaks further below the best are not sought


class Grid:
    """The dictionary's axes in interpolation coordinates, with weights for two derivatives."""

    def __init__(self, matcher: Matcher) -> None:
        self.matcher, dictionary = matcher, matcher.dictionary
        axes = matcher.nodes.t1, matcher.nodes.t2
        times = dictionary.t1_axis, dictionary.t2_axis
        self.x1, self.x2 = (axis.position(t) for axis, t in zip(axes, times, strict=True))
        self.weights1, weights2 = (
            np.stack([axis.weights(t, order) for order in range(3)], axis=1).astype(np.float32)
            for axis, t in zip(axes, times, strict=True)
        )
        self.weights2 = weights2.reshape(-1, weights2.shape[2])
        self.truths = relaxation_times(matcher.tissues) + [axis.offset for axis in axes]  # exp(x)
        # A cell is row * n_t2 + column on the whole grid, where T2 may exceed T1.
        self.cells = np.flatnonzero(np.arange(len(self.x2)) < dictionary.row_lengths[:, None])

    def along_t2(self, compressed: Compressed, tissue: int) -> Array:
        """What `derivatives.atom_derivatives` takes, in one tissue's subspace."""
        coefficients = compressed.subspaces[tissue]().coefficients
        padded = np.zeros((len(coefficients), derivatives.PADDED), np.float32)
        padded[:, :RANK] = coefficients
        out = aligned(len(self.weights2), WIDTH * derivatives.PADDED)
        return np.matmul(self.weights2, padded.reshape(self.weights2.shape[1], -1), out=out)


class SmoothMatch:
    """One tissue's voxels in one scene. `mean_square` is its (T1, T2) error, in s^2."""

    def __init__(self, grid: Grid, compressed: Compressed, along_t2: Array, voxels: Voxels) -> None:
        self._grid, self._group, self._along_t2, count = grid, voxels, along_t2, voxels.count
        self._series = aligned(count, 2, derivatives.PADDED)
        found, gaps = np.empty((count, 2), np.int32), np.empty(count, np.float32)

        def search(chunk: tuple[slice, Voxels]) -> None:
            part, some = chunk
            out = found[part], gaps[part]
            series, _ = grid.matcher.search(compressed, some, SLACK, True, out)
            derivatives.to_rows(series, self._series[part])

        parallel_map(search, voxels.chunks)
        # Pairs of a voxel and an atom: every voxel's best, then its second peak if it has one.
        ambiguous = np.flatnonzero(found[:, 1] >= 0)
        self._voxels = np.concatenate([np.arange(count), ambiguous])
        self._refine(grid.cells[np.concatenate([found[:, 0], found[ambiguous, 1]])])
        # On a ridge the best atom can be many steps from the summit, too far for one Newton step.
        for _ in range(2):
            if np.count_nonzero(np.abs(self._tops[:, :2]) > TRUSTED) < 0.004 * len(self._tops):
                break
            self._refine(_nearest_cells(self._places, self._atoms, self._tops, grid.x1, grid.x2))
        self._times, self._shares, self._scales = _share(
            self._tops, self._derivatives, self._x, self._atoms, ambiguous
        )
        errors = self._times - grid.truths[voxels.tissue]
        self.mean_square = self._shares @ (errors * errors) / count

    def _refine(self, cells: Array) -> None:
        """Take a Newton step for each pair, from its cell."""
        grid = self._grid
        used, self._atoms = _distinct(cells, grid.x1.size * grid.x2.size)
        self._places = np.divmod(used, len(grid.x2))
        self._derivatives = aligned(len(used), 6, derivatives.PADDED)
        derivatives.atom_derivatives(
            self._along_t2, grid.weights1, *self._places, self._derivatives
        )
        inner = np.empty((len(cells), 6, 2), np.float32)
        derivatives.inner_derivatives(
            self._series, self._voxels, self._derivatives, self._atoms, inner
        )
        self._x = np.column_stack([grid.x1[self._places[0]], grid.x2[self._places[1]]])
        low = np.maximum((grid.x1[0], grid.x2[0]) - self._x, -REACH)
        high = np.minimum((grid.x1[-1], grid.x2[-1]) - self._x, REACH)
        self._tops, self._record = peaks.newton(inner, self._derivatives, self._atoms, low, high)

    def backward(self, upstream: Array) -> tuple[Array, Array]:
        """Turn d/d(mean_square) into d/d(coefficients) and d/d(folded) of the `Subspace`."""
        grid, count = self._grid, self._group.count
        shared = self._times, self._shares, self._scales, self._voxels[count:]
        by_tops = _share_backward(upstream / count, grid.truths[self._group.tissue], *shared)
        by_inner, by_derivatives = peaks.newton_backward(by_tops, self._record)
        by_series, by_along_t2 = aligned(*self._series.shape), aligned(*self._along_t2.shape)
        pairs = self._series, self._voxels, self._derivatives, self._atoms
        derivatives.inner_derivatives_backward(by_inner, *pairs, by_series, by_derivatives)
        derivatives.atom_derivatives_backward(
            by_derivatives, grid.weights1, *self._places, by_along_t2
        )
        by_coefficients = (grid.weights2.T @ by_along_t2).reshape(-1, derivatives.PADDED)

        def unproject(chunk: tuple[slice, Voxels]) -> Array:
            part, some = chunk
            blocks = aligned(len(some.packed), RANK, 2, LANES)
            derivatives.to_blocks(by_series[part], blocks)
            return project_backward(some.packed, blocks)

        by_folded = np.sum(parallel_map(unproject, self._group.chunks), axis=0)
        return by_coefficients[:, :RANK], by_folded


@compiled
def _distinct(cells: Array, n_cells: int) -> tuple[Array, Array]:
    """`np.unique(cells, return_inverse=True)`, without sorting."""
    numbers = np.zeros(n_cells, np.int64)
    numbers[cells] = 1
    used = np.flatnonzero(numbers)
    numbers[used] = np.arange(len(used))
    return used, numbers[cells]


@compiled
def _nearest_cells(places: tuple, atoms: Array, tops: Array, x1: Array, x2: Array) -> Array:
    """The cell nearest to where each pair's step lands."""
    cells = np.zeros(len(atoms), np.int64)
    for axis, x in enumerate((x1, x2)):
        for pair in range(len(atoms)):
            i = places[axis][atoms[pair]]
            twice = 2 * (x[i] + tops[pair, axis])
            while i + 1 < len(x) and twice > x[i] + x[i + 1]:
                i += 1
            while i > 0 and twice <= x[i - 1] + x[i]:
                i -= 1
            cells[pair] = cells[pair] * len(x) + i
    return cells


@compiled(error_model="numpy")
def _share(tops: Array, derivatives: Array, x: Array, atoms: Array, ambiguous: Array) -> tuple:
    """exp(x) at each pair's summit, the pair's share of its voxel, and the logistic scales."""
    times, shares, scales = np.empty((len(tops), 2)), np.ones(len(tops)), np.empty(len(ambiguous))
    for pair in range(len(tops)):
        for axis in range(2):
            times[pair, axis] = np.exp(x[atoms[pair], axis] + tops[pair, axis])
    for i, best in enumerate(ambiguous):
        second, ab, aa, bb = len(tops) - len(ambiguous) + i, 0.0, 1e-60, 1e-60
        for k in range(derivatives.shape[2]):
            a = np.float64(derivatives[atoms[best], 0, k])
            b = np.float64(derivatives[atoms[second], 0, k])
            ab, aa, bb = ab + a * b, aa + a * a, bb + b * b
        scales[i] = SOFTNESS * (1 - ab * ab / (aa * bb)) + 1e-6
        shares[second] = 1 / (1 + np.exp((tops[best, 2] - tops[second, 2]) / scales[i]))
        shares[best] -= shares[second]
    return times, shares, scales


@compiled(error_model="numpy")
def _share_backward(
    upstream: Array, truth: Array, times: Array, shares: Array, scales: Array, ambiguous: Array
) -> Array:
    """d/d(tops), given d/d(the sum of squared errors in T1 and T2)."""
    out = np.zeros((len(times), 3))
    for axis in range(2):
        for pair in range(len(times)):
            error = times[pair, axis] - truth[axis]
            out[pair, axis] = 2 * upstream[axis] * shares[pair] * error * times[pair, axis]
        for i, best in enumerate(ambiguous):
            second = len(times) - len(ambiguous) + i
            stake = (times[second, axis] - truth[axis]) ** 2
            stake -= (times[best, axis] - truth[axis]) ** 2
            out[second, 2] += upstream[axis] * stake * shares[second] * shares[best] / scales[i]
            out[best, 2] = -out[second, 2]
    return out
