"""One slice of a measurement, and where it lies."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mrfcore._support.values import check_choice, check_count
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import option
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.slab import find_slab
from mrfcore.scanner.raw.acquisitions import Acquisition
from mrfcore.scanner.raw.data import PATIENT_POSITIONS, Pose
from mrfcore.scanner.raw.matching import Match, match


def one_slice(
    found: list[Acquisition], program: Program, index: int | None, report: ReadReport
) -> tuple[Match, list[int], float]:
    """The slice's acquisitions, its columns of the program, and any offset that its head lacks."""
    imaged = program.imaging
    if not len(imaged):
        raise ValueError(f"{program.name} labels all its readouts as navigators or noise")
    offsets = np.zeros(program.n_readouts)
    with suppress(ValueError):  # a program that cannot be simulated is refused when it is mapped
        offsets = np.asarray(find_slab(program).centres)
    centres = np.unique(offsets[imaged])
    if len(centres) == 1:
        groups = _repeats(found, program, len(imaged))
        fit = match(groups[_chosen(index, len(groups))], program, report)
        return fit, list(fit.images), 0.0
    fit, centre = match(found, program, report), centres[_chosen(index, len(centres))]
    if not (columns := [i for i in fit.images if offsets[i] == centre]):
        raise ValueError("it is an aborted scan, which ends before this slice: choose another")
    # A converter that knows nothing of Pulseq's offsets gives every slice the same position.
    unplaced = len({parts[0].place[1:] for parts in fit.images.values()}) == 1
    return fit, columns, centre if unplaced else 0.0


def _repeats(found: list[Acquisition], program: Program, n_images: int) -> list[list[Acquisition]]:
    """The acquisitions of each place at which the scanner played a program of one slice."""
    places = sorted({a.place for a in found if a.kind == "imaging"})
    if len(places) <= 1:
        return [found]
    with suppress(ValueError):  # its noise scans or calibration may be placed elsewhere
        images = match(found, program, ReadReport()).images
        if len({parts[0].place for parts in images.values()}) == 1:
            return [found]
    groups: dict[tuple, list[Acquisition]] = {place: [] for place in places}
    for a in found:
        groups.get(a.place, []).append(a)
    if max(map(len, groups.values())) < n_images:
        raise ValueError(
            f"its {sum(map(len, groups.values()))} readouts lie in {len(groups)} slices, which "
            f"cannot be separated: {program.name} plays one slice, so each would need {n_images}"
        )
    return list(groups.values())


def _chosen(index: int | None, n_slices: int) -> int:
    if index is None and n_slices > 1:
        choice = option("slice_index", f"0 to {n_slices - 1}")
        raise ValueError(f"it holds {n_slices} slices: choose one with {choice}")
    check_count("the slice index", index := index or 0, 0)
    if index >= n_slices:
        raise ValueError(f"its slices are 0 to {n_slices - 1}, not {index}")
    return index


def pose_of(
    first: Acquisition,
    offset: float,
    position: Sequence[float] | None,
    directions: Sequence[float] | None,
    patient_position: str | None,
    report: ReadReport,
) -> Pose:
    """From the acquisition's header, unless the user gave the `position` or the `directions`."""
    centre, axes = first.geometry[0] / 1e3, first.geometry[1:].copy()
    if position is not None:
        centre, offset = np.ravel(position).astype(float), 0.0
    if directions is not None:
        given = np.ravel(directions).astype(float)
        if given.size != 6 or not (np.isfinite(given).all() and given.reshape(2, 3).any(1).all()):
            raise ValueError(f"{option('directions')} takes two vectors, for Pulseq's x and y")
        axes[:2], axes[2] = given.reshape(2, 3), 0
        axes[:2] /= np.linalg.norm(axes[:2], axis=1, keepdims=True)
    remedy = f"pass {option('directions')} and --position-mm (position=)"
    if not (np.isfinite(axes).all() and centre.shape == (3,) and (np.abs(centre) < 10).all()):
        raise ValueError(f"its position or directions hold NaN or impossible values: {remedy}")
    if not axes[:2].any():
        report.doubts.append(
            f"it states no directions, so x is taken as left and y as posterior: {remedy}"
        )
        axes = np.eye(3)
    if not axes[2].any():
        axes[2] = np.cross(axes[0], axes[1])
    if np.abs(axes @ axes.T - np.eye(3)).max() > 0.02:
        raise ValueError(
            "its read, phase and slice directions are not perpendicular unit vectors: pass such "
            f"as {option('directions')}"
        )
    if patient_position is not None:
        check_choice("patient position", patient_position, PATIENT_POSITIONS)
    rows = [(x, y, z) for x, y, z in np.vstack([centre + offset * axes[2], axes]).tolist()]
    return Pose(rows[0], rows[1], rows[2], rows[3], patient_position)
