"""Prewhitening, compression to a few virtual coils, and sensitivities from the data itself."""

import numpy as np
from scipy import fft, ndimage

from mrfcore._support.values import Array
from mrfcore.scanner.images.maps import typical_size
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.raw.sampling import Sampling

N_VIRTUAL = 8
_READOUTS_LOOKED_AT = 200


def virtual_coils(raw: RawData, sampling: Sampling) -> tuple[Array, Array | None]:
    """The matrix (n_virtual, n_coils) that gives channels with white noise of 1 in each part, and
    the noise scans, if they were enough to go by.
    """
    scans = raw.noise
    if scans is not None and (scans.shape[1] < 2 * raw.n_coils or not scans.any()):
        scans = None
    noise = noise_of_readouts(raw, sampling) if scans is None else scans
    if not noise.any():
        raise ValueError("the readouts hold no signal")
    mixing = compressor(raw, whitener(noise))
    return mixing / np.sqrt((np.abs(mixing @ noise) ** 2).mean() / 2), scans


def noise_of_readouts(raw: RawData, sampling: Sampling) -> Array:
    """(n_coils, n): a stand-in for noise scans, from the outer half of k-space.

    The signal is weak there, and a head smaller than the field of view makes it smooth along a
    readout. Third differences remove most of it, and keep the noise's covariance.
    """
    parts = []
    for t in _some(raw):
        readout = raw.readouts[t]
        radius = np.abs(sampling.k[sampling.interleaf[t], 3 : readout.shape[1]])
        parts.append(np.diff(readout, 3)[:, radius >= np.median(radius)] / 20**0.5)
    return np.concatenate(parts, axis=1)


def whitener(noise: Array) -> Array:
    """(n_coils, n_coils): it turns `noise` into independent channels of about equal variance.

    Dead channels are left out, and no variance counts as smaller than the samples can resolve.
    """
    noise = noise.astype(np.complex128)
    sizes = np.sqrt((np.abs(noise) ** 2).mean(axis=1) / 2)
    gains = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-6 * sizes.max())
    noise *= gains[:, None]
    variances, axes = np.linalg.eigh(noise @ noise.conj().T / (2 * noise.shape[1]))
    least = max(len(noise) / noise.shape[1], 1e-3)
    return (axes / np.sqrt(variances.clip(least))).conj().T * gains


def compressor(raw: RawData, whiten: Array, n_virtual: int = N_VIRTUAL) -> Array:
    """(n_virtual, n_coils): whiten, then keep the principal components of the channels."""
    covariance = np.zeros((len(whiten),) * 2, complex)
    for t in _some(raw):
        white = whiten @ raw.readouts[t]
        covariance += white @ white.conj().T
    return np.linalg.eigh(covariance)[1][:, ::-1][:, :n_virtual].conj().T @ whiten


def combine(raw: RawData, mixing: Array, n_samples: int) -> Array:
    """(n_readouts, n_virtual, n_samples): the virtual coils, padded with zeros."""
    samples = np.zeros((len(raw.readouts), len(mixing), n_samples), np.complex64)
    mixing = mixing.astype(np.complex64)
    for out, readout in zip(samples, raw.readouts, strict=True):
        out[:, : readout.shape[1]] = mixing @ readout
    return samples


def sensitivities(images: Array, width: float) -> Array:
    """(n_coils, n, m), of unit length in each voxel, from each coil's image (n_coils, n, m).

    Walsh's method: the main eigenvector of the coils' covariance in a Gaussian window of `width`
    voxels. It takes on the images' smooth phase, so that what is left to solve for is nearly real.
    """
    covariance = blur(images[:, None] * images.conj(), width)
    coils = _unit(blur(images, width))
    for _ in range(3):
        coils = _unit((covariance * coils).sum(axis=1))
    combined = blur((coils.conj() * images).sum(axis=0), width)
    return coils * np.exp(1j * np.angle(combined))


def support(images: Array, scale: float) -> Array:
    """(n, m): where there may be signal, from coil images (n_coils, n, m) with little aliasing.

    Their resolution is `scale` voxels.
    """
    size = np.linalg.norm(blur(images, scale), axis=0)
    typical = typical_size(size)
    background = min(2 * np.percentile(size, 10), 0.3 * typical)
    level = max(0.08 * typical, background)
    # A spiral folds edges into the corners. So a faint island there is no object.
    x, y = (np.linspace(-1, 1, n) for n in size.shape)
    seeds = size > np.where(np.hypot(x[:, None], y) < 1, 1.5 * level, 0.6 * typical)
    found = ndimage.binary_propagation(seeds & (size > level), mask=size > level)
    return ndimage.binary_fill_holes(ndimage.binary_dilation(found, iterations=round(4 * scale)))


def blur(images: Array, width: float) -> Array:
    """A Gaussian filter of `width` voxels on the last two axes."""
    x, y = (np.exp(-2 * (np.pi * width * fft.fftfreq(n)) ** 2) for n in images.shape[-2:])
    return fft.ifft2(fft.fft2(images) * np.outer(x, y).astype(np.float32), overwrite_x=True)


def _unit(coils: Array) -> Array:
    return coils / np.maximum(np.linalg.norm(coils, axis=0), 1e-30)


def _some(raw: RawData) -> Array:
    count = len(raw.readouts)
    return np.unique(np.linspace(0, count - 1, min(count, _READOUTS_LOOKED_AT)).astype(int))
