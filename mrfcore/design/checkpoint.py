"""Checkpoints, as a journal of every value that a search has been given, and of its best point.

A seeded search is a function of those values. Replaying them costs almost nothing, and brings any
optimiser, SciPy's and CMA-ES included, back to exactly where it was. Under other arithmetic the
replay strays, and the search goes on from the best point instead. Nothing is pickled.
"""

import json
import shutil
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike, atomic_path, write_text
from mrfcore._support.values import Array

FORMAT_VERSION = 2
_MAX_HEADER, _MAX_VALUES = 2**24, 2**20
# A record: the point's CRC, its kind and count of values, the values as float64, and the CRC of
# all that. Format 1 has only the first kind.
_HEAD, _TAIL = struct.Struct("<II"), struct.Struct("<I")
_EVALUATION, _BEST, _RESTART = range(3)
_KIND_SHIFT = 30


class Strayed(Exception):
    """The search asked for another point than the journal has."""


@dataclass
class Progress:
    """How far a search has come: the value of each evaluation, and the best one with its point."""

    values: list[float] = field(default_factory=list)
    best_value: float = np.inf
    best_x: Array | None = None


class Journal:
    """Opens or starts the checkpoint at `path`, which must be for the same `settings`.

    The replay begins from `origin`. `released` says that the search was begun under format 1.
    """

    def __init__(self, path: PathLike, settings: dict[str, Any]) -> None:
        self.path = Path(path)
        if not self.path.exists():
            fresh = {"mrfcore_checkpoint": FORMAT_VERSION, "settings": settings}
            write_text(path, json.dumps(fresh) + "\n")
        header = read_header(self.path)
        if changed := differences(header["settings"], settings):
            raise ValueError(
                f"the checkpoint {self.path} is from other settings ({changed}): "
                "repeat those, or delete it to start again"
            )
        self.released = begun_by_format_1(header)
        try:
            if header["mrfcore_checkpoint"] == 1:
                self._migrate(header)
            self._file = self.path.open("rb+")
        except OSError as error:
            raise ValueError(f"cannot use the checkpoint {path}: {error.strerror}") from None
        self._survey()

    def recall(self, x: Array, compute: Callable[[Array], Array]) -> Array:
        """The next recorded values, or once those run out, `compute(x)`, which is recorded."""
        point = zlib.crc32(x.tobytes())
        while record := self._read():
            kind, recorded_point, values = record
            if kind == _EVALUATION:
                if recorded_point != point:
                    raise Strayed
                break
        else:
            values = compute(x)
            self._write(_EVALUATION, point, values)
        if values[0] < self._all.best_value:
            self._all.best_value, self._all.best_x = values[0], x
        if not record and self._all.best_x is not None and self._all.best_value < self._stored_best:
            self._write_best()
        return values

    def restart(self, n_replayed: int) -> None:
        """After `Strayed`, move `origin` to the best point. Format 1 recorded no points, so of
        such a search only the `n_replayed` evaluations count.
        """
        kept = len(self._all.values) if self._stored_best < np.inf else n_replayed
        self._file.seek(0, 2)
        if self._all.best_x is not None:
            self._write_best()
        self._write(_RESTART, 0, np.array([kept]))
        self._survey()

    def close(self) -> None:
        self._file.close()

    def _survey(self) -> None:
        """Read to the end, drop a record that a kill cut short, and return to the last restart."""
        self._file.seek(0)
        start = len(self._file.readline(_MAX_HEADER))
        self._all = seen = Progress()
        self.origin = Progress()
        while record := self._read():
            kind, _, values = record
            if kind == _EVALUATION:
                seen.values.append(float(values[0]))
            elif kind == _BEST:
                seen.best_value, seen.best_x = float(values[0]), values[1:]
            else:
                del seen.values[int(values[0]) :]
                self.origin = Progress(seen.values.copy(), seen.best_value, seen.best_x)
                start = self._file.tell()
        self._stored_best = seen.best_value
        self._file.truncate()
        self._file.seek(start)

    def _read(self) -> tuple[int, int, Array] | None:
        start, head = self._file.tell(), self._file.read(_HEAD.size)
        point, count = _HEAD.unpack(head.ljust(_HEAD.size, b"\0"))
        kind, count = divmod(count, 1 << _KIND_SHIFT)
        body = self._file.read(8 * min(count, _MAX_VALUES))
        if not count or self._file.read(_TAIL.size) != _TAIL.pack(zlib.crc32(head + body)):
            self._file.seek(start)
            return None
        return kind, point, np.frombuffer(body, "<f8")

    def _write(self, kind: int, point: int, values: Array) -> None:
        head = _HEAD.pack(point, kind << _KIND_SHIFT | values.size)
        record = head + values.astype("<f8").tobytes()
        self._file.write(record + _TAIL.pack(zlib.crc32(record)))
        self._file.flush()

    def _write_best(self) -> None:
        self._write(_BEST, 0, np.r_[self._all.best_value, self._all.best_x])
        self._stored_best = self._all.best_value

    def _migrate(self, header: dict[str, Any]) -> None:
        """Format 1's records stay as they are, under a new header."""
        header = header | {"mrfcore_checkpoint": FORMAT_VERSION, "begun_by_format": 1}
        with (
            atomic_path(self.path, overwrite=True) as temporary,
            self.path.open("rb") as old,
            temporary.open("wb") as new,
        ):
            old.readline(_MAX_HEADER)
            new.write(json.dumps(header).encode() + b"\n")
            shutil.copyfileobj(old, new)


def read_header(path: Path) -> dict[str, Any]:
    """The first line of a checkpoint: its format, and the `settings` of its search."""
    try:
        with path.open("rb") as file:
            header = json.loads(file.readline(_MAX_HEADER))
        version, header["settings"] = header["mrfcore_checkpoint"], dict(header["settings"])
    except OSError as error:
        raise ValueError(f"cannot use the checkpoint {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is not a checkpoint, or is damaged: move it") from None
    if version not in (1, FORMAT_VERSION):
        raise ValueError(f"the checkpoint {path} has the unknown format {version}")
    return header


def begun_by_format_1(header: dict[str, Any]) -> bool:
    return header.get("begun_by_format", header["mrfcore_checkpoint"]) == 1


def released_settings(out: PathLike) -> dict[str, Any]:
    """The settings of the checkpoint beside `out` if it was begun under format 1, or else none.

    Defaults have changed since, and the command that began a search must still resume it.
    """
    path = Path(f"{out}.checkpoint")
    header = read_header(path) if path.is_file() else None
    return header["settings"] if header and begun_by_format_1(header) else {}


def differences(stored: dict[str, Any], settings: dict[str, Any]) -> str:
    """The names of the settings that `stored` has otherwise, joined by commas."""
    names = []
    for key, value in settings.items():
        if isinstance(value, dict) and isinstance(stored.get(key), dict):
            names.append(differences(stored[key], value))
        elif stored.get(key) != value:
            names.append(key)
    return ", ".join(filter(None, names))
