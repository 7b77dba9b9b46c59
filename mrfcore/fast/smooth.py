"""One tissue's systematic error as a smooth function of the node signals, with its gradient."""

import numpy as np
from scipy.special import expit

from mrfcore.fast import peaks
from mrfcore.fast.lanes import WIDTH, aligned
from mrfcore.fast.matcher import Compressed, Matcher
from mrfcore.fast.projection import project_backward
from mrfcore.physics.matching import normalise
from mrfcore.physics.tissues import relaxation_times
from mrfcore.values import Array

REACH = 0.3  # how far in log T a match may move from its best atom
TRUSTED = 0.08  # ...and how far before the jet is taken again, nearer the summit
# A voxel is shared between its two highest peaks by a logistic function of their gap in log
# correlation. That turns the jump to a far atom into a slope that a search can feel. Its scale is
# this part of the squared angle between the two atoms, which the gradient treats as a constant.
SOFTNESS = 0.01
SLACK = 0.012  # in squared correlation: rivals further behind than this are not sought


class Grid:
    """The dictionary's axes in interpolation coordinates, with weights for two derivatives."""

    def __init__(self, matcher: Matcher) -> None:
        self.matcher = matcher
        axes = matcher.nodes.t1, matcher.nodes.t2
        times = matcher.dictionary.t1_axis, matcher.dictionary.t2_axis
        self.x1, self.x2 = (axis.position(t) for axis, t in zip(axes, times, strict=True))
        self.weights1, self.weights2 = (
            np.stack([axis.weights(t, order) for order in range(3)], axis=1).astype(np.float32)
            for axis, t in zip(axes, times, strict=True)
        )
        self.offsets = np.array([axis.offset for axis in axes])


class SmoothTissue:
    """One sequence and one tissue. Add each scene, then collect the gradient."""

    def __init__(self, grid: Grid, compressed: Compressed, tissue: int, arms: Array) -> None:
        self.grid, self.compressed, self.tissue, self.arms = grid, compressed, tissue, arms
        self.subspace = compressed.subspaces[tissue]
        self._along_t2 = grid.weights2.reshape(-1, grid.weights2.shape[2])
        partial = self._along_t2 @ self.subspace.coefficients.reshape(self._along_t2.shape[1], -1)
        self.partial = partial.reshape(len(grid.x2), 3, WIDTH, -1)
        self.by_partial = np.zeros_like(self.partial)
        self.by_basis = np.zeros(self.subspace.basis.shape)
        self.by_tissue_signals = np.zeros(compressed.tissue_signals.shape)

    def node_gradient(self) -> Array:
        """d/d(node signals) through this tissue's dictionary, the turn of its basis included."""
        sub = self.subspace
        by_coefficients = self._along_t2.T @ self.by_partial.reshape(len(self._along_t2), -1)
        # The basis is signals.T @ mix, for the mix of nodes below. Only a change out of its own
        # span matters, since a rotation within the span cannot alter a match.
        samples = sub.sample_scale[:, None] * (sub.sample_weights @ sub.coefficients)
        energies = (samples**2).sum(axis=0)
        mix = sub.sample_weights.T @ (sub.sample_scale[:, None] * samples)
        mix /= energies + 1e-14 * energies[0]
        outwards = self.by_basis - sub.basis @ (sub.basis.T @ self.by_basis)
        left = np.hstack([sub.basis, outwards], dtype=np.float32)
        right = np.hstack([by_coefficients.reshape(len(mix), -1), mix], dtype=np.float32)
        return left @ right.T


