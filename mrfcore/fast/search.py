"""Each voxel's best atom: a coarse pass over the whole dictionary, then a climb from each peak.

Climbing from the true tissue alone misses voxels whose best atom is a far one, and an optimiser
would find that blind spot. Scores are |<atom, series>|^2 less that of the first basis vector.
"""

import numpy as np

from mrfcore.fast.lanes import (
    WIDTH,
    at_least,
    copysign,
    kernel,
    largest,
    load,
    load_one,
    lowest_bit,
    maximum,
    splat,
    sqrt,
    store,
)
from mrfcore.fast.projection import PAIR
from mrfcore.fast.table import SIDE, Table
from mrfcore.values import Array

HEADROOM = 0.25  # a peak's height above a probe, as a part of the squared gap to the next probe
NOWHERE = np.float32(-1e30)


@kernel
def _fill(table: Table, tile: int) -> None:
    """Interpolate and normalise one tile, unless that has been done."""
    if table.filled[tile]:
        return
    table.filled[tile] = True
    out, partial, rank = table.tiles, table.partial, table.tiles.shape[2]
    row, column = divmod(tile, out.shape[1])
    start, rest = tile * rank * WIDTH, splat(1e-30)
    for k in range(0, rank, 4):
        a = b = c = d = splat(0.0)
        for node in range(WIDTH):
            weight = load(table.weights, (row * WIDTH + node) * WIDTH)
            at = ((column * WIDTH + node) * rank + k) * WIDTH
            a, b = a + weight * load(partial, at), b + weight * load(partial, at + 16)
            c, d = c + weight * load(partial, at + 32), d + weight * load(partial, at + 48)
        for i, value in enumerate((a, b, c, d)):
            store(out, start + (k + i) * WIDTH, value)
        rest += b * b + c * c + d * d + (a * a if k else splat(0.0))
    first, mask = load(out, start), load(table.present, tile * WIDTH)
    length = sqrt(first * first + rest)
    shortfall = rest / (length * (length + copysign(first, length)))
    store(out, start, (mask - 1.0) - mask * shortfall)
    scale = copysign(mask / length, first)
    for at in range(start + WIDTH, start + rank * WIDTH, WIDTH):
        store(out, at, load(out, at) * scale)


@kernel
def read_atoms(table: Table, slots: Array, out: Array) -> None:
    """Copy the atoms in `slots` to the rows of `out`."""
    for p in range(len(slots)):
        tile, lane = divmod(slots[p], WIDTH)
        _fill(table, tile)
        row, column = divmod(tile, table.tiles.shape[1])
        for k in range(out.shape[1]):
            out[p, k] = table.tiles[row, column, k, lane]


@kernel
def add_headroom(vectors: Array, neighbours: Array, headroom: Array) -> None:
    """How far a peak near each probe can stand above it, from the gaps to its neighbours."""
    for p in range(len(headroom)):
        for axis in range(2):
            widest = 0.0
            for other in neighbours[p, axis]:
                if other >= 0:
                    cosine = (vectors[p, 0] + 1) * (vectors[other, 0] + 1)
                    for k in range(1, vectors.shape[1]):
                        cosine += vectors[p, k] * vectors[other, k]
                    widest = max(widest, 1 - cosine * cosine)
            headroom[p] += HEADROOM * widest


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
def _climb(series: Array, at: int, table: Table, i: int, j: int) -> tuple[np.float32, int, int]:
    """Move an 8 x 8 window from atom (i, j) until its best atom is off its rim."""
    n_rows, n_columns = table.tiles.shape[:2]
    best, window = NOWHERE, -1
    while True:
        top, left = min(max(i - 2, 0) >> 2, n_rows - 2), min(max(j - 2, 0) >> 2, n_columns - 2)
        if top * n_columns + left == window:
            return best, i, j
        window = top * n_columns + left
        for tile in (window, window + 1, window + n_columns, window + n_columns + 1):
            _fill(table, tile)
        score, place = _best_in_window(series, at, table.tiles, window)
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
    if min(scores[cell - step, 0], scores[cell + step, 0]) > NOWHERE:
        before = float(places[cell, axis] - places[cell - step, axis])
        after = float(places[cell + step, axis] - places[cell, axis])
        rise = (here - load(scores, (cell - step) * WIDTH)) * after
        fall = (here - load(scores, (cell + step) * WIDTH)) * before
        centre += 0.5 * (rise * after - fall * before) / maximum(rise + fall, splat(1e-30))
    store(out, axis * WIDTH, centre + 0.5)


@kernel
def search(
    series: Array,
    table: Table,
    grid: tuple,
    starts: Array,
    found: Array,
    out: Array,
    margins: Array,
) -> None:
    """See `Probes.search`. `starts` and `found` are scratch space."""
    vectors, headroom, cells, places, width, scores = grid
    _, n_columns, rank, _ = table.tiles.shape
    for block in range(len(series)):
        start = block * rank * PAIR
        _coarse(series, start, vectors, cells, scores)
        energy, top = splat(1e-30), splat(NOWHERE)
        for at in range(start, start + rank * PAIR, WIDTH):
            energy += load(series, at) * load(series, at)
        for cell in cells:
            top = maximum(top, load(scores, cell * WIDTH))
        store(found, 0, splat(NOWHERE))
        store(found, WIDTH, splat(NOWHERE))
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
                score, i, j = _climb(series, start + lane, table, i, j)
                slot = ((i >> 2) * n_columns + (j >> 2)) * WIDTH + (i & 3) * SIDE + (j & 3)
                voxel = block * WIDTH + lane
                if score > found[0, lane]:
                    found[1, lane], out[1, voxel] = found[0, lane], out[0, voxel]
                    found[0, lane], out[0, voxel] = score, slot
                elif score > found[1, lane] and slot != out[0, voxel]:
                    found[1, lane], out[1, voxel] = score, slot
        store(margins, block * WIDTH, (load(found, 0) - load(found, WIDTH)) / energy)
