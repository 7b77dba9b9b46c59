"""Every voxel's series in a subspace, straight from the responses.

Equation: a voxel's series is y(s) = sum_t U[t, interleaf(s)] m_t(s), over the tissues t, and what
is wanted is its inner product with each basis vector b.

Idea: fold b first, F[t, j] = sum of conj(b(s)) m_t(s) over the pulses s of interleaf j. Then <b, y>
= sum U F has 3 x 48 terms, whatever the number of pulses. A block has one voxel in each
vector element. A voxel's overall phase cannot change its match, so each is turned to be nearly
real. Its small imaginary part then enters a score only squared, and needs fewer dimensions.

Reference implementation: `physics.matching.fold`.
"""

import numpy as np

from mrfcore._support.values import Array
from mrfcore.fast.simd import LANES, Vector, aligned, kernel, load_number, prefetch, store, total
from mrfcore.fast.simd import load_lanes as load
from mrfcore.fast.simd import splat_lanes as splat
from mrfcore.fast.subspace import RANK

PAIR = 2 * LANES  # the real parts of a block, then its imaginary parts
IMAGINARY_RANK = 16  # the dimensions that the imaginary part keeps: two thirds of RANK
FETCH = 6 * PAIR // RANK  # values of the next block to fetch a term, which spreads it over this one


def pack(responses: Array) -> Array:
    """Lay complex (n_voxels, n_tissues, n_interleaves) out as (n_blocks, n_terms, 2, LANES)."""
    n_voxels, n_terms = len(responses), responses[0].size
    rows = responses.reshape(n_voxels, n_terms)
    turns = np.exp(-1j * np.angle(rows.sum(axis=1, keepdims=True)))  # as if fully sampled
    padded = np.pad(rows * turns, ((0, -n_voxels % LANES), (0, 0)))
    blocks = padded.reshape(-1, LANES, n_terms).transpose(0, 2, 1)
    packed = aligned(len(blocks), n_terms, 2, LANES)
    packed[:, :, 0], packed[:, :, 1] = blocks.real, blocks.imag
    return packed


