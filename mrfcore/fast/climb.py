"""Each voxel's best atom and its second peak, by a climb from each of its starts.

Equation: a voxel's match is the unit atom c with the largest score |<c, z>|^2, for its series z.

Idea: from a good start, the summit is within a window of 8 x 8 atoms, or a few windows on. A tile
of 4 x 4 atoms fills a vector of 16, and is interpolated from the nodes only when a climb reaches
it. Atoms and scores are stored less the first basis vector's, as in `probes`.

Reference implementation: `physics.matching.match`.
"""

from bisect import bisect

import numpy as np

from mrfcore._support.values import Array
from mrfcore.fast.nodes import Nodes
from mrfcore.fast.probes import NOWHERE
from mrfcore.fast.projection import IMAGINARY_RANK, PAIR
from mrfcore.fast.simd import (
    LANES,
    WIDTH,
    Vector,
    aligned,
    at_least,
    copysign,
    kernel,
    largest,
    load,
    load_lanes,
    load_number,
    load_repeated,
    load_tiled,
    lowest_bit,
    maximum,
    splat,
    splat_lanes,
    sqrt,
    store,
)
from mrfcore.fast.subspace import RANK
from mrfcore.physics.tissues import Dictionary

SIDE = 4
# A voxel whose T2 is RIDGE times too long lies on a ridge. Other summits can hide there between the
# probes, and move the cost by percents, so it climbs from a few places further out too.
RIDGE, N_RIDGE_STARTS = 2.0, 3
MAX_ON_RIDGE = 24  # voxels of one call that do so. Where there are more, each matters little


