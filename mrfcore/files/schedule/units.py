"""From a column's numbers to seconds and radians. A unit is stated, never guessed."""

import numpy as np

from mrfcore._support.values import Array
from mrfcore.files.read_report import ReadReport
from mrfcore.files.schedule.columns import LABELS, Heading
from mrfcore.files.schedule.hints import ANGLE_UNITS, TIME_UNITS, Hints
from mrfcore.files.schedule.preparations import is_inversion
from mrfcore.files.source import option

_PLAUSIBLE_SECONDS = {"tr": (1e-3, 0.9), "te": (1e-4, 0.1), "ti": (1e-4, 10.0)}


def needed_hint(heading: Heading, hints: Hints) -> str | None:
    """What must be passed before this column can be read."""
    quantity, label = heading.quantity, LABELS[heading.quantity]
    if quantity == "interleaf" or _is_scaled(heading, hints):
        return None
    if quantity == "flip" and heading.relative:
        return f"the flip angles are fractions: pass {option('flip_scale_deg')}"
    if heading.relative and getattr(hints, f"base_{quantity}_ms", 0) is None:
        return f"the {label} column extends a base {label}: pass {option(f'base_{quantity}_ms')}"
    key, units = _unit_hint(heading, hints)
    if heading.unit in units or (getattr(hints, key) and not heading.unit):
        return None
    if heading.unit:
        return f"{heading.unit} is no unit for the {label}"
    return f"the {key.replace('_', ' ')} is not stated: pass {option(key, '|'.join(units))}"


def conversion(
    heading: Heading, values: Array, hints: Hints, report: ReadReport, trusted: bool
) -> tuple[float, float]:
    """The factor and the offset that give SI units. Unless `trusted`, `values` must fit them."""
    quantity, label = heading.quantity, LABELS[heading.quantity]
    if _is_scaled(heading, hints):
        scale = hints.flip_scale_deg or 0.0
        if not _plausible("flip", values * scale, "deg"):
            raise ValueError(_implausible(heading, values * scale, "deg") + ": check the scale")
        report.used.add("flip_scale_deg")
        report.facts.append(f"{label}: {heading.source}, as fractions of {scale:g} deg")
        return scale * ANGLE_UNITS["deg"], 0.0
    key, units = _unit_hint(heading, hints)
    passed, base = getattr(hints, key), _base(heading, hints, report, trusted)
    confirmed = trusted or (heading.unit is not None and heading.unit == passed)
    confirmed |= key == "phase_unit" and heading.unit is None
    # The file's own unit comes first. The argument stands in where that is absent or implausible.
    for unit in dict.fromkeys(filter(None, (heading.unit, passed))):
        shifted = values + base / units[unit]
        if confirmed or _plausible(quantity, shifted, unit, stated=unit == heading.unit):
            report.used |= {key} if unit == passed else set()
            told = "" if unit == heading.unit else " as passed"
            added = f", added to {base * 1e3:g} ms" if base else ""
            report.facts.append(f"{label}: {heading.source}, in {unit}{told}{added}")
            return units[unit], base
    raise ValueError(f"{_implausible(heading, values, unit)}: {_advice(heading, values, unit)}")


def _is_scaled(heading: Heading, hints: Hints) -> bool:
    return heading.quantity == "flip" and not heading.unit and hints.flip_scale_deg is not None


def _unit_hint(heading: Heading, hints: Hints) -> tuple[str, dict[str, float]]:
    if heading.quantity == "phase" and hints.phase_unit:
        return "phase_unit", ANGLE_UNITS
    angle = heading.quantity in ("flip", "phase")
    return ("angle_unit", ANGLE_UNITS) if angle else ("time_unit", TIME_UNITS)


def _base(heading: Heading, hints: Hints, report: ReadReport, trusted: bool) -> float:
    """What the column is added to, in seconds."""
    key = f"base_{heading.quantity}_ms"
    base_ms = getattr(hints, key, None)
    if base_ms is None or trusted or heading.fixed:
        return 0.0
    if hints.shared and not heading.relative and (heading.unit or heading.quantity == "te"):
        report.doubts.append(  # it may be meant for another of the files
            f"{option(key)} was not added to {heading.source}, which does not say that it is an "
            "extension: to add it, read this file by itself"
        )
        base_ms = 0.0
    report.used.add(key)
    return base_ms * 1e-3


def _implausible(heading: Heading, values: Array, unit: str) -> str:
    label = LABELS[heading.quantity]
    return f"{label} values of {values.min():g} to {values.max():g} are implausible in {unit}"


def _advice(heading: Heading, values: Array, unit: str) -> str:
    quantity = heading.quantity
    key, units = _unit_hint(heading, Hints(phase_unit="deg"))
    others = [u for u in units if u != unit and _plausible(quantity, values, u)]
    advice = f"pass {option(key, '|'.join(others))}" if others else "check the values"
    if quantity == "flip" and not heading.unit:
        advice += f", or if they are fractions, {option('flip_scale_deg')}"
    if quantity == "tr":
        advice += f", or if they are added, {option('base_tr_ms')}"
    if heading.unit or quantity == "phase":
        advice += f", or confirm them with {option(key, unit)}"
    return advice


def _plausible(quantity: str, values: Array, unit: str, *, stated: bool = False) -> bool:
    """Values wrong in any unit are left for `Sequence` to name."""
    values = np.atleast_1d(values)
    if not np.isfinite(values).all() or not values.any():
        return True
    if quantity == "phase":
        return _plausible_phase(values, unit, stated)
    if quantity == "flip":
        angles = np.abs(values) * ANGLE_UNITS[unit]
        top = angles[1:].max(initial=0) if is_inversion(angles[0]) else angles.max()
        return bool(np.radians(np.pi) * 1.001 < angles.max() and top <= np.pi * 1.001)
    (low, high), seconds = _PLAUSIBLE_SECONDS[quantity], values * TIME_UNITS[unit]
    typical = seconds.max() if quantity == "ti" else seconds.mean()
    return bool(seconds.min() < 0 or low <= typical <= high)


def _plausible_phase(values: Array, unit: str, stated: bool) -> bool:
    """Radians pass a turn only as an unwrapped ramp, and degrees do not top out at pi or 2 pi."""
    top = np.abs(values).max()
    if unit == "deg":
        return bool(np.abs(top - np.pi * np.array([1, 2])).min() > 0.002)
    if top <= 2.01 * np.pi:
        return True
    if np.allclose(2 * values, np.round(2 * values), rtol=0, atol=1e-9):
        return False
    steps = np.diff(values)
    return bool(stated or not 4 * np.pi < top <= 360 or (steps >= 0).all() or (steps <= 0).all())
