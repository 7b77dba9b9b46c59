"""Tables and lists of numbers in text, as people and spreadsheets save them."""

import csv
import re

import numpy as np

from mrfcore.files.columns import (
    UNIT_WORDS,
    Columns,
    Hints,
    parse_heading,
    recognise,
    with_units,
    words,
)
from mrfcore.limits import MAX_PULSES, check_limit
from mrfcore.values import Array

MAX_LINES = 10 * MAX_PULSES  # comments, blank rows and Case Western's padding included
MAX_COLUMNS = 256
MAX_PREAMBLE = 20 * 1024  # lines above the numbers that may be the heading
_DELIMITERS = ("\t", ";", ",", "|", None)  # None is any run of spaces
_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_NO_VALUE = re.compile(r"#.+|n/?a|null|none", re.I)
_AUTHORS_HEADINGS = ["pulse", "alpha", "theta", "TR", "TE"]
_TIDY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\x1a": None, "\u200b": None})

Line = tuple[int, str]


def read_table(text: str, hints: Hints) -> Columns:
    """The columns of a table. Titles above the headings, `#` lines and empty rows are skipped."""
    lines = _lines(text)
    found = _find_headings(lines)
    if found:
        start, delimiter, names = found
        rows = [line for line in lines[start + 1 :] if not _is_comment(line[1])]
        below = _cells(rows[0][1], delimiter) if rows else []
        if below and all(word in UNIT_WORDS for word in words(" ".join(below))):  # a row of units
            names = [" ".join(pair) for pair in zip(names, below + [""] * len(names), strict=False)]
            rows = rows[1:]
    else:
        rows = _from_first_number(lines)
        delimiter = next((d for d in _DELIMITERS if d and d in rows[0][1]), None)
        titles = [line for number, line in lines if number < rows[0][0] and not _is_comment(line)]
        if titles and not hints.columns:
            known = recognise(_cells(titles[-1], delimiter))
            if known:  # some headings, so the caller can say which are missing
                return {heading: np.empty(0) for heading in known.values()}
        names = hints.headings(len(_cells(rows[0][1], delimiter)))
    if not rows:
        raise ValueError("it is empty: there are headings but no pulses")
    check_limit("pulses", len(rows) if hints.first is None else 0, MAX_PULSES)
    headings, rows = recognise(names), rows[: hints.first]
    table = [_row(line, delimiter, len(names)) for line in rows]
    numbers = [number for number, _ in rows]
    columns = {
        heading: _numbers([(n, row[i]) for n, row in zip(numbers, table, strict=True)], names[i])
        for i, heading in headings.items()
    }
    return with_units(columns, "rad", "s") if names == _AUTHORS_HEADINGS else columns


def read_list(text: str) -> tuple[str, Array]:
    """The title, if any, and the numbers of a file with one a line, or all on one line."""
    lines = _lines(text)
    rows = _from_first_number(lines)
    title = next((line for number, line in reversed(lines) if number < rows[0][0]), "")
    if len(rows) == 1:
        number, line = rows[0]
        check_limit("values on one line", len(line) // 32, MAX_PULSES)
        cells = re.split(r"\s*;\s*|\s+", line) if re.search(r";|\d\s", line) else line.split(",")
        rows = [(number, cell) for cell in cells if cell]
    rows = [(number, line.strip(' \t,;"')) for number, line in rows]
    indices = [line.partition(",")[0] for _, line in rows if "," in line]
    if len(indices) > 3 and any(indices == [str(i + a) for i in range(len(rows))] for a in (0, 1)):
        raise ValueError("it has an index column: keep one number a line")
    return title, _numbers(rows, "the list")


def _lines(text: str) -> list[Line]:
    check_limit("lines", max(text.count("\n"), text.count("\r")), MAX_LINES)
    numbered = enumerate(re.split(r"\r\n|\r|\n", text.translate(_TIDY)), 1)
    return [(number, line) for number, line in numbered if line.strip(' \t,;|"')]


def _is_comment(line: str) -> bool:
    """`#N/A` and the like are a spreadsheet's errors, which stand where a pulse should."""
    return bool(re.match(r'[\s",;]*(#(?!N/A|[A-Z/0]+[!?])|%)', line))


def _starts_with_numbers(line: str) -> bool:
    """Two of them, if there is more than one cell, since a title may begin with a year."""
    return all(map(_NUMBER.fullmatch, re.split(r'[\s,;|"]+', line[:200].strip(' \t,;|"'))[:2]))


def _from_first_number(lines: list[Line]) -> list[Line]:
    """The data rows of a file without headings. A title has words and no number among them.

    Anything else may be a damaged first pulse, which must be reported and not skipped.
    """
    rows = [line for line in lines if not _is_comment(line[1])]
    for i, (_, line) in enumerate(rows):
        cells = re.split(r'[\s,;|"]+', line[:1000])
        damaged = any(_NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell) for cell in cells)
        if damaged or not re.search(r"[^\W\d_]{2}", line) or line.lstrip()[0].isdigit():
            return rows[i:]
    raise ValueError("it is empty: it holds no numbers")


def _find_headings(lines: list[Line]) -> tuple[int, str | None, list[str]] | None:
    """The last line above the numbers that names both the flip angle and the TR."""
    found = None
    for i, (_, line) in enumerate(lines[:MAX_PREAMBLE]):
        if found and not _is_comment(line) and _starts_with_numbers(line):
            break
        if len(line) > 10_000 or not re.search("tr|repetition", line, re.I):
            continue
        for delimiter in _DELIMITERS:
            spaced = line if delimiter else re.sub(r"\s+(?=[(\[]|[Aa]ngle)", "_", line)
            names = _cells(spaced.lstrip("#% ") if spaced[1:2] != delimiter else spaced, delimiter)
            if {"flip", "tr"} <= {h.quantity for h in map(parse_heading, names) if h}:
                found = i, delimiter, names
                break
    if found and found[2][0] == "pulse" and lines[found[0]][1][1:].split() == _AUTHORS_HEADINGS:
        return found[0], None, _AUTHORS_HEADINGS  # their headings are aligned by extra tabs
    return found


def _cells(line: str, delimiter: str | None) -> list[str]:
    check_limit("columns", line.count(delimiter) if delimiter else len(line) // 1000, MAX_COLUMNS)
    if delimiter is None or '"' not in line:
        cells = line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"a line cannot be split into cells: {error}") from None
    cells = [cell.strip().strip("\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _row(line: Line, delimiter: str | None, width: int) -> list[str]:
    cells = _cells(line[1], delimiter)
    if len(cells) > width or (delimiter is None and len(cells) < width):
        advice = ": with decimal commas, separate by semicolons" if delimiter == "," else ""
        raise ValueError(f"line {line[0]} has {len(cells)} cells for {width} headings{advice}")
    return cells + [""] * (width - len(cells))


def _numbers(cells: list[Line], name: str) -> Array:
    for number, cell in cells:
        if not cell:
            raise ValueError(f"line {number} has no value for {name}: columns of unequal length")
        if not _NUMBER.fullmatch(cell):
            raise ValueError(f"line {number} has {cell[:40]!r} in {name}, which is not a number")
    marks = [next((line for line in cells if mark in line[1]), None) for mark in ",."]
    if marks[0] and marks[1]:
        raise ValueError(
            f"{name} has both {marks[0][1]!r} (line {marks[0][0]}) and {marks[1][1]!r} "
            f"(line {marks[1][0]}): use one decimal mark, and no thousands separator"
        )
    return np.array([float(cell.lower().replace(",", ".").replace("d", "e")) for _, cell in cells])