class Climber:
    """The dictionary's grid in tiles. Rows run along T1, and columns along T2."""

    def __init__(self, dictionary: Dictionary, nodes: Nodes) -> None:
        axes = np.array(dictionary.t1_axis), np.array(dictionary.t2_axis)
        n_rows, n_columns = (max(-(-axis.size // SIDE), 2) for axis in axes)
        self._t2_axis, element = dictionary.t2_axis, np.arange(WIDTH)
        rows = SIDE * np.arange(n_rows)[:, None] + element // SIDE
        columns = SIDE * np.arange(n_columns)[:, None] + element % SIDE
        lengths = np.pad(dictionary.row_lengths, (0, 2 * SIDE))
        self._present = (columns < lengths[rows][:, None]).astype(np.float32)  # 0 where T2 > T1
        self._first_atoms = np.r_[0, np.cumsum(lengths)]  # of each row
        self._weights1 = _lanes_last(nodes.t1.weights(axes[0]).take(rows, 0, mode="clip"))
        self._weights2 = _lanes_last(nodes.t2.weights(axes[1]).take(columns, 0, mode="clip"))

    def along_t2(self, coefficients: Array) -> Array:
        """(tile columns, T1 nodes, RANK, 4): the nodes' (n_nodes, RANK) coefficients at each T2."""
        out = aligned(len(self._weights2), WIDTH, RANK, SIDE)
        _along_t2(coefficients, self._weights2, out)
        return out

    def climb(
        self, series: Array, starts: Array, along_t2: Array, t2: float, out: tuple[Array, Array]
    ) -> None:
        """Fill `out`: (n_voxels, 2) indices of the two best peaks' atoms, or -1 for none, and the
        (n_voxels,) gaps between their squared correlations.

        `series` is from `project`, and `starts` from `Probes.starts`. `t2` is the tissue's, in s.
        """
        tiles = aligned(self._present[..., 0].size, RANK, WIDTH)
        offsets = np.full(len(tiles) + 1, -1)
        scores = np.empty(4 * WIDTH, np.float32)  # of one window
        table = tiles, offsets, along_t2, self._weights1, self._present, scores
        ridge = bisect(self._t2_axis, RIDGE * t2)
        _climb_all(series, starts, table, self._first_atoms, ridge, *out)


def _lanes_last(weights: Array) -> Array:
    out = aligned(len(weights), weights.shape[2], WIDTH)
    out[:] = weights.transpose(0, 2, 1)
    return out


@kernel
def _along_t2(coefficients: Array, weights: Array, out: Array) -> None:
    n_nodes, size = weights.shape[1], WIDTH * RANK
    for column in range(len(out)):
        for place in range(0, size, WIDTH):
            a = b = c = d = splat(0.0)
            for node in range(n_nodes):
                weight, at = load(weights, (column * n_nodes + node) * WIDTH), node * size + place
                a += weight * load_repeated(coefficients, at)
                b += weight * load_repeated(coefficients, at + 4)
                c += weight * load_repeated(coefficients, at + 8)
                d += weight * load_repeated(coefficients, at + 12)
            for i, value in enumerate((a, b, c, d)):
                store(out, (column * size + place) * SIDE + i * WIDTH, value)


@kernel
def _fill(table: tuple, tile: int) -> None:
    """Interpolate one tile along T1, normalise it, and put it after the last one in `tiles`."""
    tiles, offsets, along_t2, weights, present, _ = table
    row, column = divmod(tile, present.shape[1])
    offsets[-1] += 1  # the last entry counts the tiles made
    offsets[tile] = start = offsets[-1] * RANK * WIDTH
    rest = splat(1e-30)
    for k in range(0, RANK, 4):
        a = b = c = d = splat(0.0)
        for node in range(WIDTH):
            weight = load(weights, (row * WIDTH + node) * WIDTH)
            at = ((column * WIDTH + node) * RANK + k) * SIDE
            a, b = a + weight * load_tiled(along_t2, at), b + weight * load_tiled(along_t2, at + 4)
            c += weight * load_tiled(along_t2, at + 8)
            d += weight * load_tiled(along_t2, at + 12)
        for i, value in enumerate((a, b, c, d)):
            store(tiles, start + (k + i) * WIDTH, value)
        rest += b * b + c * c + d * d + (a * a if k else splat(0.0))
    first, mask = load(tiles, start), load(present, tile * WIDTH)
    length = sqrt(first * first + rest)
    shortfall = rest / (length * (length + copysign(first, length)))
    store(tiles, start, (mask - 1.0) - mask * shortfall)
    scale = copysign(mask / length, first)
    for at in range(start + WIDTH, start + RANK * WIDTH, WIDTH):
        store(tiles, at, load(tiles, at) * scale)


@kernel
def _best_in_window(series: Array, at: int, table: tuple, tile: int) -> tuple[float, int]:
    """One voxel's top score in the 2 x 2 tiles from `tile` on, and its place among the 64."""
    tiles, offsets, _, _, present, scores = table
    below = tile + present.shape[1]
    if offsets[tile] | offsets[tile + 1] | offsets[below] | offsets[below + 1] < 0:
        for needed in (tile, tile + 1, below, below + 1):
            if offsets[needed] < 0:
                _fill(table, needed)
    p, q, r, s = offsets[tile], offsets[tile + 1], offsets[below], offsets[below + 1]
    if LANES == WIDTH:
        highest = _score(series, at, tiles, (p, q, r, s), scores, 0)
    else:  # two tiles at a time fill the registers
        highest = _score(series, at, tiles, (p, p + LANES, q, q + LANES), scores, 0)
        lower = _score(series, at, tiles, (r, r + LANES, s, s + LANES), scores, 2 * WIDTH)
        highest = maximum(highest, lower)
    top, bits = largest(highest), 0
    for place in range(0, 4 * WIDTH, LANES):
        bits |= at_least(load_lanes(scores, place), top) << place
    return top, lowest_bit(bits) & 63


@kernel
def _score(series: Array, at: int, tiles: Array, starts: tuple, out: Array, place: int) -> Vector:
    """Score one voxel against the LANES atoms at each of four `starts` in `tiles`. The scores go to
    `out` from `place` on, and the highest in each element are returned.

    The stores also keep LLVM from interleaving two calls, for which there are too few registers.
    """
    xa = ya = xb = yb = xc = yc = xd = yd = splat_lanes(0.0)
    for k in range(IMAGINARY_RANK):
        x, y = load_number(series, at + k * PAIR), load_number(series, at + k * PAIR + LANES)
        a, b, c, d = _in_tiles(tiles, starts, k * WIDTH)
        xa, xb, xc, xd = xa + a * x, xb + b * x, xc + c * x, xd + d * x
        ya, yb, yc, yd = ya + a * y, yb + b * y, yc + c * y, yd + d * y
    for k in range(IMAGINARY_RANK, RANK):
        x = load_number(series, at + k * PAIR)
        a, b, c, d = _in_tiles(tiles, starts, k * WIDTH)
        xa, xb, xc, xd = xa + a * x, xb + b * x, xc + c * x, xd + d * x
    x, y = np.float32(2) * load_number(series, at), np.float32(2) * load_number(series, at + LANES)
    a, b = xa * (xa + x) + ya * (ya + y), xb * (xb + x) + yb * (yb + y)
    c, d = xc * (xc + x) + yc * (yc + y), xd * (xd + x) + yd * (yd + y)
    for i, score in enumerate((a, b, c, d)):
        store(out, place + i * LANES, score)
    return maximum(maximum(a, b), maximum(c, d))


@kernel
def _in_tiles(tiles: Array, starts: tuple, at: int) -> tuple:
    a, b = load_lanes(tiles, starts[0] + at), load_lanes(tiles, starts[1] + at)
    return a, b, load_lanes(tiles, starts[2] + at), load_lanes(tiles, starts[3] + at)


@kernel
def _climb(series: Array, at: int, table: tuple, i: int, j: int) -> tuple[np.float32, int, int]:
    """Move the window from atom (i, j) until its best atom is off its rim."""
    n_rows, n_columns = table[4].shape[:2]
    best, window = NOWHERE, -1
    while True:
        # Starts tend to overshoot in T2, so the window leans towards shorter T2.
        top, left = min(max(i - 2, 0) >> 2, n_rows - 2), min(max(j - 3, 0) >> 2, n_columns - 2)
        if top * n_columns + left == window:
            return best, i, j
        window = top * n_columns + left
        score, place = _best_in_window(series, at, table, window)
        if not score > best:
            return best, i, j
        down, across = SIDE * (place >> 5) + (place >> 2 & 3), (place >> 2 & 4) + (place & 3)
        best, i, j = score, SIDE * top + down, SIDE * left + across
        if 0 < down < 7 and 0 < across < 7:
            return best, i, j


@kernel
def _climb_all(
    series: Array,
    starts: Array,
    table: tuple,
    first_atoms: Array,
    ridge: int,
    found: Array,
    gaps: Array,
) -> None:
    spare = MAX_ON_RIDGE
    for voxel in range(len(found)):
        block, element = divmod(voxel, LANES)
        start = block * RANK * PAIR + element
        best, runner_up, top, second = 0, -1, NOWHERE, NOWHERE
        peak, extra, ridge_row, ridge_column = 0, 0, 0, -1
        while True:
            if peak < starts.shape[1] and starts[block, peak, 1, element] >= 0:
                i, j = int(starts[block, peak, 1, element]), int(starts[block, peak, 2, element])
                peak += 1
            elif ridge_column >= ridge and extra < N_RIDGE_STARTS and spare:
                extra += 1
                room = first_atoms[ridge_row + 1] - first_atoms[ridge_row] - ridge_column
                i, j = ridge_row, ridge_column + room * extra // (N_RIDGE_STARTS + 1)
            else:
                break
            score, row, column = _climb(series, start, table, i, j)
            if score > top and not extra:
                ridge_row, ridge_column = row, column
            if score > second:
                atom = max(min(first_atoms[row] + column, first_atoms[row + 1] - 1), 0)
                if top == NOWHERE or atom == best:
                    best, top = atom, max(score, top)
                elif score > top:
                    best, runner_up, top, second = atom, best, score, top
                else:
                    runner_up, second = atom, score
        spare -= extra > 0
        found[voxel, 0], found[voxel, 1], gaps[voxel] = best, runner_up, 1
        if runner_up >= 0:
            energy = np.float32(0)
            for k in range(RANK):
                energy += series[block, k, 0, element] ** 2 + series[block, k, 1, element] ** 2
            gaps[voxel] = (top - second) / energy
