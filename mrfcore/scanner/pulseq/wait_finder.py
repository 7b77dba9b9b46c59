"""How long a program's triggers and soft delays took, from the time stamps of its readouts.

A stamp less the file's time is constant while the scanner keeps to the file. A soft delay adds the
same each time that it comes, and a trigger any amount. Each is found from all the stamps that bear
on it, so far more finely than a tick.
"""

from dataclasses import dataclass

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.time_stamps import TimeStamps
from mrfcore.scanner.pulseq.waits import assumed_waits


@dataclass(frozen=True, eq=False)
class Fit:
    """The seconds that each block took beyond the file's, and what to tell the user of them."""

    extra: Array
    notes: list[str]


class WaitFinder:
    """The triggers and soft delays of a program, by the stamped readouts that they fall between.

    A run is the readouts from one trigger to the next.
    """

    def __init__(self, program: Program, stamps: TimeStamps) -> None:
        self._program, self._stamps, blocks = program, stamps, program.blocks
        self._durations = np.diff(program.starts)
        # A trigger is awaited before its block, which is as if the block before went on.
        self._triggers = np.array([i - 1 for i, b in enumerate(blocks) if b.trigger and i], int)
        self._hints = sorted({block.soft_delay.hint for block in blocks if block.soft_delay})
        self._shares = np.zeros((len(blocks), len(self._hints)))  # of each value, in each block
        for i, block in enumerate(blocks):
            if soft := block.soft_delay:
                self._shares[i, self._hints.index(soft.hint)] = 1 / soft.factor
        passed = np.searchsorted(self._triggers, stamps.blocks)
        self._firsts = np.flatnonzero(np.diff(passed, prepend=-1))
        self._run = np.cumsum(np.diff(passed, prepend=passed[0]) > 0)
        self._effects = self._within_runs(self._until(self._shares))
        self._solver = np.linalg.pinv(self._effects, rtol=1e-8)
        self._known = np.diag(self._solver @ self._effects) > 0.999

    def fit(self, given: Array) -> Fit | None:
        """The waits that explain the stamps, with the seconds `given` to each block, if any do."""
        stamps = self._stamps
        notes: list[str] = []
        lag = stamps.lag - self._until(given)
        if np.ptp(lag) <= stamps.resolution:
            return Fit(given, notes)
        changes = np.zeros(len(self._hints))
        if self._extent(lag)[1].max() > stamps.resolution:
            changes = self._solver @ self._within_runs(lag)
            changes[np.abs(changes) * np.ptp(self._effects, axis=0) < stamps.resolution / 2] = 0
        extra = self._shares @ changes
        middles, widths = self._extent(lag - self._until(extra))
        if widths.max() > stamps.tolerance:
            return None
        for hint, change in zip(self._hints, changes, strict=True):
            if change:
                notes.append(
                    f"by the time stamps, its soft delay {hint} was {abs(change) * 1e3:.1f} ms "
                    f"{'longer' if change > 0 else 'shorter'} than in the file: that is used"
                )
        steps = np.diff(middles)
        if np.abs(middles - middles[0]).max() > stamps.resolution:
            for first, step in zip(self._firsts[1:], steps, strict=True):
                if not self._place(extra, stamps.blocks[first - 1], stamps.blocks[first], step):
                    return None
            notes.append(
                f"by the time stamps, its {steps.size} waits for a trigger differed from the "
                f"file's by {steps.min() * 1e3:+.0f} to {steps.max() * 1e3:+.0f} ms: they are "
                "simulated as played"
            )
        if (self._durations + extra).min() < -stamps.tolerance:
            return None
        return Fit(given + np.maximum(extra, -self._durations), notes)

    def overhead(self, counts: Array) -> float:
        """The seconds that best explain the stamps, if each block took `counts` times that more."""
        effects = np.c_[self._within_runs(self._until(counts)), self._effects]
        return float(np.linalg.lstsq(effects, self._within_runs(self._stamps.lag))[0][0])

    def unseen(self) -> list[str]:
        """Notes on the waits that act on the spins, and whose length the stamps leave open."""
        blocks, stamped = self._program.blocks, self._stamps.blocks
        # Between two pulses, it matters little which of several waits took the time.
        interval = np.cumsum([block.pulse is not None for block in blocks])
        gap = np.searchsorted(stamped, np.arange(len(blocks)), side="right")
        matters = (interval > 0) & (gap < stamped.size)
        triggers = self._triggers[matters[self._triggers]]
        first: dict[int, int] = {}  # the interval of each gap's first trigger
        for i in triggers[gap[triggers] > 0]:
            first.setdefault(gap[i], interval[i])
        notes = []
        if any(first.get(gap[i]) != interval[i] for i in triggers):
            notes.append(
                "the time stamps cannot show the wait for a trigger that comes before the first "
                "readout, or after another trigger and a pulse: it is simulated as no wait"
            )
        soft = np.flatnonzero(self._shares[:, ~self._known].any(axis=1) & matters)
        hidden = [blocks[i] for i in soft if first.get(gap[i]) != interval[i]]
        return notes + [
            f"the time stamps cannot show where the time went, and {note}"
            for note in assumed_waits(hidden)
        ]

    def mismatch(self) -> str:
        """Where and how the stamps depart from the file, away from its triggers."""
        stamps = self._stamps
        steps = np.diff(stamps.lag) * (np.diff(self._run) == 0)
        jumps = np.flatnonzero(np.abs(steps) > stamps.tolerance)
        rest = np.cumsum(np.r_[0, np.delete(steps, jumps)])
        if 0 < jumps.size <= 3 and steps[jumps].min() > 0 and np.ptp(rest) < 3 * stamps.tolerance:
            pauses = (
                f"{steps[i] * 1e3:.0f} ms before readout {stamps.columns[i + 1] + 1}" for i in jumps
            )
            return (
                f"by the time stamps, the scan paused for {' and '.join(pauses)}, where the file "
                "has no wait. The spins relaxed meanwhile, so T1 and T2 will be wrong: scan again"
            )
        planned = np.ptp(self._program.starts[stamps.blocks])
        return (
            f"the time stamps do not follow its TRs: they are up to {np.ptp(stamps.lag) * 1e3:.0f} "
            f"ms out, and span {planned + stamps.lag[-1] - stamps.lag[0]:.3f} s for the file's "
            f"{planned:.3f} s. T1 and T2 will be wrong unless this is the .seq file that was played"
        )

    def _place(self, extra: Array, start: int, stop: int, seconds: float) -> bool:
        """Give `seconds` to the first trigger among these blocks, or take them from soft delays."""
        if seconds >= 0:
            extra[self._triggers[np.searchsorted(self._triggers, start)]] += seconds
        for i in start + np.flatnonzero(self._shares[start:stop, ~self._known].any(axis=1)):
            taken = np.clip(-seconds, 0, max(self._durations[i] + extra[i], 0))
            extra[i], seconds = extra[i] - taken, seconds + taken
        return seconds >= -self._stamps.tolerance

    def _until(self, by_block: Array) -> Array:
        """The sum over the blocks before each stamped readout."""
        return (np.cumsum(by_block, axis=0) - by_block)[self._stamps.blocks]

    def _within_runs(self, values: Array) -> Array:
        """`values` less the mean of each one's run."""
        means = (np.add.reduceat(values, self._firsts).T / np.bincount(self._run)).T
        return (values - means[self._run]).round(10)

    def _extent(self, lag: Array) -> tuple[Array, Array]:
        """The middle and width of each run's range. Ticks err evenly, so that beats the mean."""
        low, high = (f.reduceat(lag, self._firsts) for f in (np.minimum, np.maximum))
        return (low + high) / 2, high - low
