"""`read_sequence`: picks the reader for a file, and reads arrays and pairs of files itself."""

import os
from pathlib import Path

import numpy as np

from mrfcore.files.atomic import PathLike
from mrfcore.files.case_western import read_case_western
from mrfcore.files.columns import (
    Columns,
    Heading,
    Hints,
    build_sequence,
    option,
    parse_heading,
    recognise,
    with_units,
)
from mrfcore.files.native import stated_version
from mrfcore.files.source import decode, named_arrays, naming, npy_array, read_bytes
from mrfcore.files.tables import read_list, read_table
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.standard import standard_sequence
from mrfcore.values import Array

_KOMA_VARIABLES = {"FA", "PH", "TR", "TE"}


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
) -> Sequence:
    """Read a text table, .npy, .npz, .mat, Case Western's folder or zip, or `standard:N`.

    Units are never guessed. These arguments supply what a file does not say:

    - `tr_file`: a file of TRs, when `path` holds only the flip angles.
    - `angle_unit` ("deg", "rad") and `time_unit` ("s", "ms", "us").
    - `columns`: names for a table without headings, such as "flip_deg,tr_ms".
    - `flip_scale_deg`: the flip angles are fractions of this.
    - `base_tr_ms`, `base_te_ms`: the column is added to this. With no TE column, it is the TE.
    - `first`: keep this many pulses, even if the columns differ in length.

    Raises ValueError, naming the file and the cause, for anything that cannot be read.
    """
    hints = Hints(angle_unit, time_unit, columns, flip_scale_deg, base_tr_ms, base_te_ms, first)
    name, trusted = os.fspath(path), False
    file, suffix = Path(name), Path(name).suffix.lower()
    with naming(name):
        if name.startswith("standard:") and not file.exists():
            count = name.removeprefix("standard:")
            if not count.isdecimal():
                raise ValueError("give the number of pulses, as in standard:480")
            sequence = standard_sequence(int(count))
            return sequence.first(first) if first else sequence
        if tr_file is not None:
            found = _single(file, "flip")
            with naming(f"its TR file {tr_file}"):
                found |= _single(Path(tr_file), "tr")
        elif os.path.isdir(name) or suffix == ".zip":
            found = read_case_western(file, base_tr_ms)
        elif suffix == ".npy":
            found = _from_array(npy_array(read_bytes(file)), hints)
        elif suffix in (".npz", ".mat"):
            found = _from_variables(named_arrays(file), hints, suffix)
        else:
            text = decode(read_bytes(file))
            trusted = stated_version(text) is not None
            found = read_table(text, hints)
        return build_sequence(found, hints, file.stem or name, trusted=trusted)


def _single(path: Path, quantity: str) -> Columns:
    """One of a pair of files."""
    if path.suffix.lower() == ".npy":
        return {Heading(quantity): _vector(npy_array(read_bytes(path)), path.name)}
    title, values = read_list(decode(read_bytes(path)))
    heading = parse_heading(title) or Heading(quantity)
    if heading.quantity != quantity:
        raise ValueError(f"it is headed {title!r}: give the flip angles first, then the TRs")
    return {heading: values}


def _vector(array: Array, name: str) -> Array:
    """As floats, so that small integer types cannot wrap around. One value is for every pulse."""
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    if array.size == 0 or array.squeeze().ndim > 1:
        raise ValueError(f"{name} is empty or not one row of values: its shape is {array.shape}")
    return array.squeeze().astype(np.float64)


def _named(arrays: dict[str, Array]) -> Columns:
    names = list(arrays)
    return {h: _vector(arrays[names[i]], names[i]) for i, h in recognise(names).items()}


def _from_array(array: Array, hints: Hints) -> Columns:
    if array.dtype.names:
        return _named({name: array[name] for name in array.dtype.names})
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"it is empty or not a table: its shape is {array.shape}")
    table = np.atleast_2d(array)
    table = table.T if len(table) >= table.shape[1] else table
    names = hints.headings(len(table))
    return {h: _vector(table[i], names[i]) for i, h in recognise(names).items()}


def _from_variables(arrays: dict[str, Array], hints: Hints, suffix: str) -> Columns:
    tables = list(arrays.values())
    if len(tables) == 1 and (hints.columns or tables[0].dtype.names):
        return _from_array(tables[0], hints)
    if not {"flip", "tr"} <= {h.quantity for h in map(parse_heading, arrays) if h}:
        raise ValueError(
            f"no flip angle and TR among its variables ({', '.join(list(arrays)[:12])}): name them "
            f"flip_angle_deg and tr_ms, or for one table pass {option('columns')}"
        )
    found = _named(arrays)
    if suffix == ".mat" and set(arrays) == _KOMA_VARIABLES:
        return with_units(found, "deg", "ms")
    return found
