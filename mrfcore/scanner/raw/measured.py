"""A measured trajectory, from the raw data or a file of its own, checked against the nominal."""

from pathlib import Path

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import Array, check_choice
from mrfcore.files.arrays.bart import is_bart
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import naming, option
from mrfcore.files.trajectory.interleaves import arrange
from mrfcore.files.trajectory.reading import K_UNITS, read_positions
from mrfcore.scanner.raw.sampling import distinct_interleaves, resolved_matrix

_SAME = 0.01  # RMS distance from the nominal trajectory, in cycles per field of view
_FURTHEST = 0.08  # RMS distance from the nominal trajectory, over its reach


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
    report, reach = ReadReport(), _reach(nominal)
    with naming(path):
        k, others = read_positions(path, k_variable, report)
        report.ignore(others, "only positions are read, and the weights are computed from them")
        k_unit = k_unit or ("cycles/fov" if is_bart(Path(path)) else None)
        if k_unit is None:
            raise ValueError(f"its unit is not stated: pass {option('k_unit', '|'.join(K_UNITS))}")
        check_choice("k-space unit", k_unit, K_UNITS)
        if k_unit not in (units := _units(nominal, field_of_view)):
            raise ValueError(f"no field of view is stated, so give it in cycles/m, not {k_unit}")
        k = k / units[k_unit]
        if not 0.8 < _reach(k) / reach < 1.25:
            raise ValueError(
                f"in {k_unit} it reaches {_reach(k):.4g} cycles/m, and the nominal trajectory "
                f"{reach:.4g}: pass another {option('k_unit')}"
            )
        interleaves, interleaf = distinct_interleaves(nominal, 1e-4 * reach)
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
        measured = (
            list(k) if len(k) == len(nominal) else _assign(k, np.array(interleaves), interleaf)
        )
        if (distance := _distance(measured, nominal)) > _FURTHEST:
            raise ValueError(
                f"it lies {distance:.0%} of its reach from the nominal trajectory: check the order "
                "and signs of its axes, and that it is this sequence's"
            )
    report.warn(path)
    return tuple(measured)


def own_trajectory(
    paths_or_none: list[Array | None],
    nominal: list[Array],
    field_of_view: float | None,
    report: ReadReport,
) -> tuple[Array, ...] | None:
    """The raw data's positions (n_samples, n_axes) in 1/m, or None if they add nothing.

    ISMRMRD fixes no unit for them, so it is the usual one that fits the nominal trajectory.
    """
    stored = [np.empty((0, 0)) if traj is None else traj for traj in paths_or_none]
    if not any(traj.any() for traj in stored):
        return None
    advice = f"pass {option('trajectory', 'nominal')} to do without it"
    if not all(traj.shape[1] >= 2 and np.isfinite(traj[:, :2]).all() for traj in stored):
        raise ValueError(f"its trajectory is missing or not finite in some readouts: {advice}")
    if any(traj[:, 2:].any() for traj in stored) and np.ptp(stored[0][:, 2:]) > 1e-3:
        report.ignore(["the trajectory's axes after x and y"], "weights are computed from those")
    paths = [traj[:, 0].astype(float) + 1j * traj[:, 1] for traj in stored]
    size = np.sqrt(_energy(paths) / _energy(nominal))
    reach = _reach(nominal)
    usual = [2 * np.pi, 1e-3, 2e-3 * np.pi, 0.5 / reach, 1 / reach, np.pi / reach]
    scale = min([*_units(nominal, field_of_view).values(), *usual], key=lambda u: abs(size / u - 1))
    if unusual := abs(size / scale - 1) > 0.05:
        scale = size or 1.0
    paths = [path / scale for path in paths]
    if (distance := _distance(paths, nominal)) <= _FURTHEST:
        if unusual:
            report.doubts.append("its trajectory is in no usual unit, and is scaled to fit")
        return tuple(paths) if distance * reach * (field_of_view or 0.3) > _SAME else None
    for turn in (1, 1j, -1, -1j):
        for mirror in (np.asarray, np.conj):
            if _distance([turn * mirror(path) for path in paths], nominal) <= _FURTHEST:
                report.ignore(["its trajectory"], "its axes are swapped or negated; check --sign")
                return None
    raise ValueError(
        f"its trajectory lies {distance:.0%} of its reach from the Pulseq file's: check that "
        f"this file was played, or {advice}"
    )


def _units(nominal: list[Array], field_of_view: float | None) -> dict[str, float]:
    """What 1 cycle/m is in each unit."""
    if field_of_view is None:
        return {"cycles/m": 1.0}
    voxel = field_of_view / resolved_matrix(nominal, field_of_view)
    return dict(zip(K_UNITS, (field_of_view, 1.0, voxel, 2 * np.pi * voxel), strict=True))


def _assign(k: Array, interleaves: Array, interleaf: Array) -> list[Array]:
    if len(k) == 1:
        k = np.exp(1j * np.angle(interleaves @ interleaves[0].conj()))[:, None] * k
    nearest = ((np.abs(k) ** 2).sum(axis=1) - 2 * (interleaves @ k.conj().T).real).argmin(axis=1)
    if len(set(nearest)) < len(interleaves):
        raise ValueError(
            "its interleaves cannot be paired with the nominal ones: give one a readout"
        )
    return [k[j] for j in nearest[interleaf]]


def _reach(paths: list[Array] | Array) -> float:
    return float(max(np.abs(path).max() for path in paths))


def _energy(paths: list[Array]) -> float:
    return float(sum((np.abs(path) ** 2).sum() for path in paths))


def _distance(paths: list[Array], nominal: list[Array]) -> float:
    errors = [path - wanted for path, wanted in zip(paths, nominal, strict=True)]
    return (_energy(errors) / sum(map(len, errors))) ** 0.5 / _reach(nominal)
