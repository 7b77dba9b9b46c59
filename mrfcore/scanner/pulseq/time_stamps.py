"""The time stamps of raw data, in whatever unit they came, beside the times in a Pulseq file."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.program import Program

TICK = 2.5e-3  # seconds: Siemens' unit, which ISMRMRD's readers assume
_UNITS = np.array([TICK, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-9])
_DAY = 86_400.0
_COUNTER = 2**32
_DRIFT = 2e-5  # between the clock of the stamps and that of the sequence


@dataclass(frozen=True, eq=False)
class TimeStamps:
    """For each stamped readout in order: its index, its block, and how late it was in seconds.

    `lag` has any origin. Its range is up to `resolution` if the scanner kept to the file.
    """

    columns: Array
    blocks: Array
    lag: Array
    resolution: float

    @property
    def tolerance(self) -> float:
        """A range of `lag` beyond this is no jitter."""
        return 2 * self.resolution

    @classmethod
    def of(
        cls, program: Program, columns: ArrayLike, stamps: ArrayLike | None
    ) -> "TimeStamps | None":
        """From ticks times `TICK`, or None if they tell no time: all equal, or a mere count.

        There is one for each of `columns`, or for each of the equal segments of those ADCs.
        """
        if stamps is None or not np.size(columns):
            return None
        indices, ticks = np.ravel(columns), np.ravel(np.asarray(stamps, np.float64)) / TICK
        if not ticks.size or ticks.size % indices.size:
            raise ValueError(f"there are {ticks.size} time stamps for {indices.size} readouts")
        if np.allclose(np.diff(ticks), 1, atol=1e-3):
            return None
        ticks = ticks[:: ticks.size // indices.size]
        indices, first = np.unique(indices, return_index=True)
        ticks = ticks[first]
        stamped = np.isfinite(ticks)
        stamped[1:] &= ticks[1:] != 0  # readouts that were never acquired have 0
        indices, ticks = indices[stamped], ticks[stamped]
        if indices.size < 2 or not np.ptp(ticks):
            return None

        readouts = [program.readouts[i] for i in indices]
        blocks = np.array([readout.block for readout in readouts])
        # Scanners stamp the start of an ADC, its end, or the centre of k-space.
        within = [(r.adc.start, r.adc.end, r.adc.times[r.centre]) for r in readouts]
        planned = np.diff(program.starts[blocks] + np.transpose(within))
        waited = np.cumsum([bool(b.trigger or b.soft_delay) for b in program.blocks])[blocks]
        fixed = np.diff(waited) == 0
        fixed |= not fixed.any()
        steps = np.diff(ticks)
        steps[steps < -_COUNTER / 2] += _COUNTER
        unit = _unit(steps[fixed], planned[0, fixed])
        steps *= unit
        steps[steps < -_DAY / 2] += _DAY  # the clock starts again at midnight
        late = min(steps - planned, key=lambda row: np.abs(row[fixed]).sum())
        resolution = max(unit, TICK / 2.5) * 1.02 + _DRIFT * program.duration
        return cls(indices, blocks, np.cumsum(np.r_[0, late]), resolution)


def _unit(steps: Array, planned: Array) -> float:
    """The seconds in a tick: Siemens' unless a round unit is far nearer, whatever the pauses."""
    usual = (steps >= 0) & (steps <= 3 * np.percentile(steps, 90) + 1)
    found = planned[usual].sum() / max(steps[usual].sum(), 1e-9)
    errors = np.abs(np.log(_UNITS / max(found, 1e-12)))
    return float(_UNITS[errors.argmin()]) if found < 1e-5 or errors.min() < 0.5 else TICK
