"""A Pulseq file as a schedule for the paper's model: its excitations, after one inversion."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mrfcore._support.limits import MAX_INTERLEAVES
from mrfcore._support.values import Array
from mrfcore.files.read_report import ReadReport
from mrfcore.files.schedule.columns import Columns, Heading
from mrfcore.files.schedule.preparations import refusal
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.pulseq.schedule import Schedule, schedule

_BALANCED = 10.0  # 1/m between two pulses: far less than a cycle across any voxel
_SAME_PHASE = 1e-4  # radians: files round phases to six digits


def read_seq(path: Path, report: ReadReport) -> Columns:
    """The columns that the program plays. Anything but one slice of FISP is refused."""
    try:
        with doubting(report, path.name):
            program = read_program(path)
    except ValueError as error:  # the caller names the file
        raise ValueError(str(error).removeprefix(f"{path}: ")) from None
    timeline = schedule(program)
    if lacking := beyond_the_model(program, timeline):
        raise refusal(lacking)
    pulses = {pulse.time: pulse for pulse in program.pulses}
    # The last TR ends where a further pulse would have its centre.
    end = program.duration + timeline.time[-1] - program.starts[pulses[timeline.time[-1]].block]
    read, first = timeline.n_readouts > 0, program.readouts[program.imaging[0]]
    te = timeline.te - (first.adc.dwell / 2 if first.centre == 0 else 0)  # a spiral starts at k = 0
    te = np.where(read, te, np.median(te[read]))
    times = {"tr": np.diff(timeline.time, append=end), "te": te}
    if timeline.preparations:
        times["ti"] = timeline.time[:1] - timeline.preparations[0].time
    else:
        report.doubts.append("it has no inversion, and the paper's model starts with one")
    if not read.all():
        report.doubts.append(f"{np.sum(~read)} pulses have no readout, and the model reads each")
    if timeline.n_readouts.max() > 1:
        report.ignore(["each pulse's readouts after the first"], "the model has one")
    found = {Heading(q, "s", source="the timing"): values.round(9) for q, values in times.items()}
    found[Heading("flip", "rad", source="the RF pulses")] = timeline.flip_angle
    found[Heading("phase", "rad", source="the RF pulses")] = _rf_phase(timeline, report)
    report.facts += besides_imaging(program)
    if (interleaves := _interleaves(program, read, report)) is not None:
        found[Heading("interleaf", source="the readouts")] = interleaves
    why = "the paper's model has ideal pulses, and takes its interleaves from --trajectory"
    if program.definitions.get("Name", "").startswith("mrfcore"):
        report.facts.append(f"its pulse shapes and gradients are not used: {why}")
    else:
        report.ignore(["its pulse shapes and gradients"], why)
    return found


@contextmanager
def doubting(report: ReadReport, name: str) -> Iterator[None]:
    """Put the warnings about the file `name` in `report`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for warning in caught:
        text = str(warning.message)
        report.doubts.append(text.removeprefix(f"{name}: ").replace(f"{name} does", "it does", 1))


def beyond_the_model(program: Program, timeline: Schedule) -> list[str]:
    """What the program plays that the paper's model lacks."""
    moment_at = {pulse.time: pulse.moment for pulse in program.pulses}
    moments = np.array([moment_at[time] for time in timeline.time])
    names = [preparation.name for preparation in timeline.preparations]
    if names[:1] == ["inversion"] and timeline.preparations[0].time < timeline.time[0]:
        names = [name.replace("inversion", "further inversion") for name in names[1:]]
    else:
        names = [name.replace("inversion", "later inversion") for name in names]
    found = [f"{name} ({count})" for name, count in Counter(names).items()]
    if np.ptp(timeline.frequency) > 1:
        found.append("several slices")
    if (np.linalg.norm(np.diff(moments, axis=0), axis=1) < _BALANCED).any():
        found.append("balanced TRs, with no spoiler")
    return found


def besides_imaging(program: Program) -> list[str]:
    """What the program acquires that is not the fingerprint's image data."""
    found = []
    if count := program.n_readouts - program.imaging.size:
        found.append(f"{count} readouts are labelled NAV or NOISE, and are not image data")
    if more := program.calibration:
        found.append(
            f"a calibration of {more.n_readouts} readouts in {more.duration:.2f} s follows, "
            "which `mrfcore maps` uses"
        )
    return found


def _rf_phase(timeline: Schedule, report: ReadReport) -> Array:
    """The pulses' own phases, which act on the spins. The receiver's only turns each signal."""
    phases = np.where(np.abs(timeline.rf_phase) < _SAME_PHASE, 0, timeline.rf_phase.round(7))
    if np.abs(timeline.receiver_phase).max() < _SAME_PHASE:
        return phases
    report.facts.append("its receiver phase is not kept: the model receives at phase 0")
    constant = np.abs(np.exp(1j * phases) - np.exp(1j * phases[0])).max() < _SAME_PHASE
    return np.zeros(phases.size) if constant else phases


def _interleaves(program: Program, read: Array, report: ReadReport) -> Array | None:
    """Each pulse's interleaf, by its rotation from the first. None if they are in order."""
    if program.numbers("Interleaves") and "LIN" in program.labels and read.all():  # as exported
        interleaves, count = (
            program.labels["LIN"][program.imaging],
            program.numbers("Interleaves")[0],
        )
        if interleaves.size == read.size:
            report.facts.append(f"it is made for {count:g} interleaves")
            return (
                None
                if (interleaves == np.arange(interleaves.size) % count).all()
                else interleaves * 1.0
            )
    readouts = {program.readouts[i].excitation: program.readouts[i] for i in program.imaging[::-1]}
    ends = np.array([complex(*readouts[i].k[-1, :2]) for i in sorted(readouts)])
    turns = np.angle(ends * ends[0].conjugate()) / (2 * np.pi)
    for count in range(1, MAX_INTERLEAVES + 1):
        if np.abs(turns - np.round(turns * count) / count).max() < 1e-4:
            break
    else:
        report.ignore(["the order of its interleaves"], "they are not evenly rotated copies of one")
        return None
    report.facts.append(f"its interleaves are turned by multiples of 1/{count} of a circle")
    interleaves = np.zeros(read.size)
    interleaves[read] = np.round(turns * count) % count
    if any((interleaves[read] == sign * np.arange(read.sum()) % count).all() for sign in (1, -1)):
        return None
    report.doubts.append(
        f"its interleaves are out of order, and were counted from the first readout's, as "
        f"{count} in all"
    )
    return interleaves