def fold(vectors: Array, tissue_signals: Array, interleaves: Array, n_interleaves: int) -> Array:
    """F for each column of `vectors`, as (n_parts, n_terms, n_vectors).

    `vectors` is (n_rows, a multiple of 16) and `tissue_signals` (n_rows, n_tissues), with rows as
    in `Nodes.simulate`. F has a real part, and with RF phase an imaginary part too.
    """
    n = len(interleaves)
    folded = aligned(len(vectors) // n, tissue_signals.shape[1] * n_interleaves, vectors.shape[1])
    folded[:] = 0
    _fold(vectors, tissue_signals, interleaves, folded[0])
    if len(folded) == 2:
        _fold(
            vectors,
            np.concatenate([tissue_signals[n:], -tissue_signals[:n]]),
            interleaves,
            folded[1],
        )
    return folded


def fold_backward(
    upstream: Array, vectors: Array, tissue_signals: Array, interleaves: Array
) -> tuple[Array, Array]:
    """Turn (n_terms, n_vectors) d/dF into d/d(vectors) and d/d(tissue_signals), at RF phase 0.

    Here `tissue_signals` is (n_tissues, n_pulses).
    """
    by_vectors, by_signals = np.zeros(vectors.shape), np.empty(tissue_signals.shape)
    for t, by_interleaf in enumerate(np.split(upstream, len(tissue_signals))):
        by_pulse = by_interleaf[interleaves]
        by_vectors += by_pulse * tissue_signals[t, :, None]
        by_signals[t] = np.vecdot(by_pulse, vectors)
    return by_vectors, by_signals


def project(packed: Array, folded: Array, whole: bool) -> Array:
    """(n_blocks, RANK, 2, LANES): <b, y> for each voxel and each folded basis vector.

    Unless `whole`, imaginary parts past IMAGINARY_RANK may be left as zero.
    """
    out = aligned(len(packed), RANK, 2, LANES)
    _multiply(packed, folded[0], whole or len(folded) == 2, out)
    if len(folded) == 2:
        turned = np.empty_like(out)
        _multiply(packed, folded[1], True, turned)
        out[:, :, 0] -= turned[:, :, 1]
        out[:, :, 1] += turned[:, :, 0]
    return out


def project_backward(packed: Array, upstream: Array) -> Array:
    """Turn d/d(projection) into d/d(folded), as (n_terms, n_vectors), at RF phase 0."""
    sums = aligned(packed.shape[1], upstream.shape[1], LANES)
    out = np.empty(sums.shape[:2])
    _correlate(packed, upstream, sums, out)
    return out


@kernel
def _fold(vectors: Array, tissue_signals: Array, interleaves: Array, out: Array) -> None:
    n_interleaves, width = len(out) // tissue_signals.shape[1], vectors.shape[1]
    for row in range(len(vectors)):
        interleaf = interleaves[row if row < len(interleaves) else row - len(interleaves)]
        for t in range(tissue_signals.shape[1]):
            at, signal = (t * n_interleaves + interleaf) * width, tissue_signals[row, t]
            for k in range(0, width, LANES):
                store(out, at + k, load(out, at + k) + signal * load(vectors, row * width + k))


@kernel
def _multiply(packed: Array, folded: Array, whole: bool, out: Array) -> None:
    for block in range(len(packed)):
        for sweep in range(RANK // 6):
            if whole:  # two calls, so that each is compiled without the test
                _six_vectors(packed, block, folded, sweep, True, out)
            else:
                _six_vectors(packed, block, folded, sweep, False, out)


@kernel
def _six_vectors(
    packed: Array, block: int, folded: Array, sweep: int, whole: bool, out: Array
) -> None:
    """Project a block on four of the leading vectors, and two of those past IMAGINARY_RANK."""
    n_terms, k, j = len(folded), 4 * sweep, IMAGINARY_RANK + 2 * sweep
    start = block * n_terms * PAIR
    ahead = start + n_terms * (PAIR + sweep * FETCH)
    x0 = y0 = x1 = y1 = x2 = y2 = x3 = y3 = x4 = y4 = x5 = y5 = splat(0.0)
    for term in range(n_terms):
        prefetch(packed, ahead + term * FETCH)
        at, row = start + term * PAIR, term * RANK
        x, y = load(packed, at), load(packed, at + LANES)
        x0, y0 = _add_product(x0, y0, x, y, load_number(folded, row + k), True)
        x1, y1 = _add_product(x1, y1, x, y, load_number(folded, row + k + 1), True)
        x2, y2 = _add_product(x2, y2, x, y, load_number(folded, row + k + 2), True)
        x3, y3 = _add_product(x3, y3, x, y, load_number(folded, row + k + 3), True)
        x4, y4 = _add_product(x4, y4, x, y, load_number(folded, row + j), whole)
        x5, y5 = _add_product(x5, y5, x, y, load_number(folded, row + j + 1), whole)
    for i, value in enumerate((x0, y0, x1, y1, x2, y2, x3, y3)):
        store(out, (block * RANK + k) * PAIR + i * LANES, value)
    for i, value in enumerate((x4, y4, x5, y5)):
        store(out, (block * RANK + j) * PAIR + i * LANES, value)


@kernel
def _add_product(a: Vector, b: Vector, x: Vector, y: Vector, factor: float, both: bool) -> tuple:
    return a + factor * x, (b + factor * y if both else b)


@kernel
def _correlate(packed: Array, upstream: Array, sums: Array, out: Array) -> None:
    n_terms, rank = out.shape
    sums[:] = 0
    for first in range(0, len(packed), 8):
        ahead = (first + 8) * n_terms * PAIR
        for term in range(0, n_terms, 2):
            other = min(term + 1, n_terms - 1)
            for k in range(0, rank, 4):
                a = b = c = d = e = f = g = h = splat(0.0)
                for block in range(first, min(first + 8, len(packed))):
                    prefetch(packed, ahead)
                    ahead += -(-8 * PAIR // rank)
                    for part in range(0, PAIR, LANES):
                        u = load(packed, (block * n_terms + term) * PAIR + part)
                        v = load(packed, (block * n_terms + other) * PAIR + part)
                        at = (block * rank + k) * PAIR + part
                        p, q = load(upstream, at), load(upstream, at + PAIR)
                        r, s = (load(upstream, at + 2 * PAIR), load(upstream, at + 3 * PAIR))
                        a, b, c, d = a + u * p, b + u * q, c + u * r, d + u * s
                        e, f, g, h = e + v * p, f + v * q, g + v * r, h + v * s
                _add(sums, (term * rank + k) * LANES, a, b, c, d)
                if other > term:
                    _add(sums, (other * rank + k) * LANES, e, f, g, h)
    for term in range(n_terms):
        for k in range(rank):
            out[term, k] = total(load(sums, (term * rank + k) * LANES))


@kernel
def _add(sums: Array, at: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    for i, value in enumerate((a, b, c, d)):
        store(sums, at + i * LANES, load(sums, at + i * LANES) + value)
