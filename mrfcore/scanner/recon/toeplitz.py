"""The normal operator of the encoding, as convolutions, and a preconditioner for it.

With the density weights W, the operator A'WA is a convolution between each pair of coefficients in
each time segment. So it needs only FFTs of twice the size, however many samples there are.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from mrfcore._support.compiled import compiled
from mrfcore._support.threads import parallel_map
from mrfcore._support.values import Array
from mrfcore.scanner.recon.encoding import Encoding


def padded_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(2 * fft.next_fast_len(n, real=True) for n in shape)


def transfer(encoding: Encoding, basis: Array, shape: tuple[int, ...]) -> Array:
    """(n_segments, rank, rank, p, q): spectra of the point spread functions, for images of `shape`.

    It is real if the basis is. Its sum is about the identity wherever k-space is well sampled.
    """
    sampling, rank, padded = encoding.sampling, basis.shape[1], padded_shape(shape)
    gram = np.array([basis[t].conj().T @ basis[t] for t in sampling.readouts_of_interleaves()])
    real, weights = not np.iscomplexobj(basis), sampling.weights * encoding.field.interpolators
    kernel = np.empty((len(weights), rank, rank, *padded), np.float32 if real else np.complex64)

    def row(r: int) -> None:
        nufft = sampling.nufft(padded)
        for segment, weight in zip(kernel, weights, strict=True):
            for s in range(r, rank):
                spectrum = fft.fft2(fft.ifftshift(nufft.adjoint(gram[:, r, s, None] * weight)))
                segment[r, s] = spectrum.real if real or r == s else spectrum
                segment[s, r] = segment[r, s].conj()

    parallel_map(row, range(rank))
    return kernel


def convolve(kernel: Array, images: Array) -> Array:
    """Apply a `transfer` to one coil's images (rank, n, m). Rows of padding are not transformed."""
    (n, m), (p, q) = images.shape[1:], kernel.shape[2:]
    spectra = fft.fft(fft.fft(images, p, axis=1), q, axis=2, overwrite_x=True)
    _mix(kernel, spectra)
    columns = fft.ifft(spectra, axis=2, overwrite_x=True)[:, :, :m]
    return fft.ifft(columns, axis=1, overwrite_x=True)[:, :n]


def normal_operator(kernels: Array, coils: Array, phases: Array) -> Callable[[Array], Array]:
    """A'WA on coefficient images (rank, n, m), for sensitivities `coils` (n_coils, n, m), and the
    `phases` (n_segments, n, m) of off-resonance.
    """
    seen = coils[:, None] * phases

    def apply(images: Array) -> Array:
        def through(coil: Array) -> Array:
            pairs = zip(kernels, coil, strict=True)
            first, *others = (convolve(kernel, s * images) * s.conj() for kernel, s in pairs)
            return sum(others, first)

        first, *others = parallel_map(through, seen)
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
