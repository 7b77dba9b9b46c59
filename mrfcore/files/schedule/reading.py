"""`read_sequence`: picks the reader for a file, and joins pairs of files."""

import os
import re
from dataclasses import replace
from pathlib import Path

from mrfcore._support.atomic import PathLike
from mrfcore.files.arrays.containers import container_suffix, read_variables
from mrfcore.files.arrays.variables import Variable
from mrfcore.files.read_report import ReadReport
from mrfcore.files.schedule.building import build_sequence
from mrfcore.files.schedule.case_western import read_case_western
from mrfcore.files.schedule.choosing import choose
from mrfcore.files.schedule.columns import Columns, parse_heading, with_units
from mrfcore.files.schedule.hints import Hints
from mrfcore.files.schedule.native import stated_version
from mrfcore.files.schedule.preparations import refusal
from mrfcore.files.schedule.spreadsheet import read_workbook
from mrfcore.files.schedule.tables import AUTHORS_HEADINGS, is_table, read_list, read_table
from mrfcore.files.source import decode, naming, read_bytes
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.standard import standard_sequence

_KOMA_VARIABLES = {"FA", "PH", "TR", "TE"}
_DICTIONARY_VARIABLES = {"format_version", "signals", "t1_ms", "t2_ms"}


def read_sequence(
    path: PathLike,
    tr_file: PathLike | None = None,
    *,
    angle_unit: str | None = None,
    time_unit: str | None = None,
    columns: str | None = None,
    flip_scale_deg: float | None = None,
    base_tr_ms: float | None = None,
    base_te_ms: float | None = None,
    first: int | None = None,
    tr_ms: float | None = None,
    inversion_delay_ms: float | None = None,
    phase_unit: str | None = None,
    first_arm: int | None = None,
    flip_variable: str | None = None,
    tr_variable: str | None = None,
    te_variable: str | None = None,
    phase_variable: str | None = None,
) -> Sequence:
    """Read a text table, .xlsx, JSON, .npy, .npz, .mat, HDF5, Pulseq .seq, Case Western's folder
    or zip, or `standard:N`. A first row of about 180 degrees is the inversion and its delay.

    Units are never guessed. These arguments supply what a file does not say:

    - `tr_file`: a file of TRs, when `path` holds none. `tr_ms`: one TR for every pulse.
    - `angle_unit` ("deg", "rad") and `time_unit` ("s", "ms", "us"); `phase_unit` if it differs.
    - `columns`: names for a table without headings, such as "flip_deg,tr_ms".
    - `flip_variable`, `tr_variable`, `te_variable`, `phase_variable`: which column or variable
      holds it, such as "FA_train" or "scan.after.FA". "none" leaves out the TE or the phase.
    - `flip_scale_deg`: the flip angles are fractions of this.
    - `base_tr_ms`, `base_te_ms`: the column is added to this. With no TE column, it is the TE.
    - `inversion_delay_ms`: the time from the inversion to the first pulse.
    - `first_arm`: whether the file counts the interleaves from 0 or 1.
    - `first`: keep this many pulses, even if the columns differ in length.

    Raises ValueError, naming the file and the cause, for anything that cannot be read. A column,
    variable, file or argument that is not used is named in a UserWarning.
    """
    hints = Hints(**{key: v for key, v in locals().items() if key not in ("path", "tr_file")})
    sequence, report = inspect_sequence(path, tr_file, hints)
    report.warn(path)
    return sequence


def inspect_sequence(
    path: PathLike, tr_file: PathLike | None, hints: Hints
) -> tuple[Sequence, ReadReport]:
    """The sequence, and the report of how it was read in place of any warnings."""
    name, report = os.fspath(path), ReadReport(used={"shared"})
    file = Path(name)
    with naming(name):
        if name.startswith("standard:") and not file.exists():
            sequence = _standard(name.removeprefix("standard:"), hints, report)
        else:
            found, trusted = _columns(file, tr_file, hints, report)
            sequence = build_sequence(found, hints, file.stem or name, report, trusted=trusted)
    report.check_arguments({"tr_file": tr_file} | vars(hints))
    return sequence, report


def _standard(count: str, hints: Hints, report: ReadReport) -> Sequence:
    if not count.isdecimal():
        raise ValueError("give the number of pulses, as in standard:480")
    report.used |= {"first", "inversion_delay_ms"}
    delay = (hints.inversion_delay_ms or 0) * 1e-3
    sequence = replace(standard_sequence(int(count)), inversion_delay=delay)
    return sequence.first(hints.first) if hints.first else sequence


