"""Where each voxel's search starts: the peaks of its score on a coarse grid of atoms.

Equation: a voxel's match is the unit atom c with the largest score |<c, z>|^2, for its series z.

Idea: the score is smooth in T1 and T2, with few peaks. About 150 probes across the whole dictionary
find each peak that could be the highest, and need only the leading dimensions for it. A climb from
the true tissue alone would miss far peaks, and an optimiser would find that blind spot.

Each atom is stored less the first basis vector, which is the tissue's own signal, and each score
less that vector's. Neighbouring atoms of CSF differ by 1e-7, which single precision would lose.

Reference implementation: `physics.matching.match`.
"""

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.values import Array
from mrfcore.fast.nodes import Nodes
from mrfcore.fast.projection import PAIR
from mrfcore.fast.simd import (
    LANES,
    Vector,
    aligned,
    at_least,
    if_at_least,
    kernel,
    load_number,
    lowest_bit,
    maximum,
    store,
)
from mrfcore.fast.simd import load_lanes as load
from mrfcore.fast.simd import splat_lanes as splat
from mrfcore.fast.subspace import RANK
from mrfcore.physics.tissues import Dictionary, Tissue

# The coarse grid, as steps in log T from the tissue's own T1 and T2. It is denser above them,
# where a ridge runs out to long T2 and a missed summit moves the cost most.
T1_STEPS = (-3, -2.2, -1.8, -1.4, -0.95, -0.5, -0.2, 0, 0.15, 0.3, 0.44, 0.6, 0.95, 1.5)
T2_STEPS = (-4, -2.1, -1.4, -0.8, -0.3, 0, 0.3, 0.8, 1.35, 1.9, 2.5, 3.1)
# Further steps for a tissue as fluid as CSF. Its score is nearly flat along T2, so summits are
# many and narrow, and one voxel on the wrong one can move the cost by 3%.
FLUID_T2 = 0.5
FLUID_T1_STEPS = (-0.07, -0.035, -0.017, 0.017, 0.035, 0.07)
FLUID_T2_STEPS = (-1.2, -0.5, -0.15, 0.15, 0.5)

COARSE_RANK, COARSE_IMAGINARY_RANK = 12, 8  # the dimensions in which probes are scored
N_STARTS = 4  # the most peaks that one voxel climbs
# A peak may stand above its probe by these parts of the squared gap to the next probe, and of the
# probe's length in the dimensions left out.
HEADROOM, TAIL_HEADROOM = 0.25, 0.4
# Where the score hardly changes with T1, the probes cannot tell which row holds the summit. So a
# peak may trail the next row by FLAT of the squared gap along T2, less that along T1. Within
# NEAR_T2 of the tissue's T2 it may not: most voxels peak there, and would climb several times.
FLAT, NEAR_T2 = 0.15, 0.15
NOWHERE = np.float32(-1e30)


class Probes:
    """The coarse grid for one tissue: dense around it, and reaching the dictionary's rim."""

    def __init__(self, dictionary: Dictionary, nodes: Nodes, tissue: Tissue) -> None:
        lengths, fluid = dictionary.row_lengths, tissue.t2 >= FLUID_T2
        rows = _nearest(dictionary.t1_axis, tissue.t1, T1_STEPS + fluid * FLUID_T1_STEPS)
        rows = np.unique(rows.clip(min=np.argmax(lengths > 0)))
        columns = _nearest(dictionary.t2_axis, tissue.t2, T2_STEPS + fluid * FLUID_T2_STEPS)
        # A probe past T2 = T1 moves onto that edge, unless another is there already.
        clipped = np.minimum(columns, lengths[rows, None] - 1)
        i, j = np.nonzero(np.diff(clipped, prepend=-1))
        self._width = columns.size + 2
        # Probes sit in the cells of a flattened grid with an empty border.
        cells = (i + 1) * self._width + j + 1
        self._places = np.full(((rows.size + 2) * self._width, 2), -1, np.float32)
        self._places[cells] = np.column_stack([rows[i], clipped[i, j]])
        probe_in = np.full(len(self._places), -1)
        probe_in[cells] = np.arange(i.size)
        self._neighbours = probe_in[np.add.outer(cells, [[-1, 1], [-self._width, self._width]])]
        self._cells = np.pad(cells, (0, -i.size % 4), "edge")  # the kernel takes four at a time
        row, column = self._places[self._cells].T.astype(int)
        times = np.take(dictionary.t1_axis, row), np.take(dictionary.t2_axis, column)
        self._weights = nodes.weights(*times).astype(np.float32)
        self._errors = np.square(
            np.transpose(times) - (tissue.t1, tissue.t2), order="C", dtype="f4"
        )
        self._flat = FLAT * (self._errors[:, 1] >= (NEAR_T2 * tissue.t2) ** 2)

    def atoms(self, coefficients: Array) -> tuple[Array, Array]:
        """The probes (n, RANK), from the nodes' (n_nodes, RANK) coefficients, and (n, 2) how far
        each may trail the best probe, and the next row of probes, and still count as a peak.
        """
        return _atoms(self._weights, coefficients, self._neighbours, self._flat)

    def starts(
        self, series: Array, atoms: tuple[Array, Array], slack: float
    ) -> tuple[Array, Array]:
        """Each voxel's peaks, and its doubts. `series` is from `project`.

        The peaks are (n_blocks, N_STARTS, 3, LANES): their heights, highest first, and their places
        on the dictionary's T1 and T2 axes. A missing peak has places of -1. Peaks more than about
        `slack` below the best, in squared correlation, are left out.

        The doubts are (n_blocks, 2, LANES), in s^2: the largest squared error in T1, and in T2, of
        any probe, weighted by how nearly aliasing has lifted that probe to the top.
        """
        n, scores = len(series), aligned(len(self._places), LANES)
        out = aligned(n, N_STARTS, 3, LANES), aligned(n, 2, LANES)
        grid = self._cells, self._places, self._width, self._errors
        _starts(series, *atoms, slack, grid, scores, *out)
        return out


