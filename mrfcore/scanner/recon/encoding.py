"""The subspace model of a scan, and its normal operator.

Readout t of coil c is  y_tc(k) = sum_r B_tr F[s_c x_r](k),  with a temporal basis B, sensitivities
s and coefficient images x. With the density weights W, the operator A'WA is a convolution between
each pair of coefficients. So it needs only FFTs of twice the size, however many samples there are.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from mrfcore._support.compiled import compiled
from mrfcore._support.threads import one_thread, parallel_map
from mrfcore._support.values import Array
from mrfcore.scanner.raw.sampling import Sampling


def back_project(samples: Array, sampling: Sampling, basis: Array) -> Array:
    """(n_coils, rank, matrix, matrix): every readout gridded, and projected on the basis.

    `samples` is (n_readouts, n_coils, n_samples), and `basis` is (n_readouts, rank). The readouts
    of one interleaf are summed first, so that there is one transform for each coil and coefficient.
    """
    n_coils, rank, shape = samples.shape[1], basis.shape[1], (sampling.matrix,) * 2
    projector, groups = basis.conj().T.astype(np.complex64), sampling.readouts_of_interleaves()
    weights = sampling.weights.astype(np.float32)
    images = np.empty((n_coils, rank, *shape), np.complex64)

    def grid(coil: int) -> None:
        nufft = sampling.nufft(shape)
        for first in range(0, rank, 8):
            rows = projector[first : first + 8]
            folded = np.stack([rows[:, t] @ samples[t, coil] for t in groups], axis=1)
            for r, values in enumerate(folded, first):
                images[coil, r] = nufft.adjoint(values * weights)

    with one_thread():
        parallel_map(grid, range(n_coils))
    return images


def transfer(sampling: Sampling, basis: Array, shape: tuple[int, ...]) -> Array:
    """(rank, rank, p, q): the spectra of the point spread functions, for images of `shape`.

    It is real if the basis is, and about the identity wherever k-space is well sampled.
    """
    rank, padded = basis.shape[1], tuple(2 * fft.next_fast_len(n, real=True) for n in shape)
    gram = np.array([basis[t].conj().T @ basis[t] for t in sampling.readouts_of_interleaves()])
    real, weights = not np.iscomplexobj(basis), sampling.weights
    kernel = np.empty((rank, rank, *padded), np.float32 if real else np.complex64)

    def row(r: int) -> None:
        nufft = sampling.nufft(padded)
        for s in range(r, rank):
            spread = nufft.adjoint(gram[:, r, s, None] * weights)
            spectrum = fft.fft2(fft.ifftshift(spread))
            kernel[r, s] = spectrum.real if real or r == s else spectrum
            kernel[s, r] = kernel[r, s].conj()

    parallel_map(row, range(rank))
    return kernel


def convolve(kernel: Array, images: Array) -> Array:
    """Apply a `transfer` to one coil's images (rank, n, m). Rows of padding are not transformed."""
    (n, m), (p, q) = images.shape[1:], kernel.shape[2:]
    spectra = fft.fft(fft.fft(images, p, axis=1), q, axis=2, overwrite_x=True)
    _mix(kernel, spectra)
    columns = fft.ifft(spectra, axis=2, overwrite_x=True)[:, :, :m]
    return fft.ifft(columns, axis=1, overwrite_x=True)[:, :n]


def normal_operator(kernel: Array, coils: Array) -> Callable[[Array], Array]:
    """A'WA on coefficient images (rank, n, m), for sensitivities `coils` (n_coils, n, m)."""
    pairs = list(zip(coils, coils.conj(), strict=True))

    def apply(images: Array) -> Array:
        first, *others = parallel_map(lambda s: convolve(kernel, s[0] * images) * s[1], pairs)
        for other in others:
            first += other
        return first

    return apply


def preconditioner(kernel: Array, coils: Array) -> Callable[[float], Callable[[Array], Array]]:
    """For any strength, about the inverse of A'WA + strength D'D, where D takes differences.

    It inverts the nearest operator that acts on each point of k-space alone: the `transfer`,
    blurred by the coils' spectra. That undoes most of the aliasing between coefficients.
    """
    overlap = fft.ifft2((np.abs(fft.fft2(coils, kernel.shape[2:])) ** 2).sum(axis=0)).conj()
    overlap /= overlap[0, 0]
    rank, _, p, q = kernel.shape
    blurred = np.empty((p // 2, q // 2, rank, rank), kernel.dtype)

    def blur(pair: tuple[int, int]) -> None:
        r, s = pair
        spread = (fft.ifft2(kernel[r, s]) * overlap).reshape(2, p // 2, 2, q // 2)
        spectrum = fft.fft2(spread.sum(axis=(0, 2)))
        blurred[..., r, s] = spectrum if np.iscomplexobj(kernel) else spectrum.real
        blurred[..., s, r] = blurred[..., r, s].conj()

    parallel_map(blur, [(r, s) for r in range(rank) for s in range(r, rank)])
    x, y = (4 * np.sin(np.pi * fft.fftfreq(n // 2)) ** 2 for n in (p, q))

    def inverse(strength: float) -> Callable[[Array], Array]:
        diagonal = (strength * np.add.outer(x, y) + 0.01).astype(np.float32)[..., None, None]
        matrices = np.linalg.inv(blurred + diagonal * np.eye(rank, dtype=np.float32))
        matrices = np.ascontiguousarray(matrices.transpose(2, 3, 0, 1))
        return lambda images: convolve(matrices, images)

    return inverse


@compiled(fastmath=True)
def _mix(kernel: Array, spectra: Array) -> None:
    """In place, multiply the coefficients at each point of k-space by that point's matrix."""
    rank, p, q = spectra.shape
    real, imag = np.empty((rank, q), np.float32), np.empty((rank, q), np.float32)
    a, b = np.empty(q, np.float32), np.empty(q, np.float32)
    for i in range(p):
        for s in range(rank):
            for j in range(q):
                real[s, j], imag[s, j] = spectra[s, i, j].real, spectra[s, i, j].imag
        for r in range(rank):
            a[:], b[:] = 0, 0
            for s in range(rank):
                for j in range(q):
                    factor = kernel[r, s, i, j]
                    a[j] += factor.real * real[s, j] - factor.imag * imag[s, j]
                    b[j] += factor.real * imag[s, j] + factor.imag * real[s, j]
            for j in range(q):
                spectra[r, i, j] = complex(a[j], b[j])
