"""The events of a Pulseq block. Times are in seconds from the start of the block.

Events that a file shares between blocks are one object, so they can be grouped by identity.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.values import Array

GAMMA = 42.576e6  # Hz/T, as in Pulseq
SEGMENT_GAP = 117e-6  # seconds that GE's interpreter adds to each segment


@dataclass(frozen=True, eq=False)
class Ramps:
    """One gradient: straight lines between `values` (Hz/m) at `times`, and zero outside them."""

    times: Array
    values: Array

    def moment(self, times: ArrayLike) -> Array:
        """The integral up to each time, in 1/m."""
        t, g = self.times, self.values
        areas = np.r_[0, np.cumsum(np.diff(t) * (g[1:] + g[:-1]) / 2)]
        clipped = np.clip(times, t[0], t[-1])
        i = np.clip(np.searchsorted(t, clipped, side="right") - 1, 0, t.size - 2)
        into = clipped - t[i]
        slope = (g[i + 1] - g[i]) / np.maximum(t[i + 1] - t[i], 1e-12)
        return areas[i] + into * (g[i] + slope * into / 2)


@dataclass(frozen=True, eq=False)
class Gradients:
    """A block's gradients along x, y and z, and the matrix that rotates them, if any."""

    axes: tuple[Ramps | None, ...]
    rotation: Array | None = None

    def moment(self, times: ArrayLike) -> Array:
        """(..., 3): the integral up to each time, in 1/m."""
        parts = [np.zeros(np.shape(times)) if a is None else a.moment(times) for a in self.axes]
        moments = np.stack(parts, axis=-1)
        return moments if self.rotation is None else moments @ self.rotation.T

    @cached_property
    def end(self) -> float:
        return max((float(axis.times[-1]) for axis in self.axes if axis), default=0.0)

    @cached_property
    def area(self) -> Array:
        return self.moment(self.end)


@dataclass(frozen=True, eq=False)
class Envelope:
    """An RF shape: complex `samples`, each held for `raster` seconds, from `start` on."""

    samples: Array
    raster: float
    start: float
    centre: float

    @property
    def end(self) -> float:
        return self.start + self.samples.size * self.raster

    @property
    def times(self) -> Array:
        """The middle of each sample."""
        return self.start + (np.arange(self.samples.size) + 0.5) * self.raster

    @cached_property
    def area(self) -> complex:
        return complex(self.samples.sum() * self.raster)


@dataclass(frozen=True, eq=False)
class Pulse:
    """An RF pulse: `amplitude` and `frequency` in Hz, `phase` in radians at the envelope's start.

    `use` is Pulseq's letter, such as "e" for excitation, and "u" where the file does not say.
    If its phase follows a changing gradient to move the slice, `position` is where to, (3,) in
    metres, and `demodulated` is the envelope as the spins there feel it.
    """

    envelope: Envelope
    amplitude: float
    frequency: float
    phase: float
    use: str
    position: Array | None = None
    demodulated: Envelope | None = None

    @property
    def on_resonance(self) -> Envelope:
        """The envelope as the spins at the centre of its slice or band feel it."""
        return self.demodulated or self.envelope

    @property
    def flip_angle(self) -> float:
        """In radians, from the area. It means nothing for an adiabatic pulse."""
        return 2 * np.pi * abs(self.amplitude * self.on_resonance.area)

    @property
    def centre_phase(self) -> float:
        """In radians, at the pulse's centre."""
        turns = self.frequency * (self.envelope.centre - self.envelope.start)
        shape = float(np.angle(self.amplitude * self.on_resonance.area))
        return self.phase + 2 * np.pi * turns + shape

    def waveform(self) -> Array:
        """Complex Hz at `envelope.times`, with both offsets, as Pulseq defines it."""
        turns = self.frequency * (self.envelope.times - self.envelope.start)
        return self.amplitude * self.envelope.samples * np.exp(1j * self.phase + 2j * np.pi * turns)


@dataclass(frozen=True, eq=False)
class Adc:
    """A readout: `frequency` in Hz, `phase` in radians, and more of it for each sample, if any."""

    n_samples: int
    dwell: float
    start: float
    frequency: float
    phase: float
    modulation: Array | None = None

    @property
    def end(self) -> float:
        return self.start + self.n_samples * self.dwell

    @property
    def times(self) -> Array:
        """The middle of each sample."""
        return self.start + (np.arange(self.n_samples) + 0.5) * self.dwell

    @property
    def receiver_phases(self) -> Array:
        """(n_samples,): in radians, from the frequency, the phase and the modulation."""
        return self.receiver_phase(np.arange(self.n_samples))

    def receiver_phase(self, sample: Any) -> Any:
        """In radians, at one sample or at an array of them."""
        extra = 0.0 if self.modulation is None else self.modulation[sample]
        return self.phase + 2 * np.pi * self.frequency * (sample + 0.5) * self.dwell + extra


@dataclass(frozen=True)
class SoftDelay:
    """A wait that the operator sets: the value of `hint` over `factor`, plus `offset` (s)."""

    hint: str
    offset: float
    factor: float


@dataclass(frozen=True, eq=False)
class Block:
    """Events that play together. `labels` holds (name, value, whether it is added or set).

    If it has a `trigger` to wait for or a `soft_delay`, the scanner may take another time over it.
    """

    duration: float
    gradients: Gradients
    pulse: Pulse | None = None
    adc: Adc | None = None
    labels: tuple[tuple[str, int, bool], ...] = ()
    trigger: bool = False
    soft_delay: SoftDelay | None = None
