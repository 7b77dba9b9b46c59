"""What a heading means, and how columns in stated units become a sequence."""

import difflib
import re
from dataclasses import dataclass, replace

import numpy as np

from mrfcore.physics.sequence import DEFAULT_TE, Sequence
from mrfcore.values import Array, check_choice, check_count, check_number

ANGLE_UNITS = {"deg": np.pi / 180, "rad": 1.0}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
LABELS = {
    "flip": "flip angle",
    "tr": "TR",
    "te": "TE",
    "phase": "RF phase",
    "interleaf": "interleaf",
    "ti": "inversion delay",
}

_NAMES = {
    "flip": ("flip", "flips", "flipangle", "flipangles", "fa", "fas", "alpha", "α"),
    "tr": ("tr", "trs", "repetitiontime"),
    "te": ("te", "tes", "echotime"),
    "phase": ("rfphase", "rfphases", "phase", "phases", "ph", "theta", "phi"),
    "interleaf": ("interleaf", "interleave", "interleaves", "arm"),
    "ti": ("inversiondelay",),
}
_QUANTITY = {name: quantity for quantity, names in _NAMES.items() for name in names}
_SPELLINGS = {
    "deg": ("deg", "degs", "degree", "degrees"),
    "rad": ("rad", "rads", "radian", "radians"),
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "millisecond", "milliseconds"),
    "us": ("us", "µs", "μs", "usec", "microsecond", "microseconds"),
}
UNIT_WORDS = {word: unit for unit, words in _SPELLINGS.items() for word in words}
_RELATIVE = {"fraction", "extension"}
_FILLERS = {"in", "of", "base", "nominal"}
_STANDARD_HEADINGS = ("flip_angle_deg", "tr_ms", "te_ms", "rf_phase_deg", "interleaf")


@dataclass(frozen=True)
class Heading:
    """A column's meaning. A `relative` one is a fraction of a scale, or added to a base."""

    quantity: str
    unit: str | None = None
    relative: bool = False


Columns = dict[Heading, Array]


@dataclass(frozen=True)
class Hints:
    """What a file may leave unsaid. `read_sequence` describes each."""

    angle_unit: str | None = None
    time_unit: str | None = None
    columns: str | None = None
    flip_scale_deg: float | None = None
    base_tr_ms: float | None = None
    base_te_ms: float | None = None
    first: int | None = None

    def __post_init__(self) -> None:
        check_choice("angle unit", self.angle_unit or "deg", ANGLE_UNITS)
        check_choice("time unit", self.time_unit or "s", TIME_UNITS)
        for key in ("flip_scale_deg", "base_tr_ms", "base_te_ms"):
            if getattr(self, key) is not None:
                check_number(key, getattr(self, key), 0)
        if self.first is not None:
            check_count("first", self.first)

    def headings(self, n_columns: int) -> list[str]:
        """The names for a table that has none."""
        names = [name.strip() for name in (self.columns or "").split(",")]
        if not self.columns:
            raise ValueError(
                f"no headings for flip angle and TR were found over its {n_columns} column(s): "
                f"add flip_angle_deg,tr_ms, or pass {option('columns', 'flip_deg,tr_ms')}, or give "
                f"the TRs in {option('tr_file')}"
            )
        if len(names) != n_columns:
            raise ValueError(f"{option('columns')} names {len(names)}, but there are {n_columns}")
        return names


def option(name: str, example: str = "") -> str:
    """An argument as the command line spells it, and as Python does."""
    return f"--{name.replace('_', '-')} {example}".strip() + f" ({name}=)"


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("[°º]", " deg ", text.lower()))


def parse_heading(text: str) -> Heading | None:
    """The meaning of a heading such as `Flip Angle (deg)`, or None."""
    parts = words(text)
    units = list({UNIT_WORDS[word] for word in parts if word in UNIT_WORDS})
    name = "".join(w for w in parts if w not in UNIT_WORDS and w not in _RELATIVE | _FILLERS)
    if name not in _QUANTITY or len(units) > 1:
        return None
    relative = bool(_RELATIVE.intersection(parts))
    if _FILLERS.intersection(parts) - {"in"} and not relative:
        return None
    return Heading(_QUANTITY[name], units[0] if units else None, relative)


def recognise(names: list[str]) -> dict[int, Heading]:
    """The headings by position. Unrelated ones are skipped, but a near miss is an error."""
    found = {i: heading for i, name in enumerate(names) if (heading := parse_heading(name))}
    quantities = [heading.quantity for heading in found.values()]
    for quantity in quantities:
        if quantities.count(quantity) > 1:
            raise ValueError(f"there are two columns for the {LABELS[quantity]}")
    for name in (name for i, name in enumerate(names) if i not in found):
        close = difflib.get_close_matches("_".join(words(name)), _STANDARD_HEADINGS, 1, 0.75)
        for word in words(" ".join([name, *close])):
            if word in _QUANTITY and _QUANTITY[word] not in quantities:
                raise ValueError(
                    f"the heading {name[:60]!r} is not understood: "
                    f"use one of {', '.join(_STANDARD_HEADINGS)}"
                )
    return found