def _nearest(axis: tuple[float, ...], centre: float, steps: tuple[float, ...]) -> Array:
    distances = np.abs(np.subtract.outer(np.log(centre) + np.array(steps), np.log(axis)))
    return np.unique([0, *distances.argmin(axis=1), len(axis) - 1])


@compiled(fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")
def _atoms(
    weights: Array, coefficients: Array, neighbours: Array, flat: Array
) -> tuple[Array, Array]:
    vectors, headroom = weights @ coefficients, np.empty((len(neighbours), 2), np.float32)
    for p in range(len(vectors)):
        first, rest = vectors[p, 0], 1e-30
        for k in range(1, RANK):
            rest += vectors[p, k] * vectors[p, k]
        length = np.sqrt(first * first + rest)
        scale = np.float32(np.copysign(1 / length, first))
        for k in range(1, RANK):
            vectors[p, k] *= scale
        vectors[p, 0] = -rest / (length * (length + abs(first)))
    for p in range(len(headroom)):
        tail = 0.0
        for k in range(COARSE_RANK, RANK):
            tail += vectors[p, k] * vectors[p, k]
        headroom[p, 0], headroom[p, 1] = TAIL_HEADROOM * np.sqrt(tail), 0
        for axis in range(2):
            widest = np.float32(0)
            for side in range(2):
                other = neighbours[p, axis, side]
                if other >= 0:
                    gap = np.float32(0)
                    for k in range(RANK):
                        difference = vectors[p, k] - vectors[other, k]
                        gap += difference * difference
                    widest = max(widest, gap)
            spacing = widest * (1 - widest / 4)  # the squared sine of the angle
            headroom[p, 0] += HEADROOM * spacing
            headroom[p, 1] += -spacing if axis else flat[p] * spacing
        headroom[p, 1] = max(headroom[p, 1], 0)
    return vectors, headroom


@kernel
def _score(series: Array, start: int, vectors: Array, cells: Array, scores: Array) -> Vector:
    """Score the block of voxels at `start` against every probe, and return the highest scores."""
    x2, y2, top = (2.0 * load(series, start), 2.0 * load(series, start + LANES), splat(NOWHERE))
    for p in range(0, len(vectors), 4):
        xa = ya = xb = yb = xc = yc = xd = yd = splat(0.0)
        for k in range(COARSE_RANK):
            x, y = (load(series, start + k * PAIR), load(series, start + k * PAIR + LANES))
            a, b = load_number(vectors, p * RANK + k), load_number(vectors, (p + 1) * RANK + k)
            c, d = (
                load_number(vectors, (p + 2) * RANK + k),
                load_number(vectors, (p + 3) * RANK + k),
            )
            xa, xb, xc, xd = xa + a * x, xb + b * x, xc + c * x, xd + d * x
            if k < COARSE_IMAGINARY_RANK:
                ya, yb, yc, yd = ya + a * y, yb + b * y, yc + c * y, yd + d * y
        a, b = xa * (xa + x2) + ya * (ya + y2), xb * (xb + x2) + yb * (yb + y2)
        c, d = xc * (xc + x2) + yc * (yc + y2), xd * (xd + x2) + yd * (yd + y2)
        for i, score in enumerate((a, b, c, d)):
            store(scores, cells[p + i] * LANES, score)
        top = maximum(top, maximum(maximum(a, b), maximum(c, d)))
    return top


@kernel
def _higher(scores: Array, cell: int, step: int) -> Vector:
    """The higher score of a probe's two neighbours, `step` cells to either side."""
    return maximum(load(scores, (cell - step) * LANES), load(scores, (cell + step) * LANES))


@kernel
def _vertex(scores: Array, places: Array, cell: int, step: int, axis: int) -> Vector:
    """The top of the parabola through a probe and its two neighbours along one axis."""
    here, centre = load(scores, cell * LANES), places[cell, axis]
    if min(places[cell - step, axis], places[cell + step, axis]) < 0:
        return splat(centre)
    before, after = centre - places[cell - step, axis], places[cell + step, axis] - centre
    rise = (here - load(scores, (cell - step) * LANES)) * after
    fall = (here - load(scores, (cell + step) * LANES)) * before
    shift = 0.5 * (rise * after - fall * before) / maximum(rise + fall, splat(1e-30))
    shift = maximum(shift, splat(-0.5 * before))
    return if_at_least(shift, splat(0.5 * after), splat(0.5 * after), shift) + (centre + 0.5)


@kernel
def _insert(out: Array, start: int, peak: tuple) -> None:
    """In each vector element, sort a peak's (height, row, column) into the list at `start`."""
    height, row, column = peak
    for at in range(start, start + N_STARTS * 3 * LANES, 3 * LANES):
        old, old_row, old_column = (load(out, at), load(out, at + LANES), load(out, at + PAIR))
        store(out, at, maximum(old, height))
        store(out, at + LANES, if_at_least(old, height, old_row, row))
        store(out, at + PAIR, if_at_least(old, height, old_column, column))
        row = if_at_least(old, height, row, old_row)
        column = if_at_least(old, height, column, old_column)
        height = if_at_least(old, height, height, old)


@kernel
def _contenders(
    scores: Array, cells: Array, headroom: Array, first: int, bar: Vector, energy: Vector
) -> int:
    """A bit for each of 64 probes from `first` on, set if its peak may reach any voxel's `bar`.

    They are found without a branch, which would be mispredicted.
    """
    bits = 0
    for i in range(min(len(headroom) - first, 64)):
        p = np.uint64(first + i)
        here = load(scores, cells[p] * LANES)
        bits |= (at_least(here, bar - energy * headroom[p, 0]) != 0) << i
    return bits


@kernel
def _lift(behind: Vector, first: float) -> Vector:
    """From 0 to 1: how nearly aliasing has lifted a probe to the top, which it is `behind` in
    squared correlation. `first` is the probe's first coefficient.

    Without aliasing, it would trail by the squared sine of its angle to the tissue's signal.
    """
    trail = np.float32(1e-9) - first * (np.float32(2) + first)
    lift = maximum(1.0 - behind * (np.float32(1) / trail), splat(0.0))
    return (lift * lift) * (lift * lift)


@kernel
def _starts(
    series: Array,
    vectors: Array,
    headroom: Array,
    slack: float,
    grid: tuple,
    scores: Array,
    out: Array,
    doubts: Array,
) -> None:
    cells, places, width, errors = grid
    scores[:] = NOWHERE
    for block in range(len(series)):
        start, listed = block * series[0].size, block * out[0].size
        for i in range(3 * N_STARTS):
            store(out, listed + i * LANES, splat(-1.0 if i % 3 else NOWHERE))
        real = imaginary = splat(0.0)
        for at in range(start, start + RANK * PAIR, PAIR):
            x, y = load(series, at), load(series, at + LANES)
            real, imaginary = real + x * x, imaginary + y * y
        energy = real + imaginary
        top, per_energy = _score(series, start, vectors, cells, scores), 1.0 / (energy + 1e-30)
        bar, doubt1, doubt2 = top - energy * slack, splat(0.0), splat(0.0)
        bar = if_at_least(energy, splat(1e-30), bar, splat(-NOWHERE))  # an empty voxel has no peak
        for first in range(0, len(headroom), 64):
            bits = _contenders(scores, cells, headroom, first, bar, energy)
            while bits:
                p = np.uint64(first + lowest_bit(bits))
                bits &= bits - 1
                cell = cells[p]
                here, needed = load(scores, cell * LANES), bar - energy * headroom[p, 0]
                lift = _lift((top - here) * per_energy, vectors[p, 0])
                doubt1 = maximum(doubt1, lift * errors[p, 0])
                doubt2 = maximum(doubt2, lift * errors[p, 1])
                rows = maximum(_higher(scores, cell, width - 1), _higher(scores, cell, width + 1))
                rows = maximum(rows, _higher(scores, cell, width)) - energy * headroom[p, 1]
                needed = maximum(maximum(needed, _higher(scores, cell, 1)), rows)
                if at_least(here, needed):
                    height = if_at_least(here, needed, here, splat(NOWHERE))
                    row = _vertex(scores, places, cell, width, 0)
                    _insert(out, listed, (height, row, _vertex(scores, places, cell, 1, 1)))
        store(doubts, block * PAIR, doubt1)
        store(doubts, block * PAIR + LANES, doubt2)
