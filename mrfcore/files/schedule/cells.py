"""From a variable, or the cells of a column, to its numbers."""

import re

import numpy as np

from mrfcore._support.limits import MAX_PULSES, check_limit
from mrfcore._support.values import Array
from mrfcore.files.arrays.variables import Variable, contents

NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
BLANK = re.compile(r"|-+|nan|n/?a|null|none", re.I)

Line = tuple[int, str]


def numbers(variable: Variable, quantity: str, first: int | None) -> Array:
    """(n,) floats, or one value for every pulse. Cells past the `first` pulses may be damaged."""
    name, values = contents([variable]), variable.values
    if variable.lines is not None:
        return _column(list(zip(variable.lines, values, strict=True)), name, quantity, first)
    if values.size == 0 or values.squeeze().ndim > 1:
        raise ValueError(
            f"{name} is empty or not one row of values: its shape is {values.shape}"
            + (f"; {name}:1 chooses its first column" if values.size else "")
        )
    if values.dtype.kind == "U" and all(map(NUMBER.fullmatch, values.flat)):
        values = parse_numbers(list(enumerate(values.flat, 1)), name)
    if values.dtype.kind not in "iuf":
        kind = "text" if values.dtype.kind in "US" else values.dtype
        raise ValueError(f"{name} must hold real numbers, not {kind}")
    check_limit("pulses", values.size if first is None else 0, MAX_PULSES + 1)
    return values.squeeze().astype(np.float64)  # so that small integer types cannot wrap around


def parse_numbers(cells: list[Line], name: str) -> Array:
    """The numbers in cells that come with their line numbers."""
    for number, cell in cells:
        if not cell:
            raise ValueError(f"line {number} has no value for {name}: columns of unequal length")
        if not NUMBER.fullmatch(cell):
            raise ValueError(f"line {number} has {cell[:40]!r} in {name}, which is not a number")
    marks = [next((line for line in cells if mark in line[1]), None) for mark in ",."]
    if marks[0] and marks[1]:
        raise ValueError(
            f"{name} has both {marks[0][1]!r} (line {marks[0][0]}) and {marks[1][1]!r} "
            f"(line {marks[1][0]}): use one decimal mark, and no thousands separator"
        )
    return np.array([float(cell.lower().replace(",", ".").replace("d", "e")) for _, cell in cells])


def _column(cells: list[Line], name: str, quantity: str, first: int | None) -> Array:
    if quantity == "ti":  # most pulses have none
        cells = [(number, "0" if BLANK.fullmatch(cell) else cell) for number, cell in cells]
    elif quantity in ("te", "phase", "interleaf") and BLANK.fullmatch(cells[0][1]):
        cells = [(cells[0][0], "nan"), *cells[1:]]  # an inversion's row needs none
    if first is not None:
        for count in (len(cells), first + 1):  # the first row may be the inversion
            try:
                return parse_numbers(cells[:count], name)
            except ValueError:
                continue
    return parse_numbers(cells[:first], name)
