"""The gradient impulse response function (GIRF), and the trajectory that it makes of a readout."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.program import Program, Readout

MAX_DELAY = 200e-6
_STEP = 2e-6  # of the waveforms that are filtered
_HISTORY, _AHEAD = 6e-3, 0.5e-3  # seconds of gradient before and after a readout that count


class Response(Protocol):
    """A linear response of the gradients along Pulseq's x, y and z."""

    def matrices(self, frequency: Array) -> Array:
        """(n, 3, 3): they turn the nominal spectrum at each `frequency` (Hz) into the played."""
        ...


@dataclass(frozen=True, eq=False, repr=False)
class GradientResponse:
    """The played spectrum over the nominal one, along the physical x, y and z axes.

    That is `girf` (n, 3) at the rising `frequency` (n,) in Hz, which starts at or near 0, times
    exp(-2 pi i f `delay`), with a delay in seconds for each axis. The columns of `axes` are
    Pulseq's x, y and z in the physical ones.
    """

    frequency: Array = field(default_factory=lambda: np.zeros(1))
    girf: Array = field(default_factory=lambda: np.ones((1, 3)))
    delay: Array = field(default_factory=lambda: np.zeros(3))
    axes: Array = field(default_factory=lambda: np.eye(3))

    def __call__(self, frequency: Array) -> Array:
        """(n, 3), at frequencies that are not negative. Past the last one given, it stays put."""
        columns = [np.interp(frequency, self.frequency, column) for column in self.girf.T]
        return np.transpose(columns) * np.exp(-2j * np.pi * np.outer(frequency, self.delay))

    def matrices(self, frequency: Array) -> Array:
        return (self.axes.T * self(frequency)[:, None]) @ self.axes


def checked_delay(delay: ArrayLike) -> Array:
    """(3,) seconds, from one delay for all axes, or those of x and y, with their mean for z."""
    values = np.ravel(np.asarray(delay, float))
    if not 1 <= values.size <= 3 or not (np.abs(values) <= MAX_DELAY).all():
        raise ValueError(
            f"the gradient delays are X,Y[,Z], each within {MAX_DELAY * 1e6:g} us, not "
            f"{', '.join(f'{value * 1e6:g}' for value in values)} us"
        )
    return np.r_[values, [values.mean()] * (3 - values.size)]


def played_paths(program: Program, columns: Iterable[int], response: Response) -> list[Array]:
    """kx + i ky in 1/m for those readouts of `program`. Readouts on one path share one array."""
    known: dict[int, Array] = {}
    readouts = [program.readouts[i] for i in columns]
    for readout in readouts:
        if id(readout.k) not in known:
            waveform = Waveform(program, readout)
            change = response.matrices(waveform.frequency) - np.eye(3)
            k = readout.k + waveform.moment(np.einsum("fab,fb->fa", change, waveform.spectrum))
            known[id(readout.k)] = k[:, 0] + 1j * k[:, 1]
    return [known[id(readout.k)] for readout in readouts]


class Waveform:
    """The gradients around a readout: their `spectrum` (n, 3) at `frequency` (n,), in Hz.

    They start after the last RF pulse, so the slice gradient adds no error of its own to k. That
    would be the same in every readout, and so only a phase across the image.
    """

    def __init__(self, program: Program, readout: Readout) -> None:
        self._times = program.starts[readout.block] + readout.adc.times
        pulse_end = program.starts[program.pulses[readout.last_pulse].block + 1]
        start = max(min(pulse_end, program.starts[readout.block]), self._times[0] - _HISTORY)
        self._edges = np.arange(start - _AHEAD, self._times[-1] + _AHEAD, _STEP)
        first, last = np.searchsorted(program.starts, [start + 1e-9, self._edges[-1]])
        moments = np.zeros((self._edges.size, 3))
        for i in range(first - 1, min(last, len(program.blocks))):
            moments += program.blocks[i].gradients.moment(self._edges - program.starts[i])
        self._n = fft.next_fast_len(4 * self._edges.size, real=True)  # so that no tail wraps round
        self.spectrum = fft.rfft(np.diff(moments, axis=0), self._n, axis=0)
        self.frequency = fft.rfftfreq(self._n, _STEP)

    def moment(self, spectra: Array) -> Array:
        """(n_samples, m) in 1/m: the integral of gradients whose `spectra` are (n, m)."""
        sums = np.cumsum(fft.irfft(spectra, self._n, axis=0)[: self._edges.size - 1], axis=0)
        return np.transpose([np.interp(self._times, self._edges[1:], part) for part in sums.T])
