"""Which of a file's variables make the schedule, and what becomes of the others."""

import re
from dataclasses import replace

import numpy as np

from mrfcore.files.arrays.variables import Variable, contents, find, find_one
from mrfcore.files.read_report import ReadReport
from mrfcore.files.schedule.cells import numbers
from mrfcore.files.schedule.columns import (
    LABELS,
    STANDARD_HEADINGS,
    UNIT_WORDS,
    Columns,
    Heading,
    chosen_heading,
    parse_heading,
    resembles,
    words,
)
from mrfcore.files.schedule.hints import Hints
from mrfcore.files.schedule.preparations import check_preparations
from mrfcore.files.source import option

_CHOOSABLE = ("flip", "tr", "te", "phase")
_COUNTER = re.compile(r"|column\d+|unnamed0|(pulse|frame|row)?(index|idx|number|no|nr|n|i|id)?")


def choose(
    variables: list[Variable], hints: Hints, report: ReadReport, needed: tuple[str, ...]
) -> Columns:
    """The columns that the user named, and those with familiar names. `needed` must be there."""
    variables = _split_matrices(variables, hints)
    chosen = _named_by_user(variables, hints, report)
    rest = [variable for variable in variables if variable not in chosen.values()]
    known: dict[str, list[Variable]] = {}
    for variable in rest:
        if (heading := parse_heading(variable.path[-1])) and _may_be_numbers(variable):
            known.setdefault(heading.quantity, []).append(variable)
    if trains := {v.group for v in known.get("flip", []) if v.values.size > 1}:
        # A single value named `alpha` in another struct is no flip angle train.
        known["flip"] = [v for v in known["flip"] if v.group in trains]
    schedules = {variable.group for variable in known.get("flip", [])}
    for quantity in LABELS:
        if quantity in chosen or hints.variables.get(quantity) == "none":
            continue
        candidates = _nearest(known.get(quantity, []), chosen, schedules)
        if len(candidates) > 1:
            raise ValueError(_several(quantity, candidates))
        if candidates:
            chosen[quantity] = candidates[0]
    if len(needed) == len(variables) == 1 and not chosen:  # a plain list
        chosen[needed[0]] = variables[0]
    if missing := [quantity for quantity in needed if quantity not in chosen]:
        raise ValueError(_missing(missing, variables))
    rest = [variable for variable in rest if variable not in chosen.values()]
    beside = [variable for variable in rest if not _in_other_schedule(variable, chosen, schedules)]
    check_preparations(beside)
    if not hints.variables:
        _check_near_misses(beside, chosen)
    columns = {_heading(q, v): numbers(v, q, hints.first) for q, v in chosen.items()}
    counters = [variable for variable in rest if _counts_rows(variable)]
    report.facts += [f"{variable.name}: counts the rows" for variable in counters]
    report.ignore(
        (variable.name for variable in rest if variable not in counters),
        "not part of the schedule that was read",
    )
    return columns


def _split_matrices(variables: list[Variable], hints: Hints) -> list[Variable]:
    """A matrix of which the user wants a column, as `name:2`, counts as its columns."""
    wanted = {name.rpartition(":")[0] for name in hints.variables.values()} - {""}
    matrices = [found for name in wanted for found in find(variables, name) if found.numeric]
    return [part for v in variables for part in (v.columns() if v in matrices else [v])]


def _named_by_user(
    variables: list[Variable], hints: Hints, report: ReadReport
) -> dict[str, Variable]:
    chosen = {}
    for quantity, name in hints.variables.items():
        argument, matches = f"{quantity}_variable", find(variables, name)
        inside = [v for v in variables if f".{name.strip('/')}." in f".{v.name}"]
        inside = [v for v in inside if (h := parse_heading(v.path[-1])) and h.quantity == quantity]
        if not matches and name.isdecimal() and 0 < int(name) <= len(variables):
            if any(v.lines is None and ":" not in v.name for v in variables):
                raise ValueError(f"it is no table: choose by name from {contents(variables)}")
            chosen[quantity] = variables[int(name) - 1]
        elif not matches and len(inside) == 1:  # the struct or sheet that holds it
            chosen[quantity] = inside[0]
        elif not matches and hints.shared and name != "none":
            continue
        elif name != "none":
            chosen[quantity] = find_one(variables, name, argument)
        report.used.add(argument)
    if len(set(chosen.values())) < len(chosen):
        raise ValueError(f"one variable is chosen twice: {contents(list(chosen.values()))}")
    return chosen


