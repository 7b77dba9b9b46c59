"""Tables and lists of numbers in text, as people and spreadsheets save them."""

import csv
import re

import numpy as np

from mrfcore._support.limits import MAX_PULSES, check_limit
from mrfcore._support.values import Array
from mrfcore.files.arrays.variables import Variable, find
from mrfcore.files.read_report import ReadReport
from mrfcore.files.schedule.cells import NUMBER, Line, parse_numbers
from mrfcore.files.schedule.columns import UNIT_WORDS, parse_heading, words
from mrfcore.files.schedule.hints import Hints

MAX_LINES = 10 * MAX_PULSES  # comments, blank rows and Case Western's padding included
MAX_COLUMNS = 256
MAX_PREAMBLE = 20 * 1024  # lines above the numbers that may be the heading
AUTHORS_HEADINGS = ["pulse", "alpha", "theta", "TR", "TE"]
_DELIMITERS = ("\t", ";", ",", "|", None)  # None is any run of spaces
_NO_VALUE = re.compile(r"#.+|n/?a|null|none", re.I)
_SETTING = re.compile(r"\b(T[IE]|(inversion|echo)[ _](time|delay))(_ms)?[\s=:,;]+\d[\d.]*", re.I)
_TIDY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\x1a": None, "\u200b": None})

Cells = list[str]
Headings = tuple[int, str | None, Cells]  # which line, the delimiter and the names


def read_table(text: str, hints: Hints, report: ReadReport) -> list[Variable]:
    """The columns of a table. Titles above the headings, `#` lines and empty rows are skipped.

    Without headings or `hints.columns`, they are named `column 1` and so on.
    """
    lines = _lines(text)
    found = _find_headings(lines, hints)
    if not found and (variables := _named_rows(_with_row_names(lines, hints, report))):
        return variables
    units: Cells = []
    found = found or (None if hints.columns else _last_title(lines))
    if found:
        start, delimiter, names = found
        rows = [line for line in lines[start + 1 :] if not _is_comment(line[1])]
        below = _cells(rows[0][1], delimiter) if rows else []
        if below and all(word in UNIT_WORDS for word in words(" ".join(below))):  # a row of units
            units, rows = below, rows[1:]
    else:
        rows = _from_first_number(lines)
        start, delimiter = lines.index(rows[0]), _delimiter(rows[0][1])
        names = [""] * len(_cells(rows[0][1], delimiter))
        if hints.columns or not hints.variables:
            names = hints.headings(len(names))
            report.used.add("columns")
    if not rows:
        raise ValueError("it is empty: there are headings but no pulses")
    check_limit("pulses", len(rows) if hints.first is None else 0, MAX_PULSES)
    settings = (_SETTING.search(line[:200]) for _, line in lines[: min(start, 100)])
    if names != AUTHORS_HEADINGS and "mrfcore sequence" not in text[:200]:
        report.ignore((repr(s[0]) for s in settings if s), "titles and comments are not read")
    table = _table(rows[: MAX_PULSES + 1], delimiter, len(names), hints.first)
    numbers = [number for number, _ in rows[: len(table)]]
    columns = zip(names, np.array(table, object).T, units + [""] * len(names), strict=False)
    return [
        Variable((name or f"column {i}",), cells, unit, numbers)
        for i, (name, cells, unit) in enumerate(columns, 1)
        if name or cells.any()
    ]


def is_table(text: str) -> bool:
    """Whether it has headings over several columns, and so is no plain list."""
    lines = _lines(text)
    found = _find_headings(lines, Hints()) or _last_title(lines)
    if not found or (found[1] is None and len(lines) == found[0] + 2):  # a title over one line
        return False
    return bool(set(words(" ".join(found[2][1:]))) - {"in", *UNIT_WORDS})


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
    return title, parse_numbers(rows, "the list")


def _lines(text: str) -> list[Line]:
    """Those that hold something. A spreadsheet also saves empty rows and columns with a format."""
    filled = text.rstrip(' \t,;|"\r\n')
    check_limit("lines", max(filled.count("\n"), filled.count("\r")), MAX_LINES)
    text = filled + re.split(r"[\r\n]", text[len(filled) :], maxsplit=1)[0]
    numbered = enumerate(re.split(r"\r\n|\r|\n", text.translate(_TIDY)), 1)
    return [
        (number, line[: len(line.rstrip(" \t,;|")) + 4])  # a few marks still show the delimiter
        for number, line in numbered
        if line.strip(' \t,;|"')
    ]


def _is_comment(line: str) -> bool:
    """`#N/A` and the like are a spreadsheet's errors, which stand where a pulse should."""
    return bool(re.match(r'[\s",;]*(#(?!N/A|[A-Z/0]+[!?])|%)', line))


def _starts_with_numbers(line: str) -> bool:
    """Two of them, if there is more than one cell, since a title may begin with a year."""
    return all(map(NUMBER.fullmatch, re.split(r'[\s,;|"]+', line[:200].strip(' \t,;|"'))[:2]))


