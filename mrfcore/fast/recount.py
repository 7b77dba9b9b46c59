"""An exhaustive match for the few voxels that could move the cost.

Equation: a voxel's match is the atom d with the largest |<d, y>|^2 / |d|^2, for its series y.

Idea: one voxel that lands on a far atom can hold most of its tissue's squared error, and far atoms
are where the tissue's subspace is weakest. Such voxels meet every node without a subspace, and
those inner products are interpolated to every atom.

Reference implementation: `physics.matching.match`.
"""

from collections.abc import Callable

import numpy as np

from mrfcore._support.values import Array
from mrfcore.fast.nodes import Nodes
from mrfcore.fast.simd import (
    LANES,
    WIDTH,
    aligned,
    at_least,
    kernel,
    largest,
    load,
    load_one,
    lowest_bit,
    maximum,
    splat,
    store,
)
from mrfcore.physics.tissues import Dictionary

# A voxel's stake is the part of its tissue's squared error that is in doubt. That is what a jump to
# a close second peak would change, or a step to a neighbouring atom, or a jump to a far atom that
# scores nearly as well, where the subspace may have hidden a peak.
CLOSE = 0.004  # in squared correlation
STEP = 0.2  # of the voxel's own squared error
DOUBT = 0.05  # of that far atom's squared error, as weighted by `Probes.starts`
STAKE = 0.004  # the least that is worth a recount
MAX_RECOUNTS = 16  # voxels of one tissue in one scene, the highest stakes first


