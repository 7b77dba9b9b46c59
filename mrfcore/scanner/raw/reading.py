"""`read_raw`: sort a raw file's acquisitions into the noise and the readouts of a program."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import Array
from mrfcore.files.read_report import ReadReport, listing
from mrfcore.files.source import naming, option
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.acquisitions import TICK, TICKS_PER_DAY, Acquisition, Header, Recording
from mrfcore.scanner.raw.arrays import is_array, read_array
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.raw.formats import is_raw, read_recordings
from mrfcore.scanner.raw.matching import Match, joined
from mrfcore.scanner.raw.measured import read_measured, read_stored
from mrfcore.scanner.raw.noise import noise_of, read_noise
from mrfcore.scanner.raw.sampling import nominal_paths, stated_field_of_view
from mrfcore.scanner.raw.slices import one_slice, pose_of
from mrfcore.scanner.raw.stored import check_order, own_trajectory


def read_raw(
    path: PathLike,
    program: Program,
    *,
    slice_index: int | None = None,
    trajectory: PathLike | None = None,
    k_unit: str | None = None,
    k_variable: str | None = None,
    measurement: int | str | None = None,
    noise: PathLike | None = None,
    axes: str | None = None,
    variable: str | None = None,
    position: Sequence[float] | None = None,
    directions: Sequence[float] | None = None,
    patient_position: str | None = None,
) -> RawData:
    """Read the scan of `program` at `path`: Siemens twix, ISMRMRD, or a plain array.

    `measurement` chooses among several that fit the program, by its HDF5 group or its number from
    1, and `slice_index` among several slices, from 0. `noise` is a second file with noise scans.
    Of an array in .npy, .npz, .mat or .cfl, `variable` gives the name and `axes` the order, such as
    "samples,coils,readouts", where the sizes leave a doubt.

    The trajectory is the file's own, or else the program's. `trajectory` replaces it: "nominal" for
    the program's, or a file of measured positions in `k_unit`, under the name `k_variable` if that
    is not k.

    `position` (the slice's centre in metres), `directions` (of Pulseq's x and then y, as six
    numbers), both in LPS, and `patient_position` (such as "HFS") replace those of the header.
    Raises ValueError, naming the cause, if the readouts do not fit the program.
    """
    report, nominal = ReadReport(), nominal_paths(program)
    with naming(path):
        if is_array(path):
            recordings = [read_array(path, program, axes, variable, report)]
        else:
            recordings = read_recordings(path, report)
        chosen = _choose(recordings, measurement, program, report)
        header = chosen.header
        fit, columns, offset = one_slice(chosen.acquisitions, program, slice_index, report)
        _check_coils(fit)
        images = fit.images
        readouts, nominal = [joined(images[i]) for i in columns], [nominal[i] for i in columns]
        n_coils, dwell = len(readouts[0].data), float(program.dwell[columns[0]])
        unflagged = [a for parts in fit.of_role("noise").values() for a in parts]
        lying = patient_position or header.patient_position
        field_of_view = _compare(header, readouts[0], dwell, program, report)
        stored = [a.traj for a in readouts]
        check_order(stored, nominal, field_of_view)
        raw = RawData(
            tuple(a.data for a in readouts),
            None
            if noise is not None
            else noise_of(chosen, unflagged, recordings, program, (n_coils, dwell), report),
            own_trajectory(stored, nominal, field_of_view, report) if trajectory is None else None,
            np.array(columns),
            pose_of(readouts[0], offset, position, directions, lying, report),
            header.field_of_view,
            header.thickness,
            header.matrix,
            calibration=_calibration(fit, program, report),
            signature=header.signature,
            time_stamps=_seconds([a.ticks for a in readouts]),
            field_strength=header.field_strength,
            ideal=header.ideal,
        )
    if noise is not None:
        raw = replace(raw, noise=read_noise(noise, n_coils, dwell))
    if trajectory is not None and trajectory != "nominal" and is_raw(trajectory):
        raw = replace(raw, k=read_stored(trajectory, nominal, field_of_view))
    elif trajectory is not None and trajectory != "nominal":
        report.used |= {"k_unit", "k_variable"}
        raw = replace(raw, k=read_measured(trajectory, nominal, field_of_view, k_unit, k_variable))
    report.check_arguments({"k_unit": k_unit, "k_variable": k_variable})
    report.check_arguments({"axes": axes, "variable": variable})
    report.warn(path)
    return raw


def _choose(
    recordings: list[Recording], wanted: int | str | None, program: Program, report: ReadReport
) -> Recording:
    """The measurement that is a whole scan of the program, or else the last with readouts."""
    if wanted is not None:
        names = {str(i): r for i, r in enumerate(recordings, 1)} | {r.name: r for r in recordings}
        if str(wanted) not in names:
            choices = listing(r.name for r in recordings)
            raise ValueError(f"{option('measurement')} must be one of {choices}, not {wanted}")
        return names[str(wanted)]
    candidates = [r for r in recordings if r.of_kind("imaging")] or recordings
    if len(candidates) == 1:
        return candidates[0]
    whole: list[Recording] = []
    partial: list[Recording] = []
    for recording in candidates:
        with suppress(ValueError):
            fit = one_slice(recording.acquisitions, program, 0, ReadReport())[0]
            (partial if fit.aborted else whole).append(recording)
    fitting = whole or partial[-1:] or candidates[-1:]
    usual = [r for r in fitting if r.name == "dataset"]
    if len(fitting) > 1 and not usual:
        raise ValueError(
            f"it holds several scans that fit {program.name}: choose one of "
            f"{listing(r.name for r in fitting)} with {option('measurement')}"
        )
    chosen = (usual or fitting)[0]
    others = [f"measurement {r.name}" for r in fitting if r is not chosen]
    report.ignore(others, f"choose it with {option('measurement')}")
    return chosen


def _check_coils(fit: Match) -> None:
    pairs = zip(fit.slots, fit.segments, strict=False)
    counts = {len(a.data) for slot, parts in pairs for a in parts if slot.role != "navigator"}
    if len(counts) > 1:
        raise ValueError(f"its acquisitions differ in their number of coils: {sorted(counts)}")


def _compare(
    header: Header, first: Acquisition, dwell: float, program: Program, report: ReadReport
) -> float | None:
    """The field of view, with a warning where the file and the program disagree."""
    # Converters state the protocol's dwell, whatever was played.
    if header.ours and first.dwell > 0 and abs(first.dwell / dwell - 1) > 0.01:
        report.doubts.append(
            f"its dwell is {first.dwell * 1e6:g} us, and {program.name}'s is {dwell * 1e6:g}: "
            "check that this file was played"
        )
    field_of_view = stated_field_of_view(program) or header.field_of_view
    if field_of_view and abs((header.field_of_view or field_of_view) / field_of_view - 1) > 0.01:
        report.ignore(["its field of view"], f"{program.name} has {field_of_view * 1e3:g} mm")
    return field_of_view


def _calibration(fit: Match, program: Program, report: ReadReport) -> tuple[Array, ...] | None:
    """All the calibration readouts or none, with a warning of whatever the scan lacks."""
    wanted = program.calibration.n_readouts if program.calibration else 0
    found = fit.of_role("calibration")
    if fit.aborted:
        acquired, total = len(fit.of_role("image")), sum(s.role == "image" for s in fit.slots)
        report.doubts.append(
            f"it is an aborted scan, or an incomplete copy: only the first {acquired} of "
            f"{program.name}'s {total} readouts are there{', and no calibration' * bool(wanted)}. "
            "They are used, so the maps are less precise: scan or copy it again if you can"
        )
    elif len(found) < wanted:
        report.doubts.append(
            f"it has {len(found)} of the {wanted} calibration readouts that end {program.name}, "
            "so it is mapped without them: export all the readouts, with those flagged as "
            "navigators, or scan again if it was aborted"
        )
    complete = wanted and len(found) == wanted
    return tuple(joined(parts).data for parts in found.values()) if complete else None


def _seconds(ticks: list[int]) -> Array | None:
    """The scanner's clock starts again at midnight."""
    if len(set(ticks)) == 1:
        return None
    return np.unwrap(np.array(ticks, float), period=TICKS_PER_DAY) * TICK
