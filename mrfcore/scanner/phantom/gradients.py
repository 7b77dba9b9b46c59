"""The gradients that a simulated scanner plays.

The whole file is filtered at once, so each readout feels all that came before it. The
reconstruction filters only the gradients around one readout.
"""

import numpy as np
from scipy import fft

from mrfcore._support.values import Array
from mrfcore.scanner.gradients.response import GradientResponse, Response
from mrfcore.scanner.pulseq.program import Program

_STEP = 2e-6
_CHUNK, _MARGIN = 2**19, 2**15  # steps that are filtered at once, and their overlap


def typical_response() -> GradientResponse:
    """A model of a whole-body system, with delays of 4 to 7 us and a gain of 0.97 at 5 kHz.

    Each axis has the amplifier's low-pass, an eddy current, and one mechanical resonance.
    """
    f = np.arange(0, 250e3, 10.0)[:, None]
    amplifier = 1 / np.sqrt(1 + (f / np.array([11e3, 10.5e3, 12e3])) ** 4)
    turn = 2j * np.pi * f * np.array([150e-6, 220e-6, 180e-6])
    eddy = 1 - np.array([0.006, 0.004, 0.003]) * turn / (1 + turn)
    ratio = f / np.array([1100.0, 1650.0, 1300.0])
    resonance = 1 + 0.004 * 0.05j * ratio / (1 - ratio**2 + 0.05j * ratio)
    return GradientResponse(f[:, 0], amplifier * eddy * resonance, np.array([3.6, 4.9, 6.5]) / 1e6)


def played_k(program: Program, response: Response | None) -> list[Array]:
    """For each readout, (n_samples, 3) in 1/m. Without a `response` the gradients are ideal."""
    if response is None:
        return list(program.k)
    n = int(program.duration / _STEP) + 2
    steps = np.zeros((n + _CHUNK + 2 * _MARGIN, 3), np.float32)
    for block, start in zip(program.blocks, program.starts, strict=False):
        if block.gradients.end:
            edges = np.arange(int(start / _STEP), int((start + block.gradients.end) / _STEP) + 2)
            moments = block.gradients.moment(edges * _STEP - start)
            steps[_MARGIN + edges[:-1]] += np.diff(moments, axis=0)
    size = _CHUNK + 2 * _MARGIN
    change = (response.matrices(fft.rfftfreq(size, _STEP)) - np.eye(3)).astype(np.complex64)
    errors = [np.zeros((1, 3))]
    for first in range(0, n, _CHUNK):
        spectrum = np.einsum("fab,fb->fa", change, fft.rfft(steps[first : first + size], axis=0))
        errors.append(fft.irfft(spectrum, size, axis=0)[_MARGIN:-_MARGIN])
    error = np.cumsum(np.concatenate(errors), axis=0)

    def error_at(times: Array) -> Array:
        index, part = np.divmod(times / _STEP, 1)
        before, after = error[index.astype(int)], error[index.astype(int) + 1]
        return before + part[:, None] * (after - before)

    return [
        readout.k
        + error_at(program.starts[readout.block] + readout.adc.times)
        - error_at(np.array([program.pulses[readout.excitation].time]))
        for readout in program.readouts
    ]