def settle(
    found: Array, gaps: Array, doubts: Array, squared_errors: Array, match: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Each voxel's atom, and their mean squared error in T1 and T2, after any recounts.

    `found` and `gaps` are from `Climber.climb`, and `doubts` from `Probes.starts`.
    `squared_errors` is (n_atoms, 2), in s^2. `match` gives the atoms of some of the voxels.
    """
    stakes, best = np.empty(len(found), np.float32), found[:, 0]
    count, sums = _stakes(found, gaps, doubts, squared_errors, stakes)
    if count:
        voxels = np.flatnonzero(stakes > 0)
        voxels = voxels[np.argsort(-stakes[voxels], kind="stable")[:MAX_RECOUNTS]]
        best[voxels] = match(voxels)
        sums = _add_up(best, squared_errors)
    return best, np.divide(sums, len(best))


class Recounter:
    """Interpolation to every atom, with 16 values of T1 in one SIMD vector."""

    def __init__(self, dictionary: Dictionary, nodes: Nodes) -> None:
        lengths = np.pad(dictionary.row_lengths, (0, -len(dictionary.t1_axis) % WIDTH))
        rows = np.arange(lengths.size).reshape(-1, WIDTH)
        columns = np.arange(len(dictionary.t2_axis))[:, None]
        along_t1 = nodes.t1.weights(dictionary.t1_axis).take(rows, 0, mode="clip")
        self._weights = (
            aligned(len(rows), WIDTH, WIDTH),
            nodes.t2.weights(dictionary.t2_axis).astype(np.float32),
            lengths[rows].max(axis=1),
        )
        self._weights[0][:] = along_t1.mT
        # (row groups, columns, 16): each place's index in the dictionary, or -1 where T2 > T1
        atoms = (np.cumsum(lengths) - lengths)[rows][:, None] + columns
        self._atoms = np.where(columns < lengths[rows][:, None], atoms, -1)

    def scales(self, coefficients: Array) -> Array:
        """1 / |d|^2 for every atom, from the nodes' (rank, n_nodes) `coefficients`."""
        squares = aligned(*self._atoms.shape)
        _sum_squares(coefficients, self._weights, self._scratch(), squares)
        return np.divide(self._atoms >= 0, squares + 1e-30, out=squares)

    def match(self, packed: Array, voxels: Array, folded_nodes: Array, scales: Array) -> Array:
        """The best atom for each of `voxels`. `folded_nodes` is the `fold` of the node signals."""
        responses = packed[voxels // LANES, :, :, voxels % LANES].mT.reshape(2 * len(voxels), -1)
        inner, *turned = (responses @ folded_nodes).reshape(len(folded_nodes), len(voxels), 2, -1)
        if turned:
            inner[:, 0] -= turned[0][:, 1]
            inner[:, 1] += turned[0][:, 0]
        places, scores = np.zeros(len(voxels), np.int64), aligned(*scales.shape)
        _best(inner, self._weights, scales, self._scratch(), scores, places)
        return np.maximum(self._atoms.take(places), 0)

    def _scratch(self) -> Array:
        return aligned(self._atoms.shape[1], 2, WIDTH)


@kernel
def _add_up(atoms: Array, squared_errors: Array) -> tuple[float, float]:
    sum1 = sum2 = 0.0
    for atom in atoms:
        sum1, sum2 = sum1 + squared_errors[atom, 0], sum2 + squared_errors[atom, 1]
    return sum1, sum2


@kernel
def _stakes(
    found: Array, gaps: Array, doubts: Array, errors: Array, out: Array
) -> tuple[int, tuple]:
    """Fill `out`. Returns how many are worth a recount, and the sums of the squared `errors`."""
    sums = _add_up(found[:, 0], errors)
    per1, per2, count = 1 / (sums[0] + 1e-30), 1 / (sums[1] + 1e-30), 0
    for voxel in range(len(found)):
        own1, own2 = errors[found[voxel, 0], 0], errors[found[voxel, 0], 1]
        stake = STEP * max(own1 * per1, own2 * per2)
        block, element = voxel // LANES, voxel % LANES
        doubt = max(doubts[block, 0, element] * per1, doubts[block, 1, element] * per2)
        stake = max(stake, DOUBT * doubt)
        if gaps[voxel] < CLOSE:
            other1, other2 = errors[found[voxel, 1], 0], errors[found[voxel, 1], 1]
            jump = max(abs(own1 - other1) * per1, abs(own2 - other2) * per2)
            stake = max(stake, jump * (1 - gaps[voxel] / CLOSE))
        out[voxel] = stake if stake > STAKE else 0
        count += stake > STAKE
    return count, sums


@kernel
def _sum_squares(values: Array, weights: tuple, partial: Array, out: Array) -> None:
    """Interpolate each row of (an even number, n_nodes) `values` to every atom, and add squares."""
    along_t1, along_t2, lengths = weights
    n_columns, n_nodes = along_t2.shape
    for at in range(0, out.size, WIDTH):
        store(out, at, splat(0.0))
    for start in range(0, values.size, 2 * n_nodes * WIDTH):
        for column in range(n_columns):
            x = y = splat(0.0)
            for node in range(n_nodes):
                x += along_t2[column, node] * load(values, start + node * WIDTH)
                y += along_t2[column, node] * load(values, start + (n_nodes + node) * WIDTH)
            store(partial, 2 * column * WIDTH, x)
            store(partial, (2 * column + 1) * WIDTH, y)
        for group in range(len(lengths)):
            for column in range(lengths[group]):
                x = y = splat(0.0)
                for node in range(WIDTH):
                    weight = load(along_t1, (group * WIDTH + node) * WIDTH)
                    x += weight * load_one(partial, 2 * column * WIDTH + node)
                    y += weight * load_one(partial, (2 * column + 1) * WIDTH + node)
                at = (group * n_columns + column) * WIDTH
                store(out, at, load(out, at) + x * x + y * y)


@kernel
def _best(
    inner: Array, weights: tuple, scales: Array, partial: Array, scores: Array, out: Array
) -> None:
    for voxel in range(len(out)):
        _sum_squares(inner[voxel], weights, partial, scores)
        tops = splat(0.0)
        for at in range(0, scores.size, WIDTH):
            tops = maximum(tops, load(scores, at) * load(scales, at))
        top, at, bits = largest(tops), -WIDTH, 0
        while not bits and at + WIDTH < scores.size:
            at += WIDTH
            bits = at_least(load(scores, at) * load(scales, at), top)
        out[voxel] = at + (lowest_bit(bits) & 15)