def _columns(
    file: Path, tr_file: PathLike | None, hints: Hints, report: ReadReport
) -> tuple[Columns, bool]:
    """The columns, and whether mrfcore wrote or measured them itself."""
    if file.is_dir() or file.suffix.lower() == ".zip":
        return read_case_western(file, hints.base_tr_ms, report), False
    data = read_bytes(file)
    if file.suffix.lower() == ".seq" or re.search(rb"(?m)^\[VERSION\]\s+major", data[:4096]):
        from mrfcore.scanner.pulseq.as_sequence import read_seq  # the extension loads on first use

        return read_seq(file, report), True
    paired = tr_file is not None or hints.tr_ms is not None
    own = replace(hints, tr_variable=None) if tr_file is not None else hints
    variables, trusted = _variables(file, data, own, report, "flip" if paired else None)
    names = [variable.name for variable in variables]
    if set(names) >= _DICTIONARY_VARIABLES:
        report.facts.append("the sequence in a dictionary that mrfcore exported")
        if prepared := [
            str(v.values.squeeze())
            for v in variables
            if v.name == "preparations" and v.values.size and str(v.values.squeeze())
        ]:
            raise refusal(prepared)
        variables, trusted = [v for v in variables if parse_heading(v.name)], True
    found = choose(variables, own, report, ("flip",) if paired else ("flip", "tr"))
    if names == AUTHORS_HEADINGS and variables[0].lines:
        report.facts.append("the layout of the paper's authors, in radians and seconds")
        found = with_units(found, "rad", "s")
    elif set(names) == _KOMA_VARIABLES and file.suffix.lower() == ".mat":
        report.facts.append("KomaMRI's layout, in degrees and ms")
        found = with_units(found, "deg", "ms")
    if tr_file is not None and "tr" not in {heading.quantity for heading in found}:
        report.used.add("tr_file")
        with naming(f"its TR file {tr_file}"):
            found |= _trs(Path(tr_file), found, hints, report)
    return found, trusted


def _trs(file: Path, found: Columns, hints: Hints, report: ReadReport) -> Columns:
    own = Hints(tr_variable=hints.tr_variable, first=hints.first)
    variables, _ = _variables(file, read_bytes(file), own, report, "tr")
    columns, taken = choose(variables, own, report, ("tr",)), {h.quantity for h in found}
    report.ignore(
        (f"{heading.source} in {file.name}" for heading in columns if heading.quantity in taken),
        "the first file has it",
    )
    return {h: values for h, values in columns.items() if h.quantity not in taken}


def _variables(
    file: Path, data: bytes, hints: Hints, report: ReadReport, sole: str | None
) -> tuple[list[Variable], bool]:
    """What a file holds, and whether it is mrfcore's own. It may be a plain list of `sole`."""
    if file.suffix.lower() in (".xlsx", ".xlsm"):
        return read_workbook(data, hints, report), False
    if container_suffix(file, data):
        return _name_matrix(read_variables(file, data), hints, report, sole), False
    text = decode(data)
    if re.match(r'\s*(\{\s*"|\[\s*\{)', text):
        return _name_matrix(read_variables("it.json", data), hints, report, sole), False
    if not sole or is_table(text) or "," in (hints.columns or "") or hints.variables:
        trusted = stated_version(text) is not None
        return read_table(text, hints, report), trusted
    title, values = read_list(text)
    heading = parse_heading(title)
    if heading and heading.quantity != sole:
        raise ValueError(f"it is headed {title!r}: give the flip angles first, then the TRs")
    name = title.strip("#% \t") if heading else "the list"
    if not heading and hints.columns:
        report.used.add("columns")
        name = hints.columns
    return [Variable((name,), values)], False


def _name_matrix(
    variables: list[Variable], hints: Hints, report: ReadReport, sole: str | None
) -> list[Variable]:
    """Split a file's only table into columns, if the user names or numbers them."""
    tables = [v for v in variables if v.numeric and v.values.size > 1]
    tables = tables if len(variables) > 1 else variables
    numbered = any(name.isdecimal() for name in hints.variables.values())
    bare = [variable.name for variable in variables] == ["the array"]
    if len(tables) != 1 or not (hints.columns or numbered or bare):
        return variables
    (table,) = tables
    if table.values.ndim > 2 or not table.numeric or table.values.size == 0:
        raise ValueError(
            f"it is empty or not a table of numbers: {table.values.dtype} {table.values.shape}"
        )
    columns = table.columns()
    if hints.columns or not (numbered or (sole and len(columns) == 1)):
        report.used.add("columns")
        names = hints.headings(len(columns))
        columns = [replace(v, path=(name,)) for v, name in zip(columns, names, strict=True)]
    return columns + [variable for variable in variables if variable is not table]
