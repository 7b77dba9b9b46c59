"""The named parts of a file, whatever its format, and how a user points at one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrfcore._support.limits import MAX_VARIABLES, check_limit
from mrfcore._support.values import Array
from mrfcore.files.read_report import listing
from mrfcore.files.source import option

MAX_DEPTH = 32
_NUMBERS = (int, float, complex, np.number, np.bool_)


@dataclass(frozen=True, eq=False)
class Variable:
    """A column, variable or field. `path` names the structs or the sheet around it, and then it.

    `unit` is one that the file states apart from the name. In a text table, `values` are still
    the cells, and `lines` says where each stands.
    """

    path: tuple[str, ...]
    values: Array
    unit: str = ""
    lines: list[int] | None = None

    @property
    def name(self) -> str:
        return ".".join(self.path)

    @property
    def group(self) -> tuple[str, ...]:
        return self.path[:-1]

    @property
    def numeric(self) -> bool:
        return self.values.dtype.kind in "biufc"

    def column(self, index: int) -> "Variable":
        """One column of a matrix, whose rows run along its longer axis."""
        table = np.atleast_2d(self.values.squeeze())
        table = table.T if len(table) >= table.shape[1] else table
        if table.ndim != 2 or not 0 <= index < len(table):
            raise ValueError(f"{self.name} {self.values.shape} has no column {index + 1}")
        return Variable((*self.group, f"{self.path[-1]}:{index + 1}"), table[index], self.unit)

    def columns(self) -> list["Variable"]:
        """All the columns of a matrix."""
        count = min(np.atleast_2d(self.values.squeeze()).shape)
        check_limit("columns", count, MAX_VARIABLES)
        return [self.column(i) for i in range(count)]


def contents(variables: list[Variable]) -> str:
    """Their names, for a message."""
    return listing(variable.name for variable in variables)


def find(variables: list[Variable], name: str) -> list[Variable]:
    """Those that `name` means: a whole path, or else the end of one. Case counts only in a tie.

    Paths are written `a.b` or `a/b`. An element is `a(1)` or `a{1}` from 1, or `a[0]` from 0.
    """
    wanted = re.sub(r"\[(\d{1,9})\]", lambda index: f"({int(index[1]) + 1})", name.strip())
    wanted = re.sub(r"\{(\d+)\}", r"(\1)", wanted).strip("/").replace("/", ".")
    for test in (
        lambda found: found in (name, wanted),
        lambda found: found.endswith(f".{wanted}"),
        lambda found: _folded(f".{found}").endswith(_folded(f".{wanted}")),
    ):
        if matches := [variable for variable in variables if test(variable.name)]:
            return matches
    return []


def find_one(variables: list[Variable], name: str, argument: str) -> Variable:
    """The one variable that the user's `argument` names."""
    matches = find(variables, name)
    if len(matches) != 1:
        raise ValueError(
            f"{option(argument, name)} matches {'several' if matches else 'none'} of its "
            f"variables: {contents(matches or variables)}"
        )
    return matches[0]


def flatten(tree: Any) -> list[Variable]:
    """The leaves of nested dicts and lists, with the units that stand beside them."""
    variables: list[Variable] = []
    for variable in _leaves(tree, ()):
        variables.append(variable)
        check_limit("variables", len(variables), MAX_VARIABLES)
    texts = {v.path: v for v in variables if v.values.dtype.kind == "U" and v.values.size == 1}
    units, result = set(), []
    for variable in variables:
        *group, name = variable.path
        places = [(*group, name, word) for word in ("unit", "units", "Unit", "Units")]
        places += [(*group, name + end) for end in ("_unit", "_units", "Unit", "Units")]
        places.append((*group, "units", name))
        if group and name in ("value", "values", "data"):
            places += [(*group, "unit"), (*group, "units")]
            variable = replace(variable, path=tuple(group))
        if place := next((place for place in places if place in texts), None):
            units.add(place)
            variable = replace(variable, unit=str(texts[place].values.item()))
        result.append(variable)
    return [variable for variable in result if variable.path not in units]


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.lower().replace("/", "."))


def _leaves(value: Any, path: tuple[str, ...]) -> Iterator[Variable]:
    check_limit("levels of nesting", len(path), MAX_DEPTH)
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {name: value[name] for name in value.dtype.names}
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        value = value.ravel().tolist()
    elif isinstance(value, dict) and value and list(value) == list(map(str, range(len(value)))):
        value = list(value.values())  # a column as pandas writes it
    if isinstance(value, list) and value and all(map(_is_record, value)):  # one for each pulse
        keys = dict.fromkeys(key for record in value for key in record)
        check_limit("values", len(keys) * len(value), 1000 * MAX_VARIABLES)
        value = {key: [record.get(key) for record in value] for key in keys}
    name = path or ("the array",)
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, (*path, str(key)))
    elif not isinstance(value, list):
        yield Variable(
            name, _array([value]).reshape(()) if _is_scalar(value) else np.asarray(value)
        )
    elif all(map(_is_scalar, value)):
        yield Variable(name, _array(value))
    elif (matrix := _matrix(value)) is not None:
        yield Variable(name, matrix)
    else:
        *group, last = path or ("",)
        check_limit("levels of nesting", last.count("("), MAX_DEPTH)
        for i, item in enumerate(value, 1):
            yield from _leaves(item, (*group, f"{last}({i})"))


def _is_scalar(value: Any) -> bool:
    return value is None or isinstance(value, (str, *_NUMBERS))


def _is_record(value: Any) -> bool:
    return isinstance(value, dict) and all(map(_is_scalar, value.values()))


def _array(scalars: list[Any]) -> Array:
    """Numbers, with NaN where one is missing, or else short texts."""
    if any(isinstance(item, str) for item in scalars):
        return np.array(["" if item is None else str(item)[:40] for item in scalars])
    return np.array([np.nan if item is None else item for item in scalars])


def _matrix(rows: list[Any]) -> Array | None:
    """Nested lists of numbers as one array, if they make one."""
    if not all(isinstance(row, list) for row in rows):
        return None
    if len({len(row) for row in rows}) > 1:
        return None
    if all(isinstance(item, _NUMBERS) for row in rows for item in row):
        return np.array(rows)
    inner = _matrix([item for row in rows for item in row])
    return None if inner is None else inner.reshape(len(rows), -1, *inner.shape[1:])