def _may_be_numbers(variable: Variable) -> bool:
    return variable.values.ndim > 0 or variable.numeric or str(variable.values)[:1].isdigit()


def _in_other_schedule(variable: Variable, chosen: dict[str, Variable], schedules: set) -> bool:
    """Whether it lies in the struct of another schedule than the chosen one."""
    home = next(iter(chosen.values())).group
    others = (group for group in schedules if group != home[: len(group)])
    return any(variable.group[: len(group)] == group for group in others)


def _nearest(
    candidates: list[Variable], chosen: dict[str, Variable], schedules: set
) -> list[Variable]:
    """Those in the struct of what is chosen already, or else those outside other schedules."""
    if not chosen:
        return candidates
    home = next(iter(chosen.values())).group
    at_home = [variable for variable in candidates if variable.group == home]
    return at_home or [v for v in candidates if not _in_other_schedule(v, chosen, schedules)]


def _several(quantity: str, candidates: list[Variable]) -> str:
    count = "two" if len(candidates) == 2 else len(candidates)
    what = f"there are {count} columns for the {LABELS[quantity]}"
    if quantity == "flip" and len({variable.group for variable in candidates}) > 1:
        what = f"it holds {count} schedules"
    advice = f"choose with {option(f'{quantity}_variable', contents(candidates[:1]))}"
    if len({variable.name for variable in candidates}) < len(candidates):
        advice = f"choose by the column's number, from 1, with {option(f'{quantity}_variable')}"
    return f"{what} ({contents(candidates)}): {advice if quantity in _CHOOSABLE else 'keep one'}"


def _missing(quantities: list[str], variables: list[Variable]) -> str:
    ways = [f"choose with {' and '.join(option(f'{q}_variable') for q in quantities)}"]
    if quantities == ["tr"]:
        ways.append(f"pass {option('tr_file')} or {option('tr_ms')}")
    if any(variable.values.squeeze().ndim == 2 for variable in variables):
        ways.append(f"for a matrix, write NAME:2 for its second column or pass {option('columns')}")
    return (
        f"it has no {' and no '.join(LABELS[q] for q in quantities)} column among its variables "
        f"({contents(variables)}): {', or '.join(ways)}"
    )


def _check_near_misses(rest: list[Variable], chosen: dict[str, Variable]) -> None:
    """A misspelt heading must not let a default stand in for the user's values."""
    groups = {variable.group for variable in chosen.values()}
    for variable in (v for v in rest if v.group in groups and _may_be_numbers(v)):
        for quantity in sorted(resembles(variable.path[-1]) & {"te", "phase"} - set(chosen)):
            raise ValueError(
                f"the heading {variable.name[:60]!r} is not understood: use one of "
                f"{', '.join(STANDARD_HEADINGS)}, or pass its name, or none to leave it out, as "
                f"{option(f'{quantity}_variable')}"
            )


def _heading(quantity: str, variable: Variable) -> Heading:
    heading = replace(chosen_heading(quantity, variable.path[-1]), source=variable.name)
    stated = " ".join(words(variable.unit))
    if not stated or quantity == "interleaf":
        return heading
    if stated not in UNIT_WORDS or heading.unit not in (None, UNIT_WORDS[stated]):
        raise ValueError(f"the unit {variable.unit!r} does not fit {contents([variable])}")
    return replace(heading, unit=UNIT_WORDS[stated])


def _counts_rows(variable: Variable) -> bool:
    if not _COUNTER.fullmatch("".join(words(variable.path[-1])).removesuffix("s")):
        return False
    try:
        values = np.atleast_1d(numbers(variable, "index", None))
    except ValueError:
        return False
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())
