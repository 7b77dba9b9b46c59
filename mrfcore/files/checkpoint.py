"""Checkpoints, as a journal of every value that a search has been given.

A seeded search is a function of those values. Replaying them costs almost nothing, and brings any
optimiser, SciPy's and CMA-ES included, back to exactly where it was. Nothing is pickled.
"""

import json
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mrfcore.files.atomic import PathLike, write_text
from mrfcore.values import Array

FORMAT_VERSION = 1
_MAX_HEADER = 2**24
# A record: the point's CRC, the count of values, the values as float64, and the CRC of all that.
_HEAD, _TAIL = struct.Struct("<II"), struct.Struct("<I")


class Journal:
    """Opens or starts the checkpoint at `path`, which must be for the same `settings`."""

    def __init__(self, path: PathLike, settings: dict[str, Any]) -> None:
        self.path = Path(path)
        if not self.path.exists():
            header = {"mrfcore_checkpoint": FORMAT_VERSION, "settings": settings}
            write_text(path, json.dumps(header) + "\n")
        try:
            with self.path.open("rb") as file:
                line = file.readline(_MAX_HEADER)
            self._check_header(line, settings)
            self._file = self.path.open("rb+")
        except OSError as error:
            raise ValueError(f"cannot use the checkpoint {path}: {error.strerror}") from None
        self._file.seek(len(line))
        self._replaying = True

    def recall(self, x: Array, compute: Callable[[Array], Array]) -> Array:
        """The next recorded values, or once those run out, `compute(x)`, which is recorded."""
        point = zlib.crc32(x.tobytes())
        if self._replaying and (values := self._next(point, x.size + 1)) is not None:
            return values
        values = compute(x)
        record = _HEAD.pack(point, values.size) + values.astype("<f8").tobytes()
        self._file.write(record + _TAIL.pack(zlib.crc32(record)))
        self._file.flush()
        return values

    def close(self) -> None:
        self._file.close()

    def _next(self, point: int, most: int) -> Array | None:
        start, head = self._file.tell(), self._file.read(_HEAD.size)
        recorded_point, count = _HEAD.unpack(head.ljust(_HEAD.size, b"\0"))
        body = self._file.read(8 * min(count, most))
        if self._file.read(_TAIL.size) != _TAIL.pack(zlib.crc32(head + body)):
            # The end, or a record that a kill cut short. The search computes the rest again.
            self._file.seek(start)
            self._file.truncate()
            self._replaying = False
            return None
        if recorded_point != point:
            raise ValueError(
                f"the checkpoint {self.path} does not replay: it was made with other versions of "
                "mrfcore or its libraries, or on another processor. Delete it to start again"
            )
        return np.frombuffer(body, "<f8")

    def _check_header(self, line: bytes, settings: dict[str, Any]) -> None:
        try:
            header = json.loads(line)
            version, stored = header["mrfcore_checkpoint"], dict(header["settings"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{self.path} is not a checkpoint, or is damaged: move it") from None
        if version != FORMAT_VERSION:
            raise ValueError(f"the checkpoint {self.path} has the unknown format {version}")
        if changed := differences(stored, settings):
            raise ValueError(
                f"the checkpoint {self.path} is from other settings ({changed}): "
                "repeat those, or delete it to start again"
            )


def differences(stored: dict[str, Any], settings: dict[str, Any]) -> str:
    """The names of the settings that `stored` has otherwise, joined by commas."""
    names = []
    for key, value in settings.items():
        if isinstance(value, dict) and isinstance(stored.get(key), dict):
            names.append(differences(stored[key], value))
        elif stored.get(key) != value:
            names.append(key)
    return ", ".join(filter(None, names))
