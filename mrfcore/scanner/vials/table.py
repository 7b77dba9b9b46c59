"""The table of a phantom's reference values."""

import re
from dataclasses import dataclass

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array
from mrfcore.files.arrays.variables import Variable, contents, find_one
from mrfcore.files.read_report import ReadReport, listing
from mrfcore.files.schedule.cells import BLANK, parse_numbers
from mrfcore.files.schedule.columns import UNIT_WORDS, words
from mrfcore.files.schedule.hints import Hints
from mrfcore.files.schedule.spreadsheet import read_workbook
from mrfcore.files.schedule.tables import read_table
from mrfcore.files.source import decode, naming, option, read_bytes, signature

MAX_VIALS = 200
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_LONGEST = 10.0  # seconds: no T1 or T2 is longer, so a larger number is in ms
_TIME = re.compile(r"(?:ref(?:erence)?|nominal|mean|true)? ?t ?([12])(ms|s)?\b")
_NOT_A_TIME = {"sd", "std", "stdev", "deviation", "error", "err", "uncertainty", "star", "rho"}
_NAMES = {"name", "vial", "sphere", "sample", "tube", "id"}
_SUMMARIES = {"total", "sum", "mean", "average", "median"}  # rows that are not vials
_QUOTED = re.compile(r'(?<![^\t;,|\r\n])"[^"]*"(?![^\t;,|\r\n])')
_HEADINGS = "it needs a row of headings, such as: name,t1_ms,t2_ms"


@dataclass(frozen=True, eq=False)
class ReferenceTable:
    """For each vial its name, and `times` (n, 2): T1 and T2 in seconds, or NaN if not given.

    `labels` are the vials' values in a mask, if the table gives them.
    """

    names: tuple[str, ...]
    times: Array
    labels: Array | None = None


def read_reference(
    path: PathLike, t1_column: str | None = None, t2_column: str | None = None
) -> ReferenceTable:
    """Read a text table or workbook with a row for each vial, and a column of T1, T2 or both."""
    report, chosen = ReadReport(), {"1": t1_column, "2": t2_column}
    with naming(path):
        data = read_bytes(path)
        if signature(data) == "a zip archive":
            columns = read_workbook(data, Hints(), report)
        else:
            columns = _text_columns(decode(data), [name for name in chosen.values() if name])
        found = [_time_column(columns, which, name) for which, name in chosen.items()]
        if not (given := [column for column in found if column]):
            raise ValueError(f"it has no column of T1 or T2 among {contents(columns)}: {_HEADINGS}")
        if given[0].group != given[-1].group:
            raise ValueError("its T1 and T2 are on different sheets: put them in one table")
        lines = given[0].lines or []
        check_limit("vials", len(lines), MAX_VIALS)
        others = [c for c in columns if c.group == given[0].group and c not in given]
        names = _names(others, len(lines))
        times = _times(found, lines, [name.lower().strip(":") in _SUMMARIES for name in names])
        rows = np.flatnonzero(np.isfinite(times).any(axis=1))
        labels = _labels(others, rows)
    return ReferenceTable(tuple(names[row] for row in rows), times[rows], labels)


def _which_time(heading: str) -> str | None:
    """The digit of a heading such as `T1 (ms)`, but not of its SD or of T2*."""
    parts = words(heading.translate({0x2081: "1", 0x2082: "2"}))
    match = _TIME.match(" ".join(parts))
    return match[1] if match and "*" not in heading and not _NOT_A_TIME & set(parts) else None


def _text_columns(text: str, chosen: list[str]) -> list[Variable]:
    """The columns under the last line of headings that stands above the first row of numbers."""
    text = _QUOTED.sub(lambda cell: " ".join(cell[0].splitlines()), text)
    lines, found = re.split(r"\r\n|\r|\n", text), None
    for i, line in enumerate(lines[:1000]):
        marks = next((mark for mark in "\t;,|" if mark in line), None)
        spaced = line if marks else re.sub(r"\s+(?=[(\[])", "_", line)
        cells = [cell.strip(" \"'#%\u00a0") for cell in spaced[:10_000].split(marks)]
        numbers = any(re.fullmatch(r"[\d.,]+", cell) for cell in cells)
        if found and numbers:
            break
        if not numbers and (named := [c for c in cells if c in chosen or _which_time(c)]):
            found = i, named[0]
    if not found:
        raise ValueError(f"it names neither T1 nor T2: {_HEADINGS}")
    start, name = found
    if not re.search(r"\d", "".join(lines[start + 1 :])):
        raise ValueError("it has headings but no vials")
    hints = Hints(flip_variable=name, tr_variable=name)  # which marks the line of headings
    return read_table("\n" * start + "\n".join(lines[start:]), hints, ReadReport())


