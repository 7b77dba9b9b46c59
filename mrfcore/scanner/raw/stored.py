"""The trajectory that is stored with the acquisitions, checked against the nominal one."""

from collections.abc import Sequence

import numpy as np

from mrfcore._support.values import Array
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import option
from mrfcore.files.trajectory.reading import K_UNITS
from mrfcore.scanner.raw.sampling import resolved_matrix

FURTHEST = 0.08  # RMS distance from the nominal trajectory, over its reach
_SAME = 0.01  # RMS distance from it, in cycles per field of view
_ADVICE = f"pass {option('trajectory', 'nominal')} to do without it"


def own_trajectory(
    stored: Sequence[Array | None],
    nominal: list[Array],
    field_of_view: float | None,
    report: ReadReport,
) -> tuple[Array, ...] | None:
    """The raw data's positions (n_samples, n_axes) in 1/m, or None if they add nothing."""
    if not any(traj is not None and traj.any() for traj in stored):
        return None
    if len(usable := _usable(stored)) < len(stored):
        raise ValueError(f"its trajectory is missing or not finite in some readouts: {_ADVICE}")
    if usable[0].shape[1] > 2 and np.ptp(np.nan_to_num(usable[0][:, 2:]).astype(float)) > 1e-3:
        report.ignore(["the trajectory's axes after x and y"], "weights come from those two")
    doubts = ReadReport()
    paths = in_cycles_per_metre(usable, nominal, field_of_view, doubts)
    if (distance := rms_distance(paths, nominal)) <= FURTHEST:
        measured = unless_nominal(paths, nominal, field_of_view)
        report.doubts += doubts.doubts if measured else []
        return measured
    if any(_turned(paths, nominal, turn) for turn in (1, 1j, -1, -1j)):
        report.ignore(["its trajectory"], "its axes are swapped or negated; check --sign")
        return None
    remedy = f", or {_ADVICE}"
    if _turned(paths, nominal):
        remedy = ", as its interleaves are all turned by one angle"
    raise ValueError(
        f"its trajectory lies {distance:.0%} of its reach from the Pulseq file's: check that "
        f"this file was played{remedy}"
    )


def check_order(
    stored: Sequence[Array | None], nominal: list[Array], field_of_view: float | None
) -> None:
    """Refuse a scan whose stored trajectory is the nominal one in another interleaf order."""
    if len(usable := _usable(stored)) < len(stored) or not all(traj.any() for traj in usable):
        return
    paths = in_cycles_per_metre(usable, nominal, field_of_view, ReadReport())
    if rms_distance(paths, nominal) <= FURTHEST or _turned(paths, nominal):
        return
    # Interleaves that are rotations of each other share their radii, and others are sorted by them.
    radii = [sorted(map(np.abs, k), key=lambda r: (len(r), r.sum())) for k in (paths, nominal)]
    if rms_distance(*radii) <= FURTHEST / 2:
        raise ValueError(
            "it was scanned in another interleaf order than the Pulseq file's, as its stored "
            "trajectory shows: pass the Pulseq file that was played"
        )


def in_cycles_per_metre(
    stored: list[Array], nominal: list[Array], field_of_view: float | None, report: ReadReport
) -> list[Array]:
    """kx + i ky. ISMRMRD fixes no unit, so it is the usual one that fits the nominal trajectory."""
    paths = [traj[:, 0].astype(float) + 1j * traj[:, 1] for traj in stored]
    size, reach = _rms(paths) / _rms(nominal), reach_of(nominal)
    usual = [2 * np.pi, 1e-3, 2e-3 * np.pi, 0.5 / reach, 1 / reach, np.pi / reach]
    units = [*units_of(nominal, field_of_view).values(), *usual]
    scale = min(units, key=lambda unit: abs(size / unit - 1))
    if abs(size / scale - 1) > 0.05:
        report.doubts.append("its trajectory is in no usual unit, and is scaled to fit")
        scale = size or 1.0
    return [path / scale for path in paths]


def unless_nominal(
    paths: list[Array], nominal: list[Array], field_of_view: float | None
) -> tuple[Array, ...] | None:
    """None if the paths differ from the nominal ones by no more than rounding."""
    cycles = rms_distance(paths, nominal) * reach_of(nominal) * (field_of_view or 0.3)
    return tuple(paths) if cycles > _SAME else None


def units_of(nominal: list[Array], field_of_view: float | None) -> dict[str, float]:
    """What 1 cycle/m is in each unit."""
    if field_of_view is None:
        return {"cycles/m": 1.0}
    voxel = field_of_view / resolved_matrix(nominal, field_of_view)
    return dict(zip(K_UNITS, (field_of_view, 1.0, voxel, 2 * np.pi * voxel), strict=True))


def reach_of(paths: list[Array] | Array) -> float:
    """The largest distance from the centre of k-space."""
    return float(max(np.abs(path).max() for path in paths))


def rms_distance(paths: list[Array], nominal: list[Array]) -> float:
    """Over the reach of the nominal trajectory."""
    return _rms([a - b for a, b in zip(paths, nominal, strict=True)]) / reach_of(nominal)


def _rms(paths: list[Array]) -> float:
    return float(sum(np.vdot(path, path).real for path in paths) / sum(map(len, paths))) ** 0.5


def _usable(stored: Sequence[Array | None]) -> list[Array]:
    planar = (traj for traj in stored if traj is not None and traj.shape[1] >= 2)
    return [traj for traj in planar if np.isfinite(traj[:, :2]).all()]


def _turned(paths: list[Array], nominal: list[Array], turn: complex | None = None) -> bool:
    """Whether the paths or their mirror image are nominal after a `turn`, or after the best one."""
    for seen in (paths, [path.conj() for path in paths]):
        factor = turn or np.exp(1j * np.angle(sum(map(np.vdot, seen, nominal))))
        if rms_distance([factor * path for path in seen], nominal) <= FURTHEST:
            return True
    return False
