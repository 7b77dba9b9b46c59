"""From a sequence to pypulseq's blocks: invert, crush, then excite, rephase, read and spoil."""

import warnings
from copy import copy
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import Trajectory
from mrfcore.scanner.pulseq.events import GAMMA
from mrfcore.scanner.pulseq.pulses import Pulses, within_peak_b1
from mrfcore.scanner.pulseq.spirals import Spirals
from mrfcore.scanner.pulseq.system import Scanner

_SHORTEST_SEGMENT_WAIT = 2  # raster intervals: on GE, each TR has its delay blocks, however short


class Builder:
    """Fits a sequence to a scanner's limits, or raises ValueError naming the one that it cannot."""

    def __init__(self, sequence: Sequence, scanner: Scanner, trajectory: Trajectory) -> None:
        import pypulseq  # slow to import

        self._pp, self._timing = pypulseq, scanner.timing
        self.sequence, self.scanner, self.trajectory = sequence, scanner, trajectory
        self.field_of_view = scanner.field_of_view
        self._interleaves = sequence.interleaves(trajectory.n_interleaves)
        asked = Pulses(scanner)
        self.spirals = Spirals(scanner, trajectory)
        flip = np.abs(sequence.flip_angle).max()
        for pulses in within_peak_b1(scanner, flip):
            self.pulses, (self._before, self._after, problems) = pulses, self._waits(pulses)
            if not problems:
                break
        else:
            if problems := self._waits(asked)[2]:
                raise ValueError(f"within these hardware limits, {'; '.join(problems)}")
            peak = flip * np.abs(asked.rf.signal).max() / GAMMA * 1e6
            raise ValueError(
                f"a flip angle of {np.degrees(flip):.0f} degrees needs {peak:.1f} uT, above "
                f"--max-b1-ut {scanner.max_b1_ut:g}, and no gentler pulse fits within TE and TR"
            )
        spare = sequence.inversion_delay - self.pulses.inversion_delay
        self._pause = max(round(spare / self._timing.raster), 0)
        self.inversion_delay = self.pulses.inversion_delay + self._pause * self._timing.raster

    def _ticks(self, *events: Any) -> int:
        return self._timing.ticks(self._pp.calc_duration(*events))

    def _waits(self, pulses: Pulses) -> tuple[Array, Array, list[str]]:
        """Raster intervals to wait before and after each readout, and what is too short."""
        sequence, adc, raster = self.sequence, self.spirals.adc, self._timing.raster
        least = _SHORTEST_SEGMENT_WAIT * self._timing.segmented
        te, tr = (np.rint(times / raster).astype(int) for times in (sequence.te, sequence.tr))
        lead = self._ticks(pulses.rf, pulses.select) + self._ticks(pulses.rephase)
        rest = self._ticks(adc, *self.spirals.interleaves[0]) + self._ticks(pulses.spoiler)
        before = te - lead - round((adc.delay - pulses.to_centre) / raster)
        after = tr - lead - before.clip(min=least) - rest
        problems = []
        for name, times, ticks, wait in (
            ("TE", sequence.te, te, before),
            ("TR", sequence.tr, tr, after),
        ):
            if wait[s := wait.argmin()] < least:
                shortest = np.ceil((ticks[s] - wait[s] + least) * raster * 1e5 - 1e-6) / 100
                problems.append(
                    f"pulse {s + 1} has a {name} of {times[s] * 1e3:g} ms, and the shortest "
                    f"possible {name} is {shortest:.2f} ms"
                )
        return before, after, problems

    def build(self) -> Any:
        """pypulseq's `Sequence`. LIN labels each readout with its interleaf, and REP with its
        pulse.
        """
        pp, sequence, pulses, adc = self._pp, self.sequence, self.pulses, self.spirals.adc
        program = pp.Sequence(self.scanner.options(), use_block_cache=False)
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
            # GE replays a segment with the shapes that it first had, so each interleaf needs its
            # own.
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
        return definitions