def with_units(columns: Columns, angle_unit: str, time_unit: str) -> Columns:
    """Give the columns of a known layout its units."""
    units = {"flip": angle_unit, "phase": angle_unit, "tr": time_unit, "te": time_unit}
    return {replace(h, unit=units.get(h.quantity)): values for h, values in columns.items()}


def build_sequence(columns: Columns, hints: Hints, name: str, *, trusted: bool = False) -> Sequence:
    """Convert to seconds and radians. Unless `trusted`, values must be plausible in their units."""
    present = {heading.quantity for heading in columns}
    if missing := [LABELS[q] for q in ("flip", "tr") if q not in present]:
        raise ValueError(f"it has no {' and no '.join(missing)} column")
    columns = _same_length(columns, hints.first)
    if needed := dict.fromkeys(filter(None, (_needed(heading, hints) for heading in columns))):
        raise ValueError("; ".join(map(str, needed)))
    values = {h.quantity: _convert(h, column, hints, trusted) for h, column in columns.items()}
    te = DEFAULT_TE if hints.base_te_ms is None else hints.base_te_ms * 1e-3
    return Sequence(
        values["flip"],
        values["tr"],
        values.get("te", te),
        values.get("phase", 0.0),
        values.get("interleaf"),
        name,
        float(np.ravel(values.get("ti", 0.0))[0]),
    )


def _same_length(columns: Columns, first: int | None) -> Columns:
    counts = {LABELS[h.quantity]: values.size for h, values in columns.items() if values.ndim}
    listing = ", ".join(f"{count} {label} values" for label, count in counts.items())
    if first is not None and first > min(counts.values(), default=1):
        raise ValueError(f"asked for the first {first} pulses, but it has {listing}")
    if first is None and len(set(counts.values())) > 1:
        advice = option("first", str(min(counts.values())))
        raise ValueError(f"unequal lengths: {listing}; to cut them, pass {advice}")
    return {h: values[:first] if values.ndim else values for h, values in columns.items()}


def _unit_hint(heading: Heading) -> tuple[str, dict[str, float]]:
    angle = heading.quantity in ("flip", "phase")
    return ("angle_unit", ANGLE_UNITS) if angle else ("time_unit", TIME_UNITS)


def _needed(heading: Heading, hints: Hints) -> str | None:
    """What must be passed before this column can be read."""
    quantity, label = heading.quantity, LABELS[heading.quantity]
    if quantity == "flip" and not heading.unit and hints.flip_scale_deg is not None:
        return None
    if quantity == "flip" and heading.relative:
        return f"the flip angles are fractions: pass {option('flip_scale_deg')}"
    if heading.relative and getattr(hints, f"base_{quantity}_ms", 0) is None:
        return f"the {label} column extends a base {label}: pass {option(f'base_{quantity}_ms')}"
    key, units = _unit_hint(heading)
    if (
        quantity == "interleaf"
        or heading.unit in units
        or (getattr(hints, key) and not heading.unit)
    ):
        return None
    if heading.unit:
        return f"{heading.unit} is no unit for the {label}"
    return f"the {key.replace('_', ' ')} is not stated: pass {option(key, '|'.join(units))}"


def _convert(heading: Heading, values: Array, hints: Hints, trusted: bool) -> Array:
    quantity = heading.quantity
    if quantity == "interleaf":
        return values
    key, units = _unit_hint(heading)
    passed = getattr(hints, key)
    if quantity == "flip" and not heading.unit and hints.flip_scale_deg is not None:
        values, heading, passed = values * hints.flip_scale_deg, Heading("flip", "deg"), "deg"
    base = getattr(hints, f"base_{quantity}_ms", None) if heading.relative else None
    if quantity == "tr" and not heading.unit:
        base = hints.base_tr_ms
    confirmed = trusted or (heading.unit is not None and heading.unit == passed)
    # The file's own unit comes first. The argument stands in where that is absent or implausible.
    for unit in dict.fromkeys(filter(None, (heading.unit, passed))):
        converted = values * units[unit] + (base or 0) * 1e-3
        if confirmed or _plausible(quantity, converted):
            return converted
    others = [u for u in units if u != unit and _plausible(quantity, values * units[u])]
    advice = f"pass {option(key, '|'.join(others))}" if others else "check the values"
    if quantity in ("flip", "tr") and not heading.unit:
        relative = (
            ("fractions", "flip_scale_deg") if quantity == "flip" else ("added", "base_tr_ms")
        )
        advice += f", or if they are {relative[0]}, {option(relative[1])}"
    if heading.unit:
        advice += f", or confirm them with {option(key, heading.unit)}"
    raise ValueError(
        f"{LABELS[quantity]} values of {values.min():g} to {values.max():g} are implausible "
        f"in {unit}: {advice}"
    )


def _plausible(quantity: str, values: Array) -> bool:
    """In radians or seconds. Values wrong in any unit are left for `Sequence` to name."""
    if not np.isfinite(values).all() or not values.any() or quantity in ("phase", "ti"):
        return True
    if quantity == "flip":
        return bool(np.radians(np.pi) < np.abs(values).max() <= np.pi * (1 + 1e-6))
    low, high = (1e-3, 0.9) if quantity == "tr" else (1e-4, 0.1)
    return bool(values.min() < 0 or low <= values.mean() <= high)
