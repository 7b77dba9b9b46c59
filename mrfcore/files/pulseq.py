"""Export to Pulseq. For research only: no exported file has been played on a scanner."""

import math
import warnings
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mrfcore.files.atomic import PathLike, atomic_path
from mrfcore.files.pulseq_blocks import BlockReader
from mrfcore.files.pulseq_text import Sections
from mrfcore.files.source import decode, naming, read_bytes
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import FIELD_OF_VIEW, Trajectory, spiral
from mrfcore.physics.waveform import follow, rewind
from mrfcore.scanner.program import Program
from mrfcore.values import Array, check_choice, check_number

RASTER = 10e-6
_DWELL = 2.5e-6  # four samples a raster interval, which meets the usual ADC divisor
_MARGIN = 0.98  # room for rounding to the raster and in the file


@dataclass(frozen=True)
class Scanner:
    """Hardware limits and the excitation. Gradient limits hold for the vector of all three axes."""

    max_gradient_mt_per_m: float = 32.0
    max_slew_t_per_m_per_s: float = 130.0
    slice_thickness_mm: float = 5.0
    rf_duration_ms: float = 2.0
    time_bandwidth: float = 8.0

    def __post_init__(self) -> None:
        plausible = (1, 1000), (1, 10_000), (0.1, 100), (0.1, 20), (1, 32)
        for (key, value), (low, high) in zip(vars(self).items(), plausible, strict=True):
            check_number(key, value)
            if not low <= value <= high:
                raise ValueError(f"{key} must be from {low:g} to {high:g}, not {value:g}")


def read_program(path: PathLike, *, field_strength: float | None = None) -> Program:
    """Read a Pulseq file of version 1.4 or 1.5.

    `field_strength`, in tesla, matters only for offsets in ppm. By default it is the file's
    definition B0, or else 3 with a warning. Raises ValueError, naming the file and the cause.
    """
    name = Path(path).name
    if field_strength is not None:
        check_number("the field strength", field_strength, 0, above=True)
    with naming(str(path)):
        sections = Sections(decode(read_bytes(path)))
        empty = Program(name, (), sections.pairs("DEFINITIONS"), sections.digest())
        field_strength = field_strength or next(iter(empty.numbers("B0")), None)
        reader = BlockReader(sections, field_strength or 3.0)
        program = replace(empty, blocks=reader.blocks())
        if not program.readouts:
            raise ValueError("it has no readout after an RF pulse")
    sections.check_signature(name)
    if reader.uses_ppm and not field_strength:
        reader.notes.add("it has offsets in ppm and no definition B0, so 3 T is assumed")
    for note in sorted(reader.notes):
        warnings.warn(f"{name}: {note}", stacklevel=2)
    return program


def write_pulseq(
    sequence: Sequence,
    path: PathLike,
    *,
    scanner: Scanner | None = None,
    trajectory: Trajectory | None = None,
    overwrite: bool = False,
) -> str:
    """Write a .seq file, and return a note on where it differs from the model.

    TR and TE are rounded to 10 us. Raises ValueError, with the shortest possible time, if the
    limits cannot meet one. `trajectory` is the paper's spiral by default.
    """
    check_choice("Pulseq file type", Path(path).suffix, (".seq",))
    scanner, trajectory = scanner or Scanner(), trajectory or spiral()
    arms = sequence.arms(trajectory.n_interleaves)
    with atomic_path(path, overwrite=overwrite) as temporary:
        events = _Events(scanner, trajectory)
        before, after = events.waits(sequence)
        program = events.program(sequence, arms, before, after)
        passed, errors = program.check_timing()
        if not passed:
            raise ValueError(f"these settings fail Pulseq's timing check: {errors[0]}")
        program.write(str(temporary), check_timing=False)
    return (
        "For research only: this file is untested on a scanner, and neither SAR nor nerve "
        "stimulation has been checked.\n"
        f"Limits: {scanner.max_gradient_mt_per_m:g} mT/m and {scanner.max_slew_t_per_m_per_s:g} "
        f"T/m/s. Readout: {events.n_readout * RASTER * 1e3:.2f} ms.\n"
        "It differs from the model in that:\n"
        f"- the inversion delay is {events.inversion_delay * 1e3:.1f} ms, and the model has none;\n"
        "- the sinc pulses have a slice profile, and the model has one flip angle throughout;\n"
        "- T2* decay and off-resonance act during the readout, and the model samples at TE."
    )


def _ticks(seconds: Any) -> Any:
    return np.rint(np.asarray(seconds) / RASTER).astype(int)