class SmoothMatch:
    """One tissue's voxels in one scene. `mean_square` is its (T1, T2) error, in s^2."""

    def __init__(self, owner: SmoothTissue, packed: Array, count: int) -> None:
        grid, matcher = owner.grid, owner.grid.matcher
        self._owner, self._packed, self._count = owner, packed, count
        series, slots, _ = matcher.peaks(owner.compressed, owner.tissue, packed, owner.arms, SLACK)
        self._series = np.ascontiguousarray(series.transpose(0, 3, 2, 1)).reshape(
            -1, 2, series.shape[1]
        )
        # Pairs of a voxel and an atom: every voxel's best, then the rivals of those that have one.
        self._contested = np.flatnonzero(slots[1, :count] >= 0)
        self._voxels = np.r_[:count, self._contested]
        chosen = np.r_[slots[0, :count].clip(min=0), slots[1, self._contested]]
        x = self._refine(matcher.tiling.row[chosen], matcher.tiling.column[chosen])
        # On a ridge the best atom can be many steps from the summit, too far for its jet.
        for _ in range(2):
            if np.mean(np.abs(self._tops[:, :2]) > TRUSTED) < 0.002:
                break
            x = self._refine(_nearest(grid.x1, x[:, 0]), _nearest(grid.x2, x[:, 1]))

        self._slopes = np.exp(x)  # dT/dx
        truth = relaxation_times(matcher.tissues)[owner.tissue]
        self._errors = self._slopes - (grid.offsets + truth)
        self._shares = np.ones(self._voxels.size)
        gaps = self._tops[count:, 2] - self._tops[self._contested, 2]
        units = normalise(self._jets[:, 0].astype(np.float64))
        cosines = (units[self._atoms[count:]] * units[self._atoms[self._contested]]).sum(axis=1)
        self._scales = SOFTNESS * (1 - cosines**2) + 1e-6
        self._shares[count:] = expit(gaps / self._scales)
        self._shares[self._contested] -= self._shares[count:]
        self.mean_square = self._shares @ self._errors**2 / count

    def _refine(self, rows: Array, columns: Array) -> Array:
        """Take a Newton step for each pair from these atoms, and return where it lands."""
        grid = self._owner.grid
        chosen = rows * len(grid.x2) + columns
        used = np.bincount(chosen) > 0
        self._atoms = (np.cumsum(used) - 1)[chosen]
        self._places = np.divmod(np.flatnonzero(used), len(grid.x2))
        self._jets = peaks.atom_jets(self._owner.partial, grid.weights1, *self._places)
        self._inner = peaks.inner_jets(self._series, self._voxels, self._jets, self._atoms)
        self._log_jets, self._log_inner = map(peaks.log_length, (self._jets, self._inner))
        x = np.column_stack([grid.x1[self._places[0]], grid.x2[self._places[1]]])
        low = np.maximum((grid.x1[0], grid.x2[0]) - x, -REACH)
        high = np.minimum((grid.x1[-1], grid.x2[-1]) - x, REACH)
        logs, low, high, x = (a.take(self._atoms, axis=0) for a in (self._log_jets, low, high, x))
        self._problem = self._log_inner - logs, low, high
        self._tops = peaks.summits(*self._problem)
        return x + self._tops[:, :2]

    def backward(self, upstream: Array) -> None:
        """Add the effect of d/d(mean_square) to the owner's gradients."""
        owner, count, contested = self._owner, self._count, self._contested
        by_tops = np.zeros_like(self._tops)
        by_tops[:, :2] = self._errors * self._slopes * np.outer(self._shares, 2 * upstream / count)
        stakes = (self._errors[count:] ** 2 - self._errors[contested] ** 2) @ upstream / count
        by_tops[count:, 2] = stakes * self._shares[count:] * self._shares[contested] / self._scales
        by_tops[contested, 2] = -by_tops[count:, 2]

        by_f = peaks.summits_backward(by_tops, *self._problem, self._tops)
        by_inner = peaks.log_length_backward(by_f, self._inner, self._log_inner)
        by_series, by_jets = peaks.inner_jets_backward(
            by_inner, self._series, self._voxels, self._jets, self._atoms
        )
        by_log_jets = -np.column_stack([np.bincount(self._atoms, column) for column in by_f.T])
        by_jets += peaks.log_length_backward(by_log_jets, self._jets, self._log_jets)
        peaks.atom_jets_backward(by_jets, owner.grid.weights1, *self._places, owner.by_partial)

        rank = by_series.shape[2]
        blocks = aligned(len(self._packed), rank, 2, WIDTH)
        blocks[:] = by_series.reshape(-1, WIDTH, 2, rank).transpose(0, 3, 2, 1)
        by_basis, by_signals = project_backward(
            self._packed, owner.subspace.basis, owner.compressed.tissue_signals, owner.arms, blocks
        )
        owner.by_basis += by_basis
        owner.by_tissue_signals += by_signals


def _nearest(axis: Array, x: Array) -> Array:
    return np.searchsorted((axis[1:] + axis[:-1]) / 2, x)
