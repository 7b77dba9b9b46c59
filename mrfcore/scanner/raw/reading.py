"""`read_raw`: sort an ISMRMRD file's acquisitions into the noise and the readouts of a program."""

from collections import Counter
from dataclasses import replace

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import Array, check_count
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import naming, option
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.slab import find_slab
from mrfcore.scanner.raw.data import Pose, RawData
from mrfcore.scanner.raw.ismrmrd_file import Acquisition, read_ismrmrd
from mrfcore.scanner.raw.measured import own_trajectory, read_measured
from mrfcore.scanner.raw.sampling import nominal_paths, stated_field_of_view


def read_raw(
    path: PathLike,
    program: Program,
    *,
    slice_index: int | None = None,
    trajectory: PathLike | None = None,
    k_unit: str | None = None,
    k_variable: str | None = None,
) -> RawData:
    """Read the ISMRMRD file at `path`, of a scan that played `program`.

    `slice_index` chooses one of several slices, counted from 0. The trajectory is the file's own,
    or else the program's. `trajectory` replaces it: "nominal" for the program's, or a file of
    measured positions in `k_unit`, under the name `k_variable` if that is not k.
    Raises ValueError, naming the cause, if the readouts do not fit the program.
    """
    report, nominal = ReadReport(), nominal_paths(program)
    find_slab(program)  # what cannot be simulated is no fault of the raw file
    with naming(path):
        header, found = read_ismrmrd(path, report)
        if len(counts := {len(a.data) for a in found if a.kind in ("imaging", "noise")}) > 1:
            raise ValueError(f"its acquisitions differ in their number of coils: {sorted(counts)}")
        noise, readouts = _split(found, program, report)
        readouts, columns, offset = _one_slice(readouts, program, slice_index)
        nominal = [nominal[i] for i in columns]
        readouts = _fitted(readouts, [len(k) for k in nominal], program.name, report)
        dwell = float(readouts[0].head["sample_time_us"])
        played = program.dwell[columns[0]] * 1e6
        if dwell > 0 and abs(dwell / played - 1) > 0.01:
            report.doubts.append(f"its dwell is {dwell:g} us, and {program.name}'s is {played:g}")
        scans = [a.data * _bandwidth_factor(a, dwell if dwell > 0 else played) for a in noise]
        raw = RawData(
            tuple(a.data for a in readouts),
            np.concatenate(scans, axis=1) if scans else None,
            columns=columns,
            pose=_pose(readouts[0], offset, report),
            **vars(header),
        )
        field_of_view = stated_field_of_view(program) or header.field_of_view
        if (
            field_of_view
            and abs((header.field_of_view or field_of_view) / field_of_view - 1) > 0.01
        ):
            report.ignore(["its field of view"], f"{program.name} has {field_of_view * 1e3:g} mm")
        if trajectory is None:
            own = own_trajectory([a.traj for a in readouts], nominal, field_of_view, report)
            raw = replace(raw, k=own)
    if trajectory not in (None, "nominal"):
        report.used |= {"k_unit", "k_variable"}
        raw = replace(raw, k=read_measured(trajectory, nominal, field_of_view, k_unit, k_variable))
    report.check_arguments({"k_unit": k_unit, "k_variable": k_variable})
    report.warn(path)
    return raw


def _split(
    found: list[Acquisition], program: Program, report: ReadReport
) -> tuple[list[Acquisition], list[Acquisition]]:
    """The noise scans and the readouts. A navigator or the like counts if the program plays it."""
    noise = [a for a in found if a.kind == "noise"]
    rest = [a for a in found if a.kind != "noise"]
    n_noise = program.n_noise_scans
    if not noise and n_noise and len(rest) == n_noise + program.n_readouts:
        noise, rest = rest[:n_noise], rest[n_noise:]
    if len(rest) != program.n_readouts:
        others = Counter(a.kind for a in rest if a.kind != "imaging")
        report.ignore((f"{n} {kind} scans" for kind, n in others.items()), "they are not readouts")
        rest = [a for a in rest if a.kind == "imaging"]
    if not rest:
        raise ValueError(f"it has no readouts, and {program.name} has {program.n_readouts}")
    return noise, rest


