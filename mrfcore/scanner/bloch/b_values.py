"""The b-value that a program's own gradients give each configuration state."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.events import Gradients
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.slab import Slab

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)  # exact for the square of a ramp's moment


@dataclass(frozen=True, eq=False)
class Interval:
    """A stretch of time, with k(t) the moment since its start, in 1/m.

    `moment` is k at its end, `first` the integral of k and `second` that of |k|^2.
    """

    duration: float
    moment: Array
    first: Array
    second: float

    def squares(self, k: Array) -> Array:
        """The integral of |k + k(t)|^2 for magnetisation that starts with the moment k (..., 3)."""
        return (k * k).sum(axis=-1) * self.duration + 2 * k @ self.first + self.second

    def then(self, other: "Interval") -> "Interval":
        return Interval(
            self.duration + other.duration,
            self.moment + other.moment,
            self.first + other.first + self.moment * other.duration,
            self.second + float(other.squares(self.moment)),
        )


@dataclass(frozen=True, eq=False)
class Weighting:
    """A program's diffusion weighting, with each pulse taken to act at its centre.

    `gaps` lead up to each pulse from the one before, and `moments` (n_pulses,) are those across the
    slice at each pulse. For each readout, `echoes` (n_readouts, 3) is the moment in the plane that
    the magnetisation which it sees had at the last pulse, and `b_values` (s/m^2) what it has gained
    since then.
    """

    slab: Slab
    gaps: tuple[Interval, ...]
    moments: Array
    echoes: Array
    b_values: Array

    @classmethod
    def of(cls, program: Program, slab: Slab) -> "Weighting":
        part, normal = cache(_part), slab.normal
        readouts = {readout.block: readout for readout in program.readouts}
        echoes = slab.in_plane[[r.last_pulse for r in program.readouts]] - slab.echoes
        since = Interval(0.0, np.zeros(3), np.zeros(3), 0.0)
        gaps: list[Interval] = []
        b_values: list[Array] = []
        for i, block in enumerate(program.blocks):
            start = 0.0
            if block.pulse:
                start = block.pulse.envelope.centre
                gaps.append(since.then(part(block.gradients, 0.0, start)))
                since = part(block.gradients, start, start)
            if readout := readouts.get(i):
                led = since.then(part(block.gradients, start, readout.adc.times[readout.centre]))
                k = echoes[len(b_values)] - (led.moment @ normal) * normal
                b_values.append(4 * np.pi**2 * led.squares(k))
            since = since.then(part(block.gradients, start, block.duration))
        moments = np.array([rf.moment for rf in program.pulses]) @ normal
        return cls(slab, tuple(gaps), moments, echoes, np.array(b_values))


def _part(gradients: Gradients, start: float, end: float) -> Interval:
    corners = np.concatenate([[start, end], *(axis.times for axis in gradients.axes if axis)])
    edges = np.unique(corners.clip(start, end))
    halves = np.diff(edges)[:, None] / 2
    times, weights = (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
    origin = gradients.moment(start)
    k = gradients.moment(times) - origin
    return Interval(
        end - start, gradients.moment(end) - origin, weights @ k, weights @ (k * k).sum(1)
    )
