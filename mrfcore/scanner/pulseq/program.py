"""A Pulseq program, and where and when its pulses and readouts fall."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array, frozen
from mrfcore.scanner.pulseq.events import SEGMENT_GAP, Adc, Block, Gradients, Pulse
from mrfcore.scanner.pulseq.refocusing import find_refocusing

MAX_K_SAMPLES = 40_000_000  # of readouts that differ from each other


@dataclass(frozen=True, eq=False)
class TimedPulse:
    """A pulse in its place: the `time` (s) of its centre, and the `moment` (1/m) until then.

    `refocuses` is true if it makes a spin echo of what an earlier pulse excited.
    """

    pulse: Pulse
    gradients: Gradients
    block: int
    time: float
    moment: Array
    refocuses: bool


@dataclass(frozen=True, eq=False)
class Readout:
    """An ADC in its place, after the pulse `last_pulse`, reading what `excitation` excited.

    `k` is (n_samples, 3) in 1/m, and `centre` the sample nearest the centre of k-space. `time` (s)
    and `moment` (1/m since the start of the file) are those of that sample. `te` is its time in
    seconds since the excitation, or after a refocusing pulse since the spin echo.
    """

    adc: Adc
    block: int
    excitation: int
    last_pulse: int
    k: Array
    centre: int
    time: float
    moment: Array
    te: float

    @property
    def sample_times(self) -> Array:
        """(n_samples,): the seconds for which off-resonance has acted, at each sample."""
        return self.te + (np.arange(self.adc.n_samples) - self.centre) * self.adc.dwell


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """The blocks and definitions of a .seq file, and a `digest` of its events.

    ADCs before the first pulse are noise scans. Every later one is a readout. `signature` is the
    hash that the file states, which Siemens' interpreter copies unchecked into the raw data.
    `calibration` holds the blocks that follow the fingerprint to measure the scanner, and are not
    among these `blocks`.
    """

    name: str
    blocks: tuple[Block, ...]
    definitions: Mapping[str, str]
    digest: str
    signature: str | None = None
    calibration: "Program | None" = None

    def __repr__(self) -> str:
        return f"Program({self.name!r}: {self.n_readouts} readouts in {self.duration:.2f} s)"

    @cached_property
    def starts(self) -> Array:
        """(n_blocks + 1,): the time at which each block starts, and the end."""
        return frozen(np.r_[0, np.cumsum([block.duration for block in self.blocks])])

    @cached_property
    def _moments(self) -> Array:
        return np.cumsum([np.zeros(3), *(block.gradients.area for block in self.blocks)], axis=0)

    @property
    def duration(self) -> float:
        """In seconds."""
        return float(self.starts[-1])

    def numbers(self, definition: str) -> tuple[float, ...]:
        """The values of a definition, or none unless they are all positive numbers."""
        try:
            values = tuple(map(float, self.definitions.get(definition, "").split()))
        except ValueError:
            return ()
        return values if all(0 < value < np.inf for value in values) else ()

    @property
    def field_of_view(self) -> tuple[float, ...] | None:
        """Along x, y and z in metres, if the file gives it."""
        return values if len(values := self.numbers("FOV")) == 3 else None

    @property
    def segment_gap(self) -> float:
        """The seconds that GE's interpreter adds to each segment, and that `blocks` include.

        The definition SegmentGap states them. Without it, only mrfcore's own labels TRID are known
        to mean GE.
        """
        ours = self.definitions.get("Name") == "mrfcore"
        return next(iter(self.numbers("SegmentGap")), SEGMENT_GAP * ours)

    @cached_property
    def pulses(self) -> tuple[TimedPulse, ...]:
        """Every RF pulse, in order."""
        found: list[TimedPulse] = []
        centres: dict[tuple, Array] = {}
        refocusing = find_refocusing(self.blocks, self.starts)
        for i, block in enumerate(self.blocks):
            if pulse := block.pulse:
                key = block.gradients, pulse.envelope.centre
                if key not in centres:
                    centres[key] = block.gradients.moment(key[1])
                place = self.starts[i] + key[1], self._moments[i] + centres[key]
                found.append(TimedPulse(pulse, block.gradients, i, *place, refocusing[len(found)]))
        return tuple(found)

    @cached_property
    def noise_samples(self) -> tuple[int, ...]:
        """The number of samples in each noise scan."""
        first = self.pulses[0].block if self.pulses else len(self.blocks)
        return tuple(block.adc.n_samples for block in self.blocks[:first] if block.adc)

    @property
    def n_noise_scans(self) -> int:
        return len(self.noise_samples)

    @cached_property
    def readouts(self) -> tuple[Readout, ...]:
        """Every ADC after the first pulse, in order."""
        found, paths = [], _Paths()
        last, excitation, origin, echo = -1, 0, np.zeros(3), 0.0
        for i, block in enumerate(self.blocks):
            if block.pulse:
                rf = self.pulses[last := last + 1]
                if rf.refocuses:
                    origin, echo = 2 * rf.moment - origin, 2 * rf.time - echo
                else:
                    excitation, origin, echo = last, rf.moment, rf.time
            if (adc := block.adc) and last >= 0:
                k, nearest = paths.get(block.gradients, adc, self._moments[i] - origin)
                times = self.starts[i] + adc.start + (nearest + 0.5) * adc.dwell
                best = np.abs(times - echo).argmin()
                centre = int(nearest[best])
                place = k, centre, times[best], origin + k[centre], times[best] - echo
                found.append(Readout(adc, i, excitation, last, *place))
        return tuple(found)

    @property
    def n_readouts(self) -> int:
        return len(self.readouts)

    @cached_property
    def k(self) -> tuple[Array, ...]:
        """For each readout, (n_samples, 3) in 1/m. Readouts on one path share one array."""
        return tuple(readout.k for readout in self.readouts)

    @cached_property
    def dwell(self) -> Array:
        """(n_readouts,): in seconds."""
        return frozen([readout.adc.dwell for readout in self.readouts])

    @cached_property
    def labels(self) -> dict[str, Array]:
        """For each label that the file uses, such as "SLC", its value at each readout."""
        changes: dict[str, dict[int, int]] = {}
        now: dict[str, int] = {}
        for i, block in enumerate(self.blocks):
            for name, value, added in sorted(block.labels, key=lambda label: label[2]):
                now[name] = value + (now.get(name, 0) if added else 0)
                changes.setdefault(name, {-1: 0})[i] = now[name]
        blocks = [readout.block for readout in self.readouts]
        return {
            name: np.array(list(at.values()))[np.searchsorted(list(at), blocks, side="right") - 1]
            for name, at in changes.items()
        }

    @cached_property
    def imaging(self) -> Array:
        """The indices of the readouts that are image data: not those labelled NAV or NOISE."""
        other = np.zeros(self.n_readouts, bool)
        for name in ("NAV", "NOISE"):
            other |= self.labels.get(name, 0) != 0
        return frozen(np.flatnonzero(~other), np.intp)


class _Paths:
    """The k-space paths seen so far, each with its samples that are nearest the centre."""

    def __init__(self) -> None:
        self._known: dict[tuple, tuple[Array, Array]] = {}
        self._n_samples = 0

    def get(self, gradients: Gradients, adc: Adc, offset: Array) -> tuple[Array, Array]:
        key = gradients, adc.n_samples, adc.dwell, adc.start, *offset.round(4).tolist()
        if key not in self._known:
            self._n_samples += adc.n_samples
            check_limit("distinct k-space samples", self._n_samples, MAX_K_SAMPLES)
            k = frozen(offset + gradients.moment(adc.times))
            radius = np.linalg.norm(k, axis=1)
            self._known[key] = k, np.flatnonzero(radius <= radius.min() + 1e-6)
        return self._known[key]
