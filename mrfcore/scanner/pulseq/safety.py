"""What a program asks of the patient and the gradient coil. It replaces no vendor's check."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.events import GAMMA, Gradients
from mrfcore.scanner.pulseq.nerves import GradientCoil
from mrfcore.scanner.pulseq.program import Program

_CHUNK = 1.0  # seconds of gradient held at a time
_NERVE_MEMORY = 0.03  # seconds: ten times the slowest of SAFE's usual time constants


def rf_energy(program: Program) -> tuple[float, float]:
    """The integral of B1 squared in T^2 s, and the peak B1 in T."""
    energy = peak = 0.0
    for rf in program.pulses:
        field = np.abs(rf.pulse.amplitude * rf.pulse.envelope.samples) / GAMMA
        energy += np.sum(field**2) * rf.pulse.envelope.raster
        peak = max(peak, field.max())
    return energy, peak


def gradient_spectrum(program: Program, raster: float) -> tuple[Array, Array]:
    """Frequencies in Hz, and the share of the gradients' energy at each, over all three axes."""
    n = round(_CHUNK / raster)
    power = np.zeros(n // 2 + 1)
    for chunk in _chunks(program, raster):
        power += np.sum(np.abs(np.fft.rfft(chunk, n, axis=0)) ** 2, axis=1)
    power[0] /= 2  # every other frequency stands for its negative too
    return np.fft.rfftfreq(n, raster), power / power.sum()


def nerve_stimulation(program: Program, raster: float, hardware: Any) -> float:
    """The peak, where 1 is the threshold, by GE's model if `hardware` is one of its gradient
    coils, and else by pypulseq's SAFE model.
    """
    from pypulseq.utils.safe_pns_prediction import safe_gwf_to_pns

    peak, before = 0.0, np.zeros((2, 3))
    for chunk in _chunks(program, raster):
        gradient = np.r_[before, chunk]
        if isinstance(hardware, GradientCoil):
            levels = hardware.stimulation(gradient, raster)[1:]
        else:
            percent, _ = safe_gwf_to_pns(gradient / GAMMA, np.zeros(1), raster, hardware, False)
            levels = np.linalg.norm(percent, axis=1) / 100
        peak = max(peak, levels[len(before) - 1 :].max())
        before = gradient[-round(_NERVE_MEMORY / raster) :]
    return peak


def _chunks(program: Program, raster: float) -> Iterator[Array]:
    """(n, 3): the gradient in the middle of each raster interval, in Hz/m, a second at a time."""

    @cache
    def sampled(gradients: Gradients) -> Array:
        times, nudge = (np.arange(round(gradients.end / raster)) + 0.5) * raster, raster / 1000
        return (gradients.moment(times + nudge) - gradients.moment(times - nudge)) / (2 * nudge)

    n = round(_CHUNK / raster)
    starts = np.rint(program.starts / raster).astype(int)
    for first in range(0, starts[-1], n):
        chunk = np.zeros((min(n, starts[-1] - first), 3))
        low, high = np.searchsorted(starts, [first, first + len(chunk)], side="right")
        for block, start in zip(program.blocks[low - 1 : high], starts[low - 1 :], strict=False):
            at = max(start - first, 0)
            part = sampled(block.gradients)[max(first - start, 0) :][: len(chunk) - at]
            chunk[at : at + len(part)] = part
        if chunk.any():
            yield chunk
