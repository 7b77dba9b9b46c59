"""The hardware and trajectory that a sequence file records its design to be for."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from mrfcore.files.schedule.native import read_acquisition, read_record
from mrfcore.physics.spiral import Trajectory
from mrfcore.problem.costs import SCANNER_FIELDS, CostSettings
from mrfcore.problem.scenes import TrajectorySettings


def record(path: str) -> dict[str, Any]:
    """The record of one of mrfcore's own files. Any other has none."""
    with suppress(ValueError, OSError):
        return read_record(path)
    return {}


def acquisition(path: str) -> dict[str, Any]:
    """The spiral and RF pulse that one of mrfcore's own files carries. Any other has none."""
    try:
        read_record(path)
    except (ValueError, OSError):
        return {}
    return read_acquisition(path)


def with_acquisition(path: str, settings: CostSettings) -> CostSettings:
    """`settings` with the file's spiral and RF pulse, where its flags name none."""
    own = acquisition(path)
    spiral = ("n_interleaves", "spiral_density") * (not settings.trajectory)
    pulse = ("rf_duration_ms", "time_bandwidth") * (settings.model == "scanner")
    keys = [key for key in spiral + pulse if getattr(settings, key) == getattr(CostSettings, key)]
    return replace(settings, **{key: own[key] for key in keys if own})


def hardware(path: str) -> dict[str, Any]:
    """The hardware settings that a design for the scanner model states. Any other has none."""
    stated = acquisition(path)
    with suppress(LookupError, TypeError, AttributeError):
        stated = record(path)["cost"]["scanner"] | stated
    return {key: stated[key] for key in SCANNER_FIELDS if key in stated}


def warn_of_other_hardware(path: str, designed: Mapping[str, Any], used: Any, verb: str) -> None:
    """Name each setting that the scanner `used` does not share with `designed`."""
    if keys := [key for key, value in designed.items() if value != getattr(used, key)]:
        then, now = (_flags({k: values[k] for k in keys}) for values in (designed, vars(used)))
        warnings.warn(f"{path} was designed for {then}, and is {verb} with {now}", stacklevel=2)


def _flags(values: Mapping[str, Any]) -> str:
    words = []
    for key, value in values.items():
        flag, text = "--" + key.replace("_", "-"), f"{value:g}" if type(value) is float else value
        words.append(f"no {flag}" if value is None else f"{flag} {text}")
    return ", ".join(words)


def trajectory(path: str, settings: TrajectorySettings) -> Trajectory:
    """What `settings` name, or if nothing then the spiral of a design for the scanner model.

    Raises ValueError if the design was made for another.
    """
    if own := acquisition(path):
        return _carried(path, own, settings)
    try:
        cost = record(path)["cost"]
        scene = cost.get("scenes", [cost])[0]
        matrix, count, digest = (scene[k] for k in ("matrix", "n_interleaves", "trajectory_digest"))
    except (LookupError, TypeError, AttributeError):
        return settings.read()
    if "scanner" in cost and settings == TrajectorySettings():
        settings = replace(settings, matrix=matrix, n_interleaves=count)
    if (found := settings.read()).digest() != digest:
        raise ValueError(
            f"{path} was designed for another trajectory (matrix {matrix}, {count} interleaves): "
            "pass the same --matrix, --n-interleaves, --spiral-density or --trajectory, or remove "
            "its '# cost' line to play it on this one"
        )
    return found


def _carried(path: str, own: Mapping[str, Any], settings: TrajectorySettings) -> Trajectory:
    spiral = {key: own[key] for key in ("matrix", "n_interleaves", "spiral_density")}
    designed = TrajectorySettings(**spiral).read()
    if not settings.trajectory:
        given = {k: v for k, v in vars(settings).items() if v != getattr(TrajectorySettings, k)}
        settings = TrajectorySettings(**spiral | given)
    if settings.read().digest() != designed.digest():
        raise ValueError(
            f"{path} was designed for another trajectory ({_flags(spiral)}): leave out the "
            "trajectory's flags, or remove all its '#' lines to play it on this one"
        )
    return designed
