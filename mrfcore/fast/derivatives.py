"""The dictionary around each voxel's atom, to second order, and the adjoints of that.

Equation: a match between the atoms needs the derivatives of d(x) and of <d(x), z>, where x is
(x1, x2), the coordinates of T1 and T2 in `nodes.TimeAxis`.

Idea: differentiate the interpolation weights. Each quantity has six terms: its value, d/dx1, d/dx2,
d2/dx1dx1, d2/dx1dx2 and d2/dx2dx2. Every vector is padded with zeros to two SIMD vectors.

Reference implementation: finite differences of `nodes.Nodes.weights`.
"""

from mrfcore._support.values import Array
from mrfcore.fast.simd import LANES, WIDTH, kernel, load, splat, store, total

PADDED = 2 * WIDTH
ORDERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))  # of each term, in x1 and x2


@kernel
def to_rows(blocks: Array, rows: Array) -> None:
    """Copy (n_blocks, rank, 2, LANES) series from `project` to (n_voxels, 2, PADDED) rows."""
    for voxel in range(len(rows)):
        for part in range(2):
            store(rows, (2 * voxel + part) * PADDED + WIDTH, splat(0.0))
            store(rows, (2 * voxel + part) * PADDED, splat(0.0))
            for k in range(blocks.shape[1]):
                rows[voxel, part, k] = blocks[voxel // LANES, k, part, voxel % LANES]


@kernel
def to_blocks(rows: Array, blocks: Array) -> None:
    """The reverse of `to_rows`."""
    blocks[-1] = 0
    for voxel in range(len(rows)):
        for part in range(2):
            for k in range(blocks.shape[1]):
                blocks[voxel // LANES, k, part, voxel % LANES] = rows[voxel, part, k]


@kernel
def atom_derivatives(
    along_t2: Array, weights: Array, rows: Array, columns: Array, out: Array
) -> None:
    """Fill (n_atoms, 6, PADDED) `out`, for the atoms at `rows` of T1 and `columns` of T2.

    `along_t2` is (n_t2, 3, T1 nodes, PADDED) and `weights` (n_t1, 3, T1 nodes), by derivative.
    """
    for atom in range(len(out)):
        for m, (d1, d2) in enumerate(ORDERS):
            a = b = splat(0.0)
            for node in range(WIDTH):
                at = ((columns[atom] * 3 + d2) * WIDTH + node) * PADDED
                weight = weights[rows[atom], d1, node]
                a, b = a + weight * load(along_t2, at), b + weight * load(along_t2, at + WIDTH)
            store(out, (atom * 6 + m) * PADDED, a)
            store(out, (atom * 6 + m) * PADDED + WIDTH, b)


@kernel
def atom_derivatives_backward(
    upstream: Array, weights: Array, rows: Array, columns: Array, out: Array
) -> None:
    """Fill `out` with d/d(along_t2)."""
    for at in range(0, out.size, WIDTH):
        store(out, at, splat(0.0))
    for atom in range(len(upstream)):
        for m, (d1, d2) in enumerate(ORDERS):
            for half in (0, WIDTH):
                value = load(upstream, (atom * 6 + m) * PADDED + half)
                for node in range(WIDTH):
                    at = ((columns[atom] * 3 + d2) * WIDTH + node) * PADDED + half
                    store(out, at, load(out, at) + weights[rows[atom], d1, node] * value)


@kernel
def inner_derivatives(
    series: Array, voxels: Array, derivatives: Array, atoms: Array, out: Array
) -> None:
    """Fill (n_pairs, 6, 2) `out` with the real and imaginary derivatives of <d, z>, for pairs of
    `voxels` in the rows `series` and `atoms` in `derivatives`.
    """
    for pair in range(len(out)):
        for part in range(2):
            at = (2 * voxels[pair] + part) * PADDED
            a, b = load(series, at), load(series, at + WIDTH)
            for m in range(6):
                at = (atoms[pair] * 6 + m) * PADDED
                out[pair, m, part] = total(
                    a * load(derivatives, at) + b * load(derivatives, at + WIDTH)
                )


@kernel
def inner_derivatives_backward(
    upstream: Array,
    series: Array,
    voxels: Array,
    derivatives: Array,
    atoms: Array,
    by_series: Array,
    by_derivatives: Array,
) -> None:
    """Fill `by_series` with d/d(series), and add d/d(derivatives) to `by_derivatives`."""
    for at in range(0, by_series.size, WIDTH):
        store(by_series, at, splat(0.0))
    for pair in range(len(upstream)):
        for half in (0, WIDTH):
            real = 2 * voxels[pair] * PADDED + half
            x, y = load(series, real), load(series, real + PADDED)
            by_x, by_y = load(by_series, real), load(by_series, real + PADDED)
            for m in range(6):
                at = (atoms[pair] * 6 + m) * PADDED + half
                u, v, d = upstream[pair, m, 0], upstream[pair, m, 1], load(derivatives, at)
                by_x, by_y = by_x + u * d, by_y + v * d
                store(by_derivatives, at, load(by_derivatives, at) + u * x + v * y)
            store(by_series, real, by_x)
            store(by_series, real + PADDED, by_y)
