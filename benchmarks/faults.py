"""Faults of a real scan, put into simulated raw data. Each takes the size of its fault last."""

from dataclasses import replace

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.raw.sampling import nominal_paths


def _with(raw: RawData, samples: Array) -> RawData:
    return replace(raw, readouts=tuple(samples.astype(np.complex64)))


def _noise(raw: RawData) -> Array:
    assert raw.noise is not None
    shape = len(raw.readouts), *raw.readouts[0].shape
    parts = np.random.default_rng(1).standard_normal((*shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0] * raw.noise.real.std(axis=1)[:, None]


def aborted(raw: RawData, share: float) -> RawData:
    """This share of the readouts, at the end, holds only noise."""
    samples, n = np.array(raw.readouts), max(round(share * len(raw.readouts)), 1)
    samples[-n:] = _noise(raw)[-n:]
    return _with(raw, samples)


def dead_coil(raw: RawData, share: float) -> RawData:
    """The second coil gives only noise for this share of the readouts, at the end."""
    samples, n = np.array(raw.readouts), round(share * len(raw.readouts))
    samples[-n:, 1] = _noise(raw)[-n:, 1]
    return _with(raw, samples)


def spikes(raw: RawData, height: float) -> RawData:
    """Twenty samples are struck in every coil, by this share of the largest signal."""
    samples, rng = np.array(raw.readouts), np.random.default_rng(2)
    t, s = (rng.integers(samples.shape[axis], size=20) for axis in (0, 2))
    turns = rng.random((20, raw.n_coils))
    samples[t, :, s] += height * np.abs(samples).max() * np.exp(2j * np.pi * turns)
    return _with(raw, samples)


def moved(raw: RawData, program: Program, millimetres: float) -> RawData:
    """The subject shifts within the slice, half way through."""
    samples, k = np.array(raw.readouts), np.array(nominal_paths(program))
    half, shift = len(k) // 2, millimetres * 1e-3 * np.exp(0.6j)
    samples[half:] *= np.exp(-2j * np.pi * (k[half:, None] * shift.conj()).real)
    return _with(raw, samples)


def spliced(raw: RawData, other: RawData) -> RawData:
    """The second half is that of another scan, such as one of a turned head."""
    half = len(raw.readouts) // 2
    return replace(raw, readouts=raw.readouts[:half] + other.readouts[half:])


def lost_readouts(raw: RawData, count: float) -> RawData:
    """So many readouts hold only noise, from a quarter of the way on."""
    samples, first = np.array(raw.readouts), len(raw.readouts) // 4
    samples[first : first + int(count)] = _noise(raw)[: int(count)]
    return _with(raw, samples)
