"""Each voxel's best atom: a coarse pass over the whole dictionary, then a climb from each peak.

Climbing from the true tissue alone misses voxels whose best atom is a far one, and an optimiser
would find that blind spot. Scores are |<atom, series>|^2 less that of the first basis vector.
"""

import numpy as np

from mrfcore.fast.lanes import (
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
from mrfcore.fast.projection import PAIR
from mrfcore.fast.table import SIDE, Tiling
from mrfcore.physics.tissues import Dictionary, Tissue
from mrfcore.values import Array

# The coarse grid, as steps in log T from the tissue's own T1 and T2.
T1_STEPS = (-4, -2.8, -2.1, -1.5, -0.95, -0.5, -0.2, 0, 0.2, 0.5, 0.95, 1.5)
T2_STEPS = (-4, -2.8, -1.7, -0.8, -0.3, 0, 0.3, 0.8, 1.7, 2.8)
HEADROOM = 0.25  # a peak's height above a probe, as a part of the squared gap to the next probe
RIDGE = 5  # how much flatter one axis must be to count as a ridge
_NOWHERE = np.float32(-1e30)


class Probes:
    """The coarse grid for one tissue: dense around it, and reaching the dictionary's rim."""

    def __init__(self, dictionary: Dictionary, tiling: Tiling, tissue: Tissue) -> None:
        lengths = dictionary.row_lengths
        rows = _nearest(dictionary.t1_axis, tissue.t1, T1_STEPS)
        rows = np.unique(rows.clip(min=np.argmax(lengths > 0)))
        columns = _nearest(dictionary.t2_axis, tissue.t2, T2_STEPS)
        # A probe past T2 = T1 moves onto that edge, unless another is there already.
        clipped = np.minimum(columns, lengths[rows, None] - 1)
        i, j = np.nonzero(np.diff(clipped, prepend=-1))
        # Probes sit in the cells of a grid with an empty border.
        self._places = np.zeros((rows.size + 2, columns.size + 2, 2), np.int64)
        self._places[i + 1, j + 1] = np.column_stack([rows[i], clipped[i, j]])
        filled = np.pad(np.arange(i.size), (0, -i.size % 4))  # the kernel takes four probes at a time
        self._cells = ((i + 1) * (columns.size + 2) + j + 1)[filled]
        self._slots = tiling.slot(rows[i], clipped[i, j])[filled]
        self._count = i.size
        # The tissue's nearest atom, and the ones before it along T1 and T2.
        row = max(rows[np.abs(np.take(dictionary.t1_axis, rows) - tissue.t1).argmin()], 1)
        column = max(np.abs(np.array(dictionary.t2_axis) - tissue.t2).argmin(), 1)
        self._home = tiling.slot(np.array([row, row - 1, row]), np.array([column, column, column - 1]))

    def search(self, series: Array, table: Array, slack: float) -> tuple[Array, Array]:
        """Each voxel's two highest peaks, as (2, n_voxels) slots, and the gap between them.

        Gaps are in squared correlation. Only peaks within about `slack` of the best are sought out,
        and a missing one has slot -1. `series` comes from `project`, and its padding is included.
        """
        vectors, gaps = _gather(table, self._slots, self._cells, *self._places.shape[:2])
        headroom = gaps[: self._count] * np.float32(HEADROOM) + np.float32(slack)
        scores = aligned(*self._places.shape[:2], WIDTH)
        scores[:] = _NOWHERE
        slots, margins = np.full((2, len(series) * WIDTH), -1), aligned(len(series) * WIDTH)
        grid = vectors, headroom, self._cells, self._places, scores
        _search(series, table, grid, _ridge(table, self._home), slots, margins)
        return slots, margins


def _nearest(axis: tuple[float, ...], centre: float, steps: tuple[float, ...]) -> Array:
    distances = np.abs(np.subtract.outer(np.log(centre) + np.array(steps), np.log(axis)))
    return np.unique([0, *distances.argmin(axis=1), len(axis) - 1])


@kernel
def _ridge(table: Array, home: Array) -> tuple[int, int]:
    """A step of one window along an axis on which the score is far flatter, or else (0, 0).

    On such a ridge the grid makes false summits, a long way apart.
    """
    atoms = table.reshape(-1, table.shape[2], WIDTH)
    here = atoms[home[0] // WIDTH, :, home[0] % WIDTH]
    along_t1 = ((atoms[home[1] // WIDTH, :, home[1] % WIDTH] - here) ** 2).sum()
    along_t2 = ((atoms[home[2] // WIDTH, :, home[2] % WIDTH] - here) ** 2).sum()
    return 7 * (along_t2 > RIDGE**2 * along_t1), 7 * (along_t1 > RIDGE**2 * along_t2)


@kernel
def _gather(table: Array, slots: Array, cells: Array, height: int, width: int) -> tuple:
    rank, flat = table.shape[2], table.reshape(-1)
    vectors, gaps = np.empty((len(slots), rank), np.float32), np.zeros(len(slots), np.float32)
    probe_in = np.full(height * width, -1)
    for p in range(len(slots) - 1, -1, -1):
        probe_in[cells[p]] = p
        for k in range(rank):
            vectors[p, k] = flat[(slots[p] // WIDTH * rank + k) * WIDTH + slots[p] % WIDTH]
    for p in range(len(slots)):
        for step in (1, width):
            widest = 0.0
            for other in (probe_in[cells[p] - step], probe_in[cells[p] + step]):
                if other >= 0:
                    cosine = (vectors[p, 0] + 1) * (vectors[other, 0] + 1)
                    for k in range(1, rank):
                        cosine += vectors[p, k] * vectors[other, k]
                    widest = max(widest, 1 - cosine * cosine)
            gaps[p] += widest
    return vectors, gaps


@kernel
def _coarse(series: Array, start: int, vectors: Array, cells: Array, scores: Array) -> None:
    """Score one block of 16 voxels against every probe."""
    n_probes, rank = vectors.shape
    x2, y2 = 2.0 * load(series, start), 2.0 * load(series, start + WIDTH)
    for p in range(0, n_probes, 4):
        xa = ya = xb = yb = xc = yc = xd = yd = splat(0.0)
        for k in range(rank):
            x, y = load(series, start + k * PAIR), load(series, start + k * PAIR + WIDTH)
            a, b = load_one(vectors, p * rank + k), load_one(vectors, (p + 1) * rank + k)
            c, d = load_one(vectors, (p + 2) * rank + k), load_one(vectors, (p + 3) * rank + k)
            xa, xb, xc, xd = xa + a * x, xb + b * x, xc + c * x, xd + d * x
            ya, yb, yc, yd = ya + a * y, yb + b * y, yc + c * y, yd + d * y
        store(scores, cells[p] * WIDTH, xa * (xa + x2) + ya * (ya + y2))
        store(scores, cells[p + 1] * WIDTH, xb * (xb + x2) + yb * (yb + y2))
        store(scores, cells[p + 2] * WIDTH, xc * (xc + x2) + yc * (yc + y2))
        store(scores, cells[p + 3] * WIDTH, xd * (xd + x2) + yd * (yd + y2))


@kernel
def _best_in_window(series: Array, at: int, table: Array, tile: int) -> tuple[float, int]:
    """One voxel's top score in the 2 x 2 tiles from `tile` on, and its place among the 64."""
    size = table.shape[2] * WIDTH
    upper, lower = tile * size, (tile + table.shape[1]) * size
    xa = ya = xb = yb = xc = yc = xd = yd = splat(0.0)
    for k in range(0, size, WIDTH):
        x, y = load_one(series, at + 2 * k), load_one(series, at + 2 * k + WIDTH)
        a, b = load(table, upper + k), load(table, upper + size + k)
        c, d = load(table, lower + k), load(table, lower + size + k)
        xa, xb, xc, xd = xa + a * x, xb + b * x, xc + c * x, xd + d * x
        ya, yb, yc, yd = ya + a * y, yb + b * y, yc + c * y, yd + d * y
    x, y = 2.0 * load_one(series, at), 2.0 * load_one(series, at + WIDTH)
    a, b = xa * (xa + x) + ya * (ya + y), xb * (xb + x) + yb * (yb + y)
    c, d = xc * (xc + x) + yc * (yc + y), xd * (xd + x) + yd * (yd + y)
    top = largest(maximum(maximum(a, b), maximum(c, d)))
    bits = at_least(a, top) | at_least(b, top) << 16 | at_least(c, top) << 32
    return top, lowest_bit(bits | at_least(d, top) << 48) & 63


@kernel
def _climb(series: Array, at: int, table: Array, i: int, j: int, best: float) -> tuple:
    """Move an 8 x 8 window from atom (i, j) until its best atom is off its rim.

    Returns that atom's score and place, or what it was given if nothing beats the score `best`.
    """
    n_rows, n_columns = table.shape[:2]
    window = -1
    while True:
        top, left = min(max(i - 2, 0) >> 2, n_rows - 2), min(max(j - 2, 0) >> 2, n_columns - 2)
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
def _summits(scores: Array, places: Array, cell: int, step: int, axis: int, out: Array) -> None:
    """The vertex of the parabola through a probe and its two neighbours along one axis."""
    here, centre = load(scores, cell * WIDTH), splat(float(places[cell, axis]))
    if min(scores[cell - step, 0], scores[cell + step, 0]) > _NOWHERE:
        before = float(places[cell, axis] - places[cell - step, axis])
        after = float(places[cell + step, axis] - places[cell, axis])
        rise = (here - load(scores, (cell - step) * WIDTH)) * after
        fall = (here - load(scores, (cell + step) * WIDTH)) * before
        centre += 0.5 * (rise * after - fall * before) / maximum(rise + fall, splat(1e-30))
    store(out, axis * WIDTH, centre + 0.5)


@kernel
def _search(
    series: Array, table: Array, grid: tuple, ridge: tuple[int, int], out: Array, margins: Array
) -> None:
    vectors, headroom, cells, grid_places, grid_scores = grid
    rank, width = table.shape[2], grid_places.shape[1]
    places, scores = grid_places.reshape(-1, 2), grid_scores.reshape(-1, WIDTH)
    starts, found = np.empty((2, WIDTH), np.float32), np.empty((2, WIDTH), np.float32)
    for block in range(len(series)):
        start = block * rank * PAIR
        _coarse(series, start, vectors, cells, scores)
        energy, top = splat(1e-30), splat(_NOWHERE)
        for at in range(start, start + rank * PAIR, WIDTH):
            energy += load(series, at) * load(series, at)
        for cell in cells:
            top = maximum(top, load(scores, cell * WIDTH))
        found[:] = _NOWHERE
        live = at_least(energy, 2e-30)
        for p in range(len(headroom)):
            cell = cells[p]
            here = load(scores, cell * WIDTH)
            peaks = at_least(here + energy * headroom[p], top) & live
            if not peaks:
                continue
            for step in (1, width - 1, width, width + 1):
                peaks &= at_least(here, load(scores, (cell - step) * WIDTH))
                peaks &= at_least(here, load(scores, (cell + step) * WIDTH))
            if not peaks:
                continue
            _summits(scores, places, cell, width, 0, starts)
            _summits(scores, places, cell, 1, 1, starts)
            while peaks:
                lane = lowest_bit(peaks)
                peaks &= peaks - 1
                i, j = int(starts[0, lane]), int(starts[1, lane])
                score, i, j = _climb(series, start + lane, table, i, j, _NOWHERE)
                if ridge[0] or ridge[1]:
                    for a, b in ((i - ridge[0], j - ridge[1]), (i + ridge[0], j + ridge[1])):
                        higher, a, b = _climb(series, start + lane, table, a, b, score)
                        if higher > score:
                            score, i, j = higher, a, b
                slot = ((i >> 2) * table.shape[1] + (j >> 2)) * WIDTH + (i & 3) * SIDE + (j & 3)
                voxel = block * WIDTH + lane
                if score > found[0, lane]:
                    found[1, lane], out[1, voxel] = found[0, lane], out[0, voxel]
                    found[0, lane], out[0, voxel] = score, slot
                elif score > found[1, lane] and slot != out[0, voxel]:
                    found[1, lane], out[1, voxel] = score, slot
        store(margins, block * WIDTH, (load(found, 0) - load(found, WIDTH)) / energy)
