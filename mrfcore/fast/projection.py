"""Every voxel's series in the subspace, straight from the responses, and the adjoint of that."""

import numpy as np

from mrfcore.fast.lanes import WIDTH, aligned, kernel, load, load_one, prefetch, splat, store
from mrfcore.values import Array

PAIR = 2 * WIDTH  # the real parts of 16 voxels, then their imaginary parts


def pack(responses: Array) -> Array:
    """Lay complex (n_voxels, n_tissues, n_interleaves) out as (n_blocks, n_terms, 2, 16)."""
    n_voxels, n_terms = len(responses), responses[0].size
    padded = np.pad(responses.reshape(n_voxels, n_terms), ((0, -n_voxels % WIDTH), (0, 0)))
    blocks = padded.reshape(-1, WIDTH, n_terms).transpose(0, 2, 1)
    packed = aligned(len(blocks), n_terms, 2, WIDTH)
    packed[:, :, 0], packed[:, :, 1] = blocks.real, blocks.imag
    return packed


def unpack(packed: Array, voxels: Array) -> Array:
    """Complex (n_voxels, n_terms): some voxels of a packed array."""
    parts = packed[voxels // WIDTH, :, :, voxels % WIDTH]
    return parts[..., 0] + 1j * parts[..., 1]


def fold(vectors: Array, tissue_signals: Array, arms: Array, n_terms: int) -> Array:
    """(n_terms, n_vectors): the conjugate transpose of `matching.fold`, for columns of vectors."""
    folded = np.zeros((n_terms, vectors.shape[1]), vectors.dtype)
    signals = np.ascontiguousarray(tissue_signals, vectors.dtype)
    _fold(np.ascontiguousarray(vectors.conj()), signals, arms, folded)
    return folded


def project(packed: Array, basis: Array, tissue_signals: Array, arms: Array) -> Array:
    """(n_blocks, rank, 2, 16): the inner product of each basis vector with each voxel's series.

    `basis` is (n_pulses, rank) and `tissue_signals` (n_pulses, n_tissues), real or complex.
    """
    folded = fold(basis, tissue_signals, arms, packed.shape[1])
    out = aligned(len(packed), basis.shape[1], 2, WIDTH)
    _multiply(packed, np.ascontiguousarray(folded.real), out)
    if np.iscomplexobj(folded):
        turned = np.empty_like(out)
        _multiply(packed, np.ascontiguousarray(folded.imag), turned)
        out[:, :, 0] -= turned[:, :, 1]
        out[:, :, 1] += turned[:, :, 0]
    return out


def project_backward(
    packed: Array, basis: Array, tissue_signals: Array, arms: Array, upstream: Array
) -> tuple[Array, Array]:
    """Turn d/d(projection) into d/d(basis) and d/d(tissue_signals), for real ones."""
    sums = aligned(packed.shape[1], basis.shape[1], WIDTH)
    sums[:] = 0
    _correlate(packed, upstream, sums)
    by_pulse = sums.sum(axis=2).reshape(tissue_signals.shape[1], -1, basis.shape[1])[:, arms]
    return (
        np.einsum("tsk,st->sk", by_pulse, tissue_signals),
        np.einsum("tsk,sk->st", by_pulse, basis),
    )


@kernel
def _fold(basis: Array, tissue_signals: Array, arms: Array, out: Array) -> None:
    n_interleaves = len(out) // tissue_signals.shape[1]
    for s in range(len(basis)):
        for t in range(tissue_signals.shape[1]):
            term, signal = t * n_interleaves + arms[s], tissue_signals[s, t]
            for k in range(basis.shape[1]):
                out[term, k] += signal * basis[s, k]


@kernel
def _multiply(packed: Array, folded: Array, out: Array) -> None:
    n_terms, rank = folded.shape
    for block in range(len(packed)):
        start = block * n_terms * PAIR
        ahead = start + n_terms * PAIR
        stride = 8 * WIDTH // rank + 1  # spreads the next block's fetch over all passes of this one
        for k in range(0, rank, 4):
            x0 = y0 = x1 = y1 = x2 = y2 = x3 = y3 = splat(0.0)
            for term in range(n_terms):
                prefetch(packed, ahead)
                ahead += stride
                x, y = load(packed, start + term * PAIR), load(packed, start + term * PAIR + WIDTH)
                at = term * rank + k
                f0, f1 = load_one(folded, at), load_one(folded, at + 1)
                f2, f3 = load_one(folded, at + 2), load_one(folded, at + 3)
                x0, x1, x2, x3 = x0 + f0 * x, x1 + f1 * x, x2 + f2 * x, x3 + f3 * x
                y0, y1, y2, y3 = y0 + f0 * y, y1 + f1 * y, y2 + f2 * y, y3 + f3 * y
            at = (block * rank + k) * PAIR
            for value in (x0, y0, x1, y1, x2, y2, x3, y3):
                store(out, at, value)
                at += WIDTH


@kernel
def _correlate(packed: Array, upstream: Array, sums: Array) -> None:
    n_terms, rank = sums.shape[:2]
    for first in range(0, len(packed), 8):
        for term in range(n_terms):
            for k in range(0, rank, 4):
                a = b = c = d = e = f = g = h = splat(0.0)
                for block in range(first, min(first + 8, len(packed))):
                    at = (block * n_terms + term) * PAIR
                    x, y = load(packed, at), load(packed, at + WIDTH)
                    at = (block * rank + k) * PAIR
                    a, e = a + x * load(upstream, at), e + y * load(upstream, at + WIDTH)
                    b, f = b + x * load(upstream, at + 32), f + y * load(upstream, at + 48)
                    c, g = c + x * load(upstream, at + 64), g + y * load(upstream, at + 80)
                    d, h = d + x * load(upstream, at + 96), h + y * load(upstream, at + 112)
                at = (term * rank + k) * WIDTH
                for value in (a + e, b + f, c + g, d + h):
                    store(sums, at, load(sums, at) + value)
                    at += WIDTH