class _Events:
    """The events of one TR: excite, rephase, wait, read and rewind, spoil, wait."""

    def __init__(self, scanner: Scanner, trajectory: Trajectory) -> None:
        import pypulseq  # slow to import, and only needed here

        self.pp = pp = pypulseq
        self.system = system = pp.Opts(
            max_grad=scanner.max_gradient_mt_per_m * _MARGIN,
            grad_unit="mT/m",
            max_slew=scanner.max_slew_t_per_m_per_s * _MARGIN,
            slew_unit="T/m/s",
            rf_dead_time=100e-6,
            rf_ringdown_time=30e-6,
            adc_dead_time=RASTER,
        )
        self.thickness = scanner.slice_thickness_mm * 1e-3
        duration = 2 * RASTER * math.ceil(scanner.rf_duration_ms * 1e-3 / (2 * RASTER) - 1e-9)
        if (needed := scanner.time_bandwidth / (duration * self.thickness)) > system.max_grad:
            raise ValueError(
                f"selecting the slice needs {needed / system.gamma * 1e3 / _MARGIN:.1f} mT/m, "
                "above the limit: use a thicker slice, or a longer pulse and TE"
            )
        self.rf, self.select, self.rephase = pp.make_sinc_pulse(
            1.0,
            apodization=0.5,
            delay=system.rf_dead_time,
            duration=duration,
            slice_thickness=self.thickness,
            time_bw_product=scanner.time_bandwidth,
            return_gz=True,
            system=system,
            use="excitation",
        )
        self.inversion = pp.make_adiabatic_pulse(
            "hypsec", duration=10.24e-3, dwell=RASTER, delay=system.rf_dead_time, system=system
        )
        self.spoiler = pp.make_trapezoid("z", area=4 / self.thickness, system=system)
        self.crusher = pp.make_trapezoid("z", area=9 / self.thickness, system=system)
        self._make_readouts(trajectory)
        self.to_centre = self.rf.delay + self.rf.center
        tail = pp.calc_duration(self.inversion) - self.inversion.delay - self.inversion.center
        self.inversion_delay = tail + pp.calc_duration(self.crusher) + self.to_centre

    def _make_readouts(self, trajectory: Trajectory) -> None:
        if np.abs(trajectory.k[:, 0]).max() > 1:
            raise ValueError("to be exported, each interleaf must start at the centre of k-space")
        limits = self.system.max_grad * _MARGIN, self.system.max_slew * _MARGIN, RASTER
        outwards = [follow(np.r_[0, arm] / FIELD_OF_VIEW, *limits) for arm in trajectory.k]
        self.n_readout = max(map(len, outwards))
        waveforms = [rewind(waveform, *limits) for waveform in outwards]
        length = max(map(len, waveforms))
        options = {"first": 0, "last": 0, "delay": RASTER, "system": self.system}
        try:
            self.spirals = [
                [
                    self.pp.make_arbitrary_grad(axis, np.pad(part, (0, length - w.size)), **options)
                    for axis, part in (("x", w.real), ("y", w.imag))
                ]
                for w in waveforms
            ]
        except ValueError as error:
            raise ValueError(f"the trajectory has corners too sharp to play ({error})") from None
        self.adc = self.pp.make_adc(
            4 * self.n_readout, delay=RASTER, dwell=_DWELL, system=self.system
        )

    def waits(self, sequence: Sequence) -> tuple[Array, Array]:
        """Raster intervals to wait before and after each readout."""
        duration = self.pp.calc_duration
        lead = _ticks(duration(self.rf, self.select)) + _ticks(duration(self.rephase))
        shortest_te = lead + 1 - _ticks(self.to_centre)
        rest = _ticks(duration(self.adc, *self.spirals[0])) + _ticks(duration(self.spoiler))
        before = _ticks(sequence.te) - shortest_te
        after = _ticks(sequence.tr) - lead - before.clip(min=0) - rest
        problems = []
        for name, times, wait in (("TE", sequence.te, before), ("TR", sequence.tr, after)):
            if wait[s := wait.argmin()] < 0:
                problems.append(
                    f"pulse {s + 1} has a {name} of {times[s] * 1e3:g} ms, and the shortest "
                    f"possible {name} is {(_ticks(times[s]) - wait[s]) * RASTER * 1e3:.2f} ms"
                )
        if problems:
            raise ValueError(f"within these hardware limits, {'; '.join(problems)}")
        return before, after

    def program(self, sequence: Sequence, arms: Array, before: Array, after: Array) -> Any:
        program = self.pp.Sequence(self.system, use_block_cache=False)
        program.set_definition("FOV", [FIELD_OF_VIEW, FIELD_OF_VIEW, self.thickness])
        program.set_definition("Name", "mrfcore")
        program.set_definition("Notice", "For_research_only_and_untested_on_a_scanner")
        program.set_definition("InversionDelay", round(self.inversion_delay, 6))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # it divides by an axis left at zero
            for gradient in (gradient for pair in self.spirals for gradient in pair):
                gradient.id, gradient.shape_IDs = program.register_grad_event(gradient)
        program.add_block(self.inversion)
        program.add_block(self.crusher)
        for s in range(len(sequence)):
            rf, flip = copy(self.rf), sequence.flip_angle[s]
            # A pulse of exactly zero has no shape to store, and the TR needs its RF event.
            rf.signal = self.rf.signal * max(abs(flip), 1e-6)
            rf.phase_offset = (sequence.rf_phase[s] + np.pi * (flip < 0)) % (2 * np.pi)
            program.add_block(rf, self.select)
            program.add_block(self.rephase)
            if before[s]:
                program.add_block(self.pp.make_delay(before[s] * RASTER))
            program.add_block(*self.spirals[arms[s]], self.adc)
            program.add_block(self.spoiler)
            if after[s]:
                program.add_block(self.pp.make_delay(after[s] * RASTER))
        return program
