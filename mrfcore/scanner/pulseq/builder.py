"""From a sequence to pypulseq's blocks: invert, crush, then excite, rephase, read and spoil."""

import warnings
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import Trajectory
from mrfcore.scanner.pulseq.events import GAMMA
from mrfcore.scanner.pulseq.prescan import prescan_readouts
from mrfcore.scanner.pulseq.pulses import Pulses, within_peak_b1
from mrfcore.scanner.pulseq.spirals import Spirals
from mrfcore.scanner.pulseq.system import Scanner

_SHORTEST_SEGMENT_WAIT = 2  # raster intervals: on GE, each TR has its delay blocks, however short


class Builder:
    """Fits a sequence to a scanner's limits, or raises ValueError naming the one that it cannot.

    `te` and `tr` are as the scanner plays them, in seconds. They are lengthened, in place of a
    refusal, where only GE's gradient coil or the gap between its segments leaves too little time,
    and wherever they are too short if `lengthen` is set.
    """

    pulses: Pulses
    te: Array
    tr: Array
    _before: Array
    _after: Array

    def __init__(
        self, sequence: Sequence, scanner: Scanner, trajectory: Trajectory, lengthen: bool = False
    ) -> None:
        import pypulseq  # slow to import

        self._pp, self._timing = pypulseq, scanner.timing
        self.sequence, self.scanner, self.trajectory = sequence, scanner, trajectory
        self.field_of_view = scanner.field_of_view
        self._interleaves = sequence.interleaves(trajectory.n_interleaves)
        asked, raster = Pulses(scanner), self._timing.raster
        self.spirals = Spirals(scanner, trajectory, asked.before_readout)
        flip, gap = np.abs(sequence.flip_angle).max(), self._timing.segment_gap
        able = []
        for pulses in within_peak_b1(scanner, flip):
            able.append(pulses)
            if not self._fit(pulses, gap):
                break
        else:
            if not (able and (lengthen or self._fits_elsewhere(able[-1]))):
                raise self._refusal(asked, flip)
            self._fit(able[-1], gap)
        spare = sequence.inversion_delay - self.pulses.inversion_delay
        self._pause = max(round(spare / raster), 0)
        self.inversion_delay = self.pulses.inversion_delay + self._pause * raster

    @property
    def played(self) -> Sequence:
        """The sequence with the TEs and TRs that had to be lengthened, or itself if none had."""
        asked = self.sequence
        times: dict[str, Any] = {}
        for key, played in (("te", self.te), ("tr", self.tr)):
            longer = played - getattr(asked, key) > 0.51 * self._timing.raster
            if longer.any():
                times[key] = np.where(longer, played.round(9), getattr(asked, key))
        return replace(asked, **times) if times else asked

    def _ticks(self, *events: Any) -> int:
        return self._timing.ticks(self._pp.calc_duration(*events))

    def _fit(self, pulses: Pulses, gap: float) -> list[str]:
        """Set the waits before and after each readout, and say which times are too short."""
        sequence, adc, raster = self.sequence, self.spirals.adc, self._timing.raster
        least = _SHORTEST_SEGMENT_WAIT * self._timing.segmented
        pulses.spoil_after(self.spirals.last)
        te, tr = (np.rint(times / raster).astype(int) for times in (sequence.te, sequence.tr - gap))
        lead = self._ticks(pulses.rf, pulses.select) + self._ticks(pulses.rephase)
        rest = self._ticks(adc, *self.spirals.interleaves[0]) + self._ticks(pulses.spoiler)
        before = te - lead - round((adc.delay - pulses.to_centre) / raster)
        after = tr - lead - before.clip(min=least) - rest
        self.pulses, self._before, self._after = (
            pulses,
            before.clip(min=least),
            after.clip(min=least),
        )
        self.te = (te + self._before - before) * raster
        self.tr = (tr + self._after - after) * raster + gap
        problems = []
        for name, asked, played, wait in (
            ("TE", sequence.te, self.te, before),
            ("TR", sequence.tr, self.tr, after),
        ):
            if wait[s := wait.argmin()] < least:
                problems.append(
                    f"pulse {s + 1} has a {name} of {asked[s] * 1e3:g} ms, and the shortest "
                    f"possible {name} is {np.ceil(played[s] * 1e5 - 1e-6) / 100:.2f} ms"
                )
        return problems

    def _fits_elsewhere(self, pulses: Pulses) -> bool:
        """Whether the times are long enough for the same limits, without GE's coil and gap."""
        if not self.scanner.coil:
            return not self._fit(pulses, 0)
        try:
            Builder(self.sequence, replace(self.scanner, gradient_coil=None), self.trajectory)
        except ValueError:
            return False
        return True

    def _refusal(self, asked: Pulses, flip: float) -> ValueError:
        if problems := self._fit(asked, self._timing.segment_gap):
            return ValueError(f"within these hardware limits, {'; '.join(problems)}")
        peak = flip * np.abs(asked.rf.signal).max() / GAMMA * 1e6
        return ValueError(
            f"a flip angle of {np.degrees(flip):.0f} degrees needs {peak:.1f} uT, above "
            f"--max-b1-ut {self.scanner.max_b1_ut:g}, and no gentler pulse fits within TE and TR"
        )

    def build(self) -> Any:
        """pypulseq's `Sequence`. Each readout has its interleaf as LIN, and its pulse as REP."""
        pp, sequence, pulses, adc = self._pp, self.sequence, self.pulses, self.spirals.adc
        program = pp.Sequence(self.scanner.options(self.scanner.max_slew), use_block_cache=False)
        for key, value in self._definitions().items():
            program.set_definition(key, value)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # it divides by an axis left at zero
            for gradient in (gradient for pair in self.spirals.interleaves for gradient in pair):
                gradient.id, gradient.shape_IDs = program.register_grad_event(gradient)

        def add(*events: Any, ticks: int = 0) -> None:
            if ticks := ticks or self._ticks(*events):
                program.add_block(*events, pp.make_delay(ticks * self._timing.raster))

        def segment(number: int) -> list[Any]:
            return [pp.make_label("TRID", "SET", number)] if self._timing.segmented else []

        for _ in range(self.scanner.n_noise_scans):
            add(adc, pp.make_label("NOISE", "SET", 1), *segment(self.trajectory.n_interleaves + 2))
        signal = [pp.make_label("NOISE", "SET", 0)] if self.scanner.n_noise_scans else []
        # Siemens' interpreter aborts on a label that is incremented before it is set.
        add(pulses.inversion, pp.make_label("REP", "SET", 0), *signal, *segment(1))
        add(pulses.crusher)
        add(ticks=self._pause)
        excite, read = (
            self._ticks(pulses.rf, pulses.select),
            self._ticks(adc, *self.spirals.interleaves[0]),
        )
        shapes = None
        for s, interleaf in enumerate(self._interleaves.tolist()):
            rf, flip = copy(pulses.rf), sequence.flip_angle[s]
            # A pulse of exactly zero has no shape to store, and the TR needs its RF event.
            rf.signal = pulses.rf.signal * max(abs(flip), 1e-6)
            rf.phase_offset = (sequence.rf_phase[s] + np.pi * (flip < 0)) % (2 * np.pi)
            if shapes:
                rf.shape_IDs = shapes
            rf.id, shapes = program.register_rf_event(rf)
            # GE replays a segment with its first shapes, so each interleaf is its own segment.
            add(rf, pulses.select, *segment(interleaf + 2), ticks=excite)
            add(pulses.rephase)
            add(ticks=self._before[s])
            add(
                *self.spirals.interleaves[interleaf],
                adc,
                pp.make_label("LIN", "SET", interleaf),
                ticks=read,
            )
            add(pulses.spoiler, pp.make_label("REP", "INC", 1))
            add(ticks=self._after[s])
        if self.scanner.calibration:
            from mrfcore.scanner.pulseq.calibration import add_calibration

            program.set_definition("CalibrationBlock", len(program.block_events) + 1)
            add_calibration(self, add, segment)
        return program

    def _definitions(self) -> dict[str, Any]:
        thickness = self.scanner.slice_thickness_mm * 1e-3
        matrix = 2 * round(float(np.abs(self.trajectory.k).max()))
        definitions = {
            "FOV": [self.field_of_view, self.field_of_view, thickness],
            "Name": "mrfcore",
            "Notice": "For_research_only_and_untested_on_a_scanner",
            "InversionDelay": round(self.inversion_delay, 6),
            "SliceThickness": thickness,
            "Matrix": [matrix, matrix, 1],
            "Interleaves": self.trajectory.n_interleaves,
        }
        if (n_segments := self.spirals.n_segments) > 1:
            definitions["MaxAdcSegmentLength"] = self.spirals.adc.num_samples // n_segments
        if self._timing.segmented:
            definitions["SegmentGap"] = self._timing.segment_gap
            definitions["pislquant"] = self.scanner.n_noise_scans + prescan_readouts(self.sequence)
        return definitions