def _one_slice(
    readouts: list[Acquisition], program: Program, index: int | None
) -> tuple[list[Acquisition], Array, float]:
    """A slice's acquisitions, its columns of the program, and any offset that its head lacks."""
    centres, which = np.unique(find_slab(program).centres, return_inverse=True)
    slices: dict[tuple, list[Acquisition]] = {}
    for acquisition in readouts:
        slices.setdefault(acquisition.place, []).append(acquisition)
    groups = [slices[place] for place in sorted(slices)]
    if len(centres) > 1:
        if len(readouts) != program.n_readouts:
            raise _miscount(len(readouts), program.n_readouts, program.name)
        groups = [[readouts[i] for i in np.flatnonzero(which == j)] for j in range(len(centres))]
    elif len(groups) > 1 and min(map(len, groups)) < program.n_readouts:
        raise ValueError(
            f"its {len(readouts)} readouts lie in {len(groups)} slices, which cannot be separated: "
            f"{program.name} plays one slice, so each would need {program.n_readouts}"
        )
    if index is None and len(groups) > 1:
        choice = option("slice_index", f"0 to {len(groups) - 1}")
        raise ValueError(f"it holds {len(groups)} slices: choose one with {choice}")
    check_count("the slice index", index := index or 0, 0)
    if index >= len(groups):
        raise ValueError(f"its slices are 0 to {len(groups) - 1}, not {index}")
    played = index if len(centres) > 1 else 0
    # A converter that knows nothing of Pulseq's offsets gives every slice the same position.
    unplaced = len({place[1:] for place in slices}) == 1 and len(centres) > 1
    return groups[index], np.flatnonzero(which == played), centres[played] if unplaced else 0.0


def _miscount(found: int, wanted: int, name: str) -> ValueError:
    cause = "it is cut short, or from another sequence"
    if found > wanted:
        cause = "it holds repeats, or slices that its headers do not separate"
        cause = "it is from another sequence, or has unflagged scans" if found % wanted else cause
    return ValueError(f"it has {found} readouts, and {name} has {wanted}: {cause}")


def _fitted(
    found: list[Acquisition], lengths: list[int], name: str, report: ReadReport
) -> list[Acquisition]:
    """One acquisition for each readout: in the order played, trimmed, with segments joined."""
    counters = [int(a.head["scan_counter"]) for a in found]
    if len(set(counters)) == len(found) and counters != sorted(counters):
        report.doubts.append("its acquisitions are out of order, and are sorted by scan counter")
        found = [found[i] for i in np.argsort(counters)]
    if sum(a.data.shape[1] for a in found) != sum(lengths):
        found = [_trimmed(a) for a in found]
    elif any(a.head["discard_pre"] or a.head["discard_post"] for a in found):
        report.ignore(["discard_pre and discard_post"], f"{name} plays those samples too")
    if len(found) > len(lengths):
        ends = np.cumsum([a.data.shape[1] for a in found])
        if ends[-1] == sum(lengths) and np.isin(np.cumsum(lengths), ends).all():
            cuts = np.r_[0, np.searchsorted(ends, np.cumsum(lengths)) + 1]
            found = [_joined(found[a:b]) for a, b in zip(cuts[:-1], cuts[1:], strict=True)]
    if len(found) != len(lengths):
        raise _miscount(len(found), len(lengths), name)
    for t, (a, length) in enumerate(zip(found, lengths, strict=True), 1):
        if a.data.shape[1] != length:
            raise ValueError(f"readout {t} has {a.data.shape[1]} samples, and in {name} {length}")
    return found


def _trimmed(a: Acquisition) -> Acquisition:
    kept = slice(int(a.head["discard_pre"]), max(len(a.traj) - int(a.head["discard_post"]), 0))
    return Acquisition(a.head, a.data[:, kept], a.traj[kept])


def _joined(parts: list[Acquisition]) -> Acquisition:
    n_axes = min(a.traj.shape[1] for a in parts)
    traj = np.concatenate([a.traj[:, :n_axes] for a in parts])
    return Acquisition(parts[0].head, np.concatenate([a.data for a in parts], axis=1), traj)


def _bandwidth_factor(scan: Acquisition, dwell: float) -> float:
    """A noise scan with a longer dwell than the readouts' has less noise in each sample."""
    ratio = float(scan.head["sample_time_us"]) / dwell
    return ratio**0.5 if 1e-3 < ratio < 1e3 else 1.0


def _pose(first: Acquisition, offset: float, report: ReadReport) -> Pose:
    keys = "position", "read_dir", "phase_dir", "slice_dir"
    position, *given = (first.head[key].astype(float) for key in keys)
    axes = np.array(given)
    if not (np.isfinite(axes).all() and np.isfinite(position).all()):
        raise ValueError("its position or directions hold NaN or infinite values")
    if not axes[:2].any():
        report.doubts.append("it states no directions, so x is taken as left and y as posterior")
        axes = np.eye(3)
    if not axes[2].any():
        axes[2] = np.cross(axes[0], axes[1])
    if np.abs(axes @ axes.T - np.eye(3)).max() > 0.02:
        raise ValueError("its read, phase and slice directions are not perpendicular unit vectors")
    return Pose(*map(tuple, np.vstack([position / 1e3 + offset * axes[2], axes]).tolist()))
