"""How a schedule's columns become a sequence."""

import numpy as np

from mrfcore._support.values import Array
from mrfcore.files.read_report import ReadReport
from mrfcore.files.schedule.columns import LABELS, Columns, Heading
from mrfcore.files.schedule.hints import Hints
from mrfcore.files.schedule.preparations import inversion_delay, is_inversion, note_large_pulses
from mrfcore.files.schedule.units import conversion, needed_hint
from mrfcore.files.source import option
from mrfcore.physics.sequence import DEFAULT_TE, Sequence
from mrfcore.physics.spiral import N_INTERLEAVES


def build_sequence(
    columns: Columns, hints: Hints, name: str, report: ReadReport, *, trusted: bool = False
) -> Sequence:
    """Convert to seconds and radians, and take a first row of about 180 degrees as the inversion.

    The columns of a `trusted` file are mrfcore's own: every row is a pulse, and interleaves count
    from 0.
    """
    if hints.tr_ms is not None and "tr" not in {heading.quantity for heading in columns}:
        constant = Heading("tr", "ms", source="--tr-ms", fixed=True)
        columns = columns | {constant: np.array(hints.tr_ms)}
        report.used.add("tr_ms")
    headings = {heading.quantity: heading for heading in columns}
    raw = {heading.quantity: values for heading, values in columns.items()}
    if "ti" in raw and not np.nan_to_num(raw["ti"]).any():  # zero in any unit
        del raw["ti"], headings["ti"]
    ti = raw.pop("ti", None)
    _check_lengths(raw, hints.first)
    if needed := dict.fromkeys(filter(None, (needed_hint(h, hints) for h in headings.values()))):
        raise ValueError("; ".join(map(str, needed)))

    def convert(quantity: str, sample: Array) -> tuple[float, float]:
        return conversion(headings[quantity], sample, hints, report, trusted)

    factors = {"flip": convert("flip", _rows(raw["flip"], 0, hints.first))}
    leading = is_inversion(np.ravel(raw["flip"])[:2] * factors["flip"][0]).tolist()
    start = int(not trusted and leading == [True, False])
    _check_lengths({q: _rows(values, start, None) for q, values in raw.items()}, hints.first)
    kept = {q: _rows(values, start, hints.first) for q, values in raw.items()}
    factors |= {q: convert(q, kept[q]) for q in ("tr", "te", "phase") if q in kept}
    values = {q: kept[q] * factor + offset for q, (factor, offset) in factors.items()}

    delay, all_trs = None, np.ravel(raw["tr"]) * factors["tr"][0] + factors["tr"][1]
    if ti is not None:
        all_trs = np.resize(all_trs, max(all_trs.size, raw["flip"].size))
        ti = ti * convert("ti", np.nan_to_num(np.ravel(ti)[:1]))[0]
        delay = inversion_delay(ti, all_trs, headings["ti"].source)
    if start:
        if delay is not None and not np.isclose(delay, all_trs[0]):
            raise ValueError(
                f"its first row is the inversion, with a TR of {all_trs[0] * 1e3:g} ms, but "
                f"{headings['ti'].source} gives a delay of {delay * 1e3:g} ms: keep one of the two"
            )
        delay = float(all_trs[0])
        report.facts.append("the first row is the inversion, and its TR is the delay")
    if delay is None or (start and not raw["tr"].ndim and hints.inversion_delay_ms is not None):
        delay = (hints.inversion_delay_ms or 0) * 1e-3
        report.used.add("inversion_delay_ms")
    if "te" not in values:
        values["te"] = np.array(DEFAULT_TE if hints.base_te_ms is None else hints.base_te_ms * 1e-3)
        report.used.add("base_te_ms")
        report.facts.append(f"TE: not in the file, so {values['te'] * 1e3:g} ms")
    if "interleaf" in raw:
        whole = _rows(raw["interleaf"], start, None)
        origin = 0 if trusted else _first_interleaf(headings["interleaf"], whole, hints, report)
        values["interleaf"] = kept["interleaf"] - origin
        report.facts.append(f"interleaf: {headings['interleaf'].source}, counted from {origin}")
    report.used.add("first")
    flip = np.broadcast_to(values["flip"], np.broadcast_shapes(*map(np.shape, values.values())))
    pulses = flip, values["tr"], values["te"], values.get("phase", 0.0), values.get("interleaf")
    sequence = Sequence(*pulses, name, delay)
    if not trusted or (leading == [True, False] and not delay):
        note_large_pulses(sequence.flip_angle, report)
    return sequence


def _rows(values: Array, start: int, count: int | None) -> Array:
    """A single value stands for every pulse, so it is not cut."""
    return values[start:][:count] if values.ndim else values


def _check_lengths(columns: dict[str, Array], first: int | None) -> None:
    counts = {LABELS[quantity]: values.size for quantity, values in columns.items() if values.ndim}
    listing = ", ".join(f"{count} {label} values" for label, count in counts.items())
    if first is not None and first > min(counts.values(), default=1):
        raise ValueError(f"asked for the first {first} pulses, but it has {listing or 'one'}")
    if first is None and len(set(counts.values())) > 1:
        advice = option("first", str(min(counts.values())))
        raise ValueError(f"unequal lengths: {listing}; to cut them, pass {advice}")


def _first_interleaf(heading: Heading, interleaves: Array, hints: Hints, report: ReadReport) -> int:
    """The number that the file counts from: 1 if it uses every interleaf but none numbered 0."""
    report.used.add("first_arm")
    if hints.first_arm is not None:
        return hints.first_arm
    if not np.isfinite(interleaves).all() or interleaves.min() < 1:
        return 0
    complete = np.unique(interleaves).size == interleaves.max() > 1
    if interleaves.max() == N_INTERLEAVES and (complete or heading.fixed):
        return 1
    if complete and interleaves.size > interleaves.max() and not heading.fixed:
        return 1
    if complete or not heading.fixed:
        report.doubts.append(
            f"{heading.source} never names interleaf 0, and was still counted from 0: say "
            f"which it is with {option('first_arm', '0|1')}"
        )
    return 0