def _from_first_number(lines: list[Line]) -> list[Line]:
    """The data rows of a file without headings. A title has words and no number among them.

    Anything else may be a damaged first pulse, which must be reported and not skipped.
    """
    rows = [line for line in lines if not _is_comment(line[1])]
    for i, (_, line) in enumerate(rows):
        cells = re.split(r'[\s,;|"]+', line[:1000])
        damaged = any(NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell) for cell in cells)
        if damaged or not re.search(r"[^\W\d_]{2}", line) or line.lstrip()[0].isdigit():
            return rows[i:]
    raise ValueError("it is empty: it holds no numbers")


def _delimiter(row: str) -> str | None:
    return next((delimiter for delimiter in _DELIMITERS if delimiter and delimiter in row), None)


def _headings(line: str, delimiter: str | None) -> list[str]:
    spaced = line if delimiter else re.sub(r"\s+(?=[(\[]|[Aa]ngle)", "_", line)
    return _cells(spaced.lstrip("#% ") if spaced[1:2] != delimiter else spaced, delimiter)


def _find_headings(lines: list[Line], hints: Hints) -> Headings | None:
    """The last line above the numbers that names both the flip angle and the TR."""
    found, chosen = None, [hints.flip_variable, hints.tr_variable]
    for i, (_, line) in enumerate(lines[:MAX_PREAMBLE]):
        if found and not _is_comment(line) and _starts_with_numbers(line):
            break
        if len(line) > 10_000 or _starts_with_numbers(line):
            continue
        for delimiter in (
            _DELIMITERS if any(chosen) or re.search("tr|repetition", line, re.I) else ()
        ):
            if line.count(delimiter or " ") > MAX_COLUMNS and NUMBER.search(line[-20:]):
                continue  # a row of pulses
            names = _headings(line, delimiter)
            named = {heading.quantity for heading in map(parse_heading, names) if heading}
            columns = [Variable((name,), np.empty(0)) for name in names if not NUMBER.match(name)]
            named |= {q for q, name in hints.variables.items() if find(columns, name)}
            if {"flip", "tr"} <= named:
                found = i, delimiter, names
                break
    if found and found[2][0] == "pulse" and lines[found[0]][1][1:].split() == AUTHORS_HEADINGS:
        return found[0], None, AUTHORS_HEADINGS  # their headings are aligned by extra tabs
    return found


def _last_title(lines: list[Line]) -> Headings | None:
    """Unfamiliar headings: the line above the numbers, if it has a cell for each column."""
    first = _from_first_number(lines)[0]
    at, delimiter = lines.index(first) - 1, _delimiter(first[1])
    if at > 0 and all(word in UNIT_WORDS for word in words(lines[at][1])):
        at -= 1
    if at < 0 or max(len(first[1]), len(lines[at][1])) > 10_000:
        return None
    if first[1].count(delimiter or " ") > MAX_COLUMNS:
        return None
    names = _headings(lines[at][1], delimiter)
    return (at, delimiter, names) if len(names) == len(_cells(first[1], delimiter)) else None


def _with_row_names(lines: list[Line], hints: Hints, report: ReadReport) -> list[Line]:
    """With `hints.columns` in front, if the table has a line for each of them, not a column."""
    names = (hints.columns or "").split(",")
    rows = _from_first_number(lines) if hints.columns else []
    if len(rows) != len(names) or len(rows) < 2:
        return lines
    delimiter = _delimiter(rows[0][1])
    if len(rows[0][1].strip().rstrip(",;|").split(delimiter, len(names))) <= len(names):
        return lines
    report.used.add("columns")
    pairs = zip(names, rows, strict=True)
    return [(n, "_".join(name.split()) + (delimiter or " ") + line) for name, (n, line) in pairs]


def _named_rows(lines: list[Line]) -> list[Variable]:
    """A transposed table: each line is a name, and then a value for each pulse."""
    rows = [line for line in lines[:MAX_COLUMNS] if not _is_comment(line[1])]
    if not rows or len(lines) > MAX_COLUMNS or any(_starts_with_numbers(r[1][:1]) for r in rows):
        return []
    variables, delimiter = [], _delimiter(rows[-1][1])
    for number, line in rows:
        check_limit("pulses", line.count(delimiter or " "), MAX_PULSES + 1)
        name, *cells = (cell.strip(' "') for cell in line.strip().rstrip(",;|").split(delimiter))
        if not cells or NUMBER.fullmatch(name) or not NUMBER.fullmatch(cells[-1]):
            return []
        variables.append(Variable((name,), np.array(cells, object), lines=[number] * len(cells)))
    return variables


def _table(rows: list[Line], delimiter: str | None, width: int, first: int | None) -> list[Cells]:
    """The cells of each row. A fault past the `first` rows only ends the table."""
    table: list[Cells] = []
    for row in rows:
        try:
            table.append(_row(row, delimiter, width))
        except ValueError:
            if first is None or len(table) < first:
                raise
            break
    return table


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
