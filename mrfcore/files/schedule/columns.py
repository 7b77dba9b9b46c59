"""What a heading means."""

import difflib
import re
from dataclasses import dataclass, replace

from mrfcore._support.values import Array

LABELS = {
    "flip": "flip angle",
    "tr": "TR",
    "te": "TE",
    "phase": "RF phase",
    "interleaf": "interleaf",
    "ti": "inversion delay",
}
STANDARD_HEADINGS = ("flip_angle_deg", "tr_ms", "te_ms", "rf_phase_deg", "interleaf")

_NAMES = {
    "flip": "flip flips flipangle flipangles fa fas alpha α",
    "tr": "tr trs repetitiontime repetitiontimes",
    "te": "te tes echotime echotimes",
    "phase": "rfphase rfphases phase phases ph theta phi",
    "interleaf": "interleaf interleave interleaves arm arms armindex interleafindex",
    "ti": "ti tis tinv invtime inversiontime inversiontimes inversiondelay tidelay",
}
_QUANTITY = {name: quantity for quantity, names in _NAMES.items() for name in names.split()}
_SPELLINGS = {
    "deg": ("deg", "degs", "degree", "degrees"),
    "rad": ("rad", "rads", "radian", "radians"),
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "millisecond", "milliseconds"),
    "us": ("us", "µs", "μs", "usec", "microsecond", "microseconds"),
}
UNIT_WORDS = {word: unit for unit, words in _SPELLINGS.items() for word in words}
_JOINED_UNIT = re.compile(r"(?<=[^\W_])(?=(ms|Ms|Us|[Dd]eg(rees)?|[Rr]ad(ians)?)$)")
_RELATIVE = {"fraction", "extension"}
_FILLERS = {"in", "of", "base", "nominal"}


@dataclass(frozen=True)
class Heading:
    """A column's meaning. A `relative` one is a fraction of a scale, or added to a base.

    `source` is its name in the file. A `fixed` one has a layout that says it is not relative.
    """

    quantity: str
    unit: str | None = None
    relative: bool = False
    source: str = ""
    fixed: bool = False


Columns = dict[Heading, Array]


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("[°º]", " deg ", text.lower()))


def parse_heading(text: str) -> Heading | None:
    """The meaning of a heading such as `Flip Angle (deg)` or `TRms`, or None."""
    parts = words(_JOINED_UNIT.sub(" ", text[:200], 1))
    units = list({UNIT_WORDS[word] for word in parts if word in UNIT_WORDS})
    name = "".join(w for w in parts if w not in UNIT_WORDS and w not in _RELATIVE | _FILLERS)
    if name not in _QUANTITY or len(units) > 1:
        return None
    relative = bool(_RELATIVE.intersection(parts))
    if _FILLERS.intersection(parts) - {"in"} and not relative:
        return None
    return Heading(_QUANTITY[name], units[0] if units else None, relative)


def chosen_heading(quantity: str, text: str) -> Heading:
    """For a column that the user says holds `quantity`: its name can still give the unit."""
    known, parts = parse_heading(text), words(text)
    if known:
        return replace(known, quantity=quantity)
    units = {UNIT_WORDS[word] for word in parts if word in UNIT_WORDS}
    return Heading(quantity, units.pop() if len(units) == 1 else None, bool(_RELATIVE & {*parts}))


def resembles(name: str) -> set[str]:
    """The quantities that a heading which is not understood may have been meant as."""
    close = difflib.get_close_matches("_".join(words(name[:200])), STANDARD_HEADINGS, 1, 0.75)
    return {_QUANTITY[word] for word in words(" ".join([name, *close])) if word in _QUANTITY}


def with_units(columns: Columns, angle_unit: str, time_unit: str) -> Columns:
    """Give the columns of a known layout its units."""
    units = {"flip": angle_unit, "phase": angle_unit, "tr": time_unit, "te": time_unit}
    return {
        replace(heading, unit=units.get(heading.quantity), fixed=True): values
        for heading, values in columns.items()
    }
