"""A measured trajectory, from a file of its own, checked against the nominal."""

from pathlib import Path

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import Array, check_choice
from mrfcore.files.arrays.bart import is_bart
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import naming, option
from mrfcore.files.trajectory.interleaves import arrange
from mrfcore.files.trajectory.reading import K_UNITS, read_positions
from mrfcore.scanner.raw.formats import read_recordings
from mrfcore.scanner.raw.sampling import distinct_interleaves
from mrfcore.scanner.raw.stored import (
    FURTHEST,
    in_cycles_per_metre,
    reach_of,
    rms_distance,
    units_of,
    unless_nominal,
)


def read_measured(
    path: PathLike,
    nominal: list[Array],
    field_of_view: float | None,
    k_unit: str | None,
    k_variable: str | None,
) -> tuple[Array, ...]:
    """kx + i ky in 1/m for each of the `nominal` paths.

    The file holds one path for each readout, or each interleaf once in any order, or the first
    interleaf alone, which is then turned as the nominal ones are.
    """
    report, reach = ReadReport(), reach_of(nominal)
    with naming(path):
        k, others = read_positions(path, k_variable, report)
        report.ignore(others, "only positions are read, and the weights are computed from them")
        k_unit = k_unit or ("cycles/fov" if is_bart(Path(path)) else None)
        if k_unit is None:
            raise ValueError(f"its unit is not stated: pass {option('k_unit', '|'.join(K_UNITS))}")
        check_choice("k-space unit", k_unit, K_UNITS)
        if k_unit not in (units := units_of(nominal, field_of_view)):
            raise ValueError(f"no field of view is stated, so give it in cycles/m, not {k_unit}")
        k = k / units[k_unit]
        if not 0.8 < reach_of(k) / reach < 1.25:
            raise ValueError(
                f"in {k_unit} it reaches {reach_of(k):.4g} cycles/m, and the nominal trajectory "
                f"{reach:.4g}: pass another {option('k_unit')}"
            )
        measured = _for_each_readout(k, nominal, report)
    report.warn(path)
    return tuple(measured)


def read_stored(
    path: PathLike, nominal: list[Array], field_of_view: float | None
) -> tuple[Array, ...] | None:
    """As `read_measured`, from the acquisitions of an ISMRMRD file. None if they are nominal."""
    report = ReadReport()
    with naming(path):
        recordings = read_recordings(path, ReadReport())
        groups = [[a.traj for a in r.of_kind("imaging") if a.traj is not None] for r in recordings]
        groups = [[k for k in group if k.shape[1] > 1] for group in groups]
        lengths = {len(k) for k in nominal}
        stored = [k for k in next(filter(None, groups[::-1]), []) if len(k) in lengths]
        if not any(k.any() for k in stored):
            raise ValueError(
                f"it stores no trajectory of {max(lengths)} samples: pass a file of positions, or "
                f"omit {option('trajectory')}"
            )
        if not all(np.isfinite(k[:, :2]).all() for k in stored):
            raise ValueError(f"its trajectory is not finite: omit {option('trajectory')}")
        paths = in_cycles_per_metre(stored, nominal, field_of_view, report)
        if [*map(len, paths)] != [*map(len, nominal)] or rms_distance(paths, nominal) > FURTHEST:
            distinct = distinct_interleaves(paths, 1e-4 * reach_of(paths))[0]
            if len(lengths) > 1:
                raise ValueError("its readouts are not those of the Pulseq file: pass that scan's")
            paths = _for_each_readout(np.array(distinct), nominal, report)
    report.warn(path)
    return unless_nominal(paths, nominal, field_of_view)


def _for_each_readout(k: Array, nominal: list[Array], report: ReadReport) -> list[Array]:
    interleaves, interleaf = distinct_interleaves(nominal, 1e-4 * reach_of(nominal))
    length = len(interleaves[0])
    if any(len(path) != length for path in interleaves) or k.size % length:
        raise ValueError(f"its shape is {k.shape}, and the readouts have {length} samples")
    if len(k) == 1 and k.size > length:
        k = arrange(k, k.size // length, report)
    k = k if k.shape[1] == length else k.T
    if k.shape[1] != length or len(k) not in (1, len(nominal), *range(len(interleaves), 1025)):
        raise ValueError(
            f"it has {min(k.shape)} interleaves of {max(k.shape)} samples, where "
            f"{len(interleaves)} interleaves or "
            f"{len(nominal)} readouts of {length} are expected"
        )
    measured = list(k) if len(k) == len(nominal) else _assign(k, np.array(interleaves), interleaf)
    if (distance := rms_distance(measured, nominal)) > FURTHEST:
        raise ValueError(
            f"it lies {distance:.0%} of its reach from the nominal trajectory: check the order "
            "and signs of its axes, and that it is this sequence's"
        )
    return measured


def _assign(k: Array, interleaves: Array, interleaf: Array) -> list[Array]:
    if len(k) == 1:
        k = np.exp(1j * np.angle(interleaves @ interleaves[0].conj()))[:, None] * k
    nearest = ((np.abs(k) ** 2).sum(axis=1) - 2 * (interleaves @ k.conj().T).real).argmin(axis=1)
    if len(set(nearest)) < len(interleaves):
        raise ValueError(
            "its interleaves cannot be paired with the nominal ones: give one a readout"
        )
    return [k[j] for j in nearest[interleaf]]