def _time_column(columns: list[Variable], which: str, name: str | None) -> Variable | None:
    if name:
        return find_one(columns, name, f"t{which}_column")
    found = [column for column in columns if _which_time(column.path[-1]) == which]
    if len(found) > 1:
        raise ValueError(
            f"it has several columns of T{which} ({listing(column.name for column in found)}): "
            f"choose one with {option(f't{which}_column', 'NAME')}"
        )
    return found[0] if found else None


def _times(columns: list[Variable | None], lines: list[int], skipped: list[bool]) -> Array:
    """(n, 2) in seconds. Without a unit, they are ms if any number is too large for seconds."""
    values = np.column_stack([_numbers(column, lines) for column in columns])
    values[skipped] = np.nan
    if np.isnan(values).all():
        raise ValueError("it has headings but no values")
    units = [_unit(column) if column else None for column in columns]
    stated = next(filter(None, units), "ms" if np.nanmax(values) > _LONGEST else "s")
    times = values * np.array([_SECONDS[unit or stated] for unit in units])
    for which, column in enumerate(columns):
        cells = column.values if column else ()
        for line, cell, time in zip(lines, cells, times[:, which], strict=bool(column)):
            where = f"line {line} has {cell[:40]!r} for T{which + 1}"
            if time < 4e-3 and re.fullmatch(r"[1-9][.,]\d{3}", cell):
                raise ValueError(f"{where}: leave out thousands separators, or add a decimal place")
            if time < 1e-4 or time > _LONGEST:
                raise ValueError(
                    f"{where}, which is not from 0.1 ms to 10 s: check it and its unit"
                )
    if np.nanmax(times) < 5e-3:
        raise ValueError("all its times are below 5 ms: check the unit in the headings")
    if (wrong := np.flatnonzero(times[:, 1] > 1.2 * times[:, 0])).size:
        raise ValueError(
            f"line {lines[wrong[0]]} has a T2 above its T1: check the headings and their units"
        )
    return times


def _numbers(column: Variable | None, lines: list[int]) -> Array:
    values = np.full(len(lines), np.nan)
    if column:
        given = [i for i, cell in enumerate(column.values) if not BLANK.fullmatch(cell)]
        values[given] = parse_numbers([(lines[i], column.values[i]) for i in given], column.name)
    return values


def _unit(column: Variable) -> str | None:
    parts = words(re.sub(r"(?<=[12])(?=m?s\b)", " ", f"{column.path[-1]} {column.unit}"))
    return next((UNIT_WORDS[word] for word in parts if UNIT_WORDS.get(word) in _SECONDS), None)


def _names(columns: list[Variable], n: int) -> list[str]:
    named = (c for c in columns if {*_NAMES, "label"} & set(words(c.path[-1])))
    ranked = sorted(named, key=lambda column: "label" in words(column.path[-1]))
    cells = ranked[0].values if ranked else [""] * n
    return [listing([cell]) if cell else f"row {i}" for i, cell in enumerate(cells, 1)]


def _labels(columns: list[Variable], rows: Array) -> Array | None:
    """A column `label` holds a mask's values, unless it holds text, which makes it the names."""
    for column in (c for c in columns if words(c.path[-1]) in (["label"], ["mask", "label"])):
        if all(re.fullmatch(r"\d{1,9}([.,]0*)?", cell) for cell in column.values[rows]):
            labels = _numbers(column, column.lines or [])[rows].astype(int)
            if np.unique(labels).size < labels.size:
                raise ValueError(f"two rows have the same {column.name}: give each its own")
            return labels
    return None
