"""Writing mrfcore's own sequence file, and reading the record in its `#` lines."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike, write_text
from mrfcore._support.values import Array, json_ready
from mrfcore.files.source import decode, read_bytes
from mrfcore.physics.sequence import Sequence

# Format 2 adds the inversion delay, and 3 the spiral and RF pulse. The lowest that will do is used.
FORMAT_VERSION = 3
ACQUISITION = "matrix", "n_interleaves", "spiral_density", "rf_duration_ms", "time_bandwidth"
_VERSION_LINE = re.compile(r"#\s*mrfcore sequence\W+format (\d+)")
_ENTRY = re.compile(r"# (\w+): (.*)")


def sequence_columns(sequence: Sequence) -> dict[str, Array]:
    """The sequence in the units of files and tables, by heading."""
    columns = {
        "flip_angle_deg": np.degrees(sequence.flip_angle),
        "tr_ms": sequence.tr * 1e3,
        "te_ms": sequence.te * 1e3,
        "rf_phase_deg": np.degrees(sequence.rf_phase),
    }
    if sequence.interleaf is not None:
        columns["interleaf"] = sequence.interleaf
    if sequence.inversion_delay:  # it comes before the first pulse, so it stands in that row
        columns["inversion_delay_ms"] = np.zeros(len(sequence))
        columns["inversion_delay_ms"][0] = sequence.inversion_delay * 1e3
    return columns


def format_sequence(sequence: Sequence, record: Mapping[str, Any] | None = None) -> str:
    """The file's text. Each entry of `record` becomes a `# key: JSON` line."""
    version = 3 if "acquisition" in (record or {}) else 2 if sequence.inversion_delay else 1
    lines = [f"# mrfcore sequence, format {version}"]
    for key, value in (record or {}).items():
        if not key.isidentifier():
            raise ValueError(f"a record's keys must be plain words, not {key!r}")
        lines.append(f"# {key}: {_escape_separators(json.dumps(json_ready(value)))}")
    columns = sequence_columns(sequence)
    lines.append(",".join(columns))
    rows = np.column_stack(list(columns.values())).tolist()
    lines += [",".join(f"{value:.12g}" for value in row) for row in rows]
    return "\n".join(lines) + "\n"


def write_sequence(
    sequence: Sequence,
    path: PathLike,
    *,
    record: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Save `sequence` as CSV, atomically. A file at `path` is replaced only with `overwrite`.

    `record` holds JSON-ready notes on how it was made.
    """
    write_text(path, format_sequence(sequence, record), overwrite=overwrite)


def stated_version(text: str) -> int | None:
    """The format version of one of mrfcore's own files. One from a later release is refused."""
    found = _VERSION_LINE.search(text[:200])
    if found and int(found[1]) > FORMAT_VERSION:
        raise ValueError(
            f"it has format {found[1]}, and this mrfcore reads up to {FORMAT_VERSION}: upgrade it"
        )
    return int(found[1]) if found else None


def read_record(path: PathLike) -> dict[str, Any]:
    """The settings, seed and results in the `#` lines of the sequence file at `path`."""
    text, record = decode(read_bytes(path)), {}
    stated_version(text)
    for line in text.splitlines():
        if entry := _ENTRY.fullmatch(line):
            try:
                record[entry[1]] = json.loads(entry[2])
            except (json.JSONDecodeError, RecursionError):
                continue
    return record


def read_acquisition(path: PathLike) -> dict[str, Any]:
    """The spiral and RF pulse that a file of format 3 carries. An earlier one has none."""
    if stated_version(decode(read_bytes(path))) != 3:
        return {}
    stated = read_record(path).get("acquisition")
    if not isinstance(stated, dict) or any(
        type(stated.get(key)) not in (int, float) for key in ACQUISITION
    ):
        raise ValueError(
            f"{path} has format 3, so it needs an '# acquisition' line with a number for each of "
            f"{', '.join(ACQUISITION)}"
        )
    return {key: stated[key] for key in ACQUISITION}


def _escape_separators(text: str) -> str:
    """Escape separators inside JSON strings, so no name can start a spreadsheet cell."""

    def escape(string: re.Match[str]) -> str:
        return string[0].replace(",", r"\u002c").replace(";", r"\u003b")

    return re.sub(r'"(?:[^"\\]|\\.)*"', escape, text)
