"""Excel workbooks. Each sheet is read as the text table that it would be saved as."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from mrfcore._support.limits import check_limit
from mrfcore.files.arrays.variables import Variable
from mrfcore.files.read_report import ReadReport
from mrfcore.files.schedule.hints import Hints
from mrfcore.files.schedule.tables import read_table
from mrfcore.files.source import naming, parsing, unzip

MAX_CELLS = 1_000_000
MAX_ROWS = 2**20  # all that Excel has
_EMPTY_CELL, _EMPTY_ROW = (
    re.compile(rb"<(?:\w+:)?%b\s[^<>]*(?:/>|>\s*</(?:\w+:)?%b>)" % (tag, tag))
    for tag in (b"c", b"row")
)
_WITHOUT_ADDRESS = re.compile(rb"<(?:\w+:)?(?:c|row)(?=[\s/>])(?![^<>]*\sr=)")


def read_workbook(data: bytes, hints: Hints, report: ReadReport) -> list[Variable]:
    """The columns of every sheet. With several sheets, each column's path begins with its own."""
    sheets = {title: text for title, text in _sheets(data).items() if text.strip()}
    if len(sheets) < 2:
        return read_table("".join(sheets.values()), hints, report)
    variables, faults = [], []
    for title, text in sheets.items():
        inside = {
            f"{quantity}_variable": name.removeprefix(f"{title}.").removeprefix(f"{title}/")
            for quantity, name in hints.variables.items()
        }
        try:
            with naming(f"sheet {title}"):
                columns = read_table(text, replace(hints, **inside), report)  # type: ignore[arg-type]
            variables += [replace(column, path=(title, *column.path)) for column in columns]
        except ValueError as fault:
            faults.append(fault)
            variables.append(Variable((f"sheet {title}",), np.array("no table")))
    if len(faults) == len(sheets):
        raise ValueError("; ".join(map(str, faults[:4])))
    return variables


def _sheets(data: bytes) -> dict[str, str]:
    import openpyxl

    members = {name: _without_empty_cells(part) for name, part in unzip(data).items()}
    parts = [part for name, part in members.items() if name.endswith(".xml")]
    check_limit("cells", sum(part.count(b"c r=") or part.count(b"c>") for part in parts), MAX_CELLS)
    check_limit("XML tags", sum(part.count(b"<") for part in parts), 8 * MAX_CELLS)
    formulas = any(b"</f>" in part or b":f>" in part for part in parts)
    with parsing("an Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
            for name, part in members.items():
                archive.writestr(name, part)
        books = [
            openpyxl.load_workbook(stream, read_only=True, data_only=values)
            for values in (True, False)[: 1 + formulas]
        ]
        texts = {}
        for sheet, with_formulas in zip(books[0].worksheets, books[-1].worksheets, strict=True):
            values = _rows(sheet)
            rows = zip(values, _rows(with_formulas) if formulas else values, strict=True)
            texts[sheet.title] = "\n".join("\t".join(map(_text, *pair)) for pair in rows)
        return texts


def _without_empty_cells(part: bytes) -> bytes:
    """A sheet's XML without the cells and rows that hold only a format, of which it may be full."""
    if b"sheetData" not in part or _WITHOUT_ADDRESS.search(part):  # such a cell would move
        return part
    return _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", part))


def _rows(sheet: Any) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the stated ones may be wrong, and would cut the table
    rows, area = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(row)
        area += len(row)
        check_limit("rows", len(rows), MAX_ROWS)
        check_limit("cells, with the empty ones", area, 4 * MAX_CELLS)
    return rows


def _text(value: Any, formula: Any) -> str:
    if value is None:  # a formula has a value only once a spreadsheet program has saved the file
        return "" if formula is None else "an uncalculated formula"
    return " ".join(str(value).split())
