"""Offsets of frequency and position that a file puts in the phase of an RF waveform."""

from dataclasses import replace

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.events import Envelope, Gradients, Pulse

_NEGLIGIBLE = 0.005  # cycles over the whole pulse


def without_frequency(envelope: Envelope) -> tuple[Envelope, float]:
    """The envelope without a linear phase, if it has one, and that as a frequency offset in Hz."""
    samples, times = envelope.samples, envelope.times - envelope.start
    step = float(np.angle(np.vdot(samples[:-1], samples[1:])))
    frequency = round(step / (2 * np.pi * envelope.raster), 2)
    if abs(frequency) * times[-1] > _NEGLIGIBLE:
        plain = samples * np.exp(-2j * np.pi * frequency * times)
        if _is_plain(plain) or abs(samples.sum()) < abs(plain.sum()) / 2:
            return replace(envelope, samples=plain), frequency
    return envelope, 0.0


def with_position(pulse: Pulse, gradients: Gradients) -> Pulse:
    """`pulse` with its position, if its phase follows k as the gradient changes, as in VERSE."""
    envelope = pulse.envelope
    if not any(gradients.axes) or _is_real(envelope.samples):
        return pulse
    k = gradients.moment(envelope.times) - gradients.moment(envelope.centre)
    steps = np.diff(k, axis=0)
    if not steps.size or np.ptp(steps, axis=0).max() <= 1e-3 * np.abs(steps).max():
        return pulse
    turns = pulse.frequency * (envelope.times - envelope.centre)
    samples = envelope.samples * np.exp(2j * np.pi * turns)
    changes = (samples[1:] * samples[:-1].conj()) ** 2  # squared, so that signs do not count
    weights = np.abs(changes) ** 0.5
    cycles = np.angle(changes) / (4 * np.pi)
    position = np.linalg.lstsq(weights[:, None] * steps, weights * cycles, rcond=1e-4)[0]
    plain = samples * np.exp(-2j * np.pi * k @ position)
    if np.ptp(k @ position) < _NEGLIGIBLE or not _is_plain(plain):
        return pulse
    return replace(pulse, position=position, demodulated=replace(envelope, samples=plain))


def _is_real(samples: Array) -> bool:
    """Apart from one phase for all of them."""
    return bool(abs(samples @ samples) >= 0.9999 * np.vdot(samples, samples).real)


def _is_plain(samples: Array) -> bool:
    """Whether a shape is real or symmetric, as nearly all are before they are moved."""
    likeness = max(abs(complex(other @ samples)) for other in (samples, samples[::-1].conj()))
    return bool(likeness > 0.99 * np.vdot(samples, samples).real)
