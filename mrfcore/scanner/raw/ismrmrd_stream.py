"""ISMRMRD as a stream of messages, as newer versions of Siemens' converter write it.

The `ismrmrd` package gives the layout of each message. Its own reader is not used, as it allocates
whatever a damaged length asks for, and refuses a thin header.
"""

import math
import os
import re
import struct
from typing import BinaryIO

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import check_limit
from mrfcore.files.read_report import ReadReport
from mrfcore.scanner.raw.acquisitions import (
    CUT_SHORT,
    MAX_ACQUISITIONS,
    Acquisition,
    Header,
    Recording,
)
from mrfcore.scanner.raw.data import MAX_COILS
from mrfcore.scanner.raw.ismrmrd_headers import acquisition, parse_header

_CONFIG_FILE, _CONFIG_TEXT, _HEADER, _CLOSE, _TEXT = 1, 2, 3, 4, 5
_ACQUISITION, _IMAGE, _WAVEFORM, _ARRAY = 1008, 1022, 1026, 1030
_ITEM_BYTES = dict(enumerate((2, 2, 4, 4, 4, 8, 8, 16), 1))  # by ISMRMRD's data type
_START = rb"\x01\0[ -~]*\0{64}|[\x02\x03\x05]\0...\0[\t-~\xef]|\xf0\x03[\0-\x02]\0"
_DAMAGED = "it is damaged, as it holds a message that ISMRMRD does not define: convert it again"


def is_stream(start: bytes) -> bool:
    """Whether a file's first bytes are those of an ISMRMRD stream."""
    return bool(re.match(_START, start, re.S))


def read_stream(path: PathLike, report: ReadReport) -> list[Recording]:
    """The measurements: each XML header starts one."""
    found: list[Recording] = []
    with open(path, "rb") as file:
        messages, count = _Messages(file), 0
        while messages.left:
            check_limit("messages", count := count + 1, 2 * MAX_ACQUISITIONS)
            if (kind := messages.number("H")) == _HEADER:
                header = parse_header(messages.take(messages.number("I")), report)
                found.append(Recording(str(len(found) + 1), header, []))
            elif kind == _ACQUISITION:
                found = found or [Recording("1", Header(), [])]
                found[-1].acquisitions.append(messages.acquisition())
            elif kind != _CLOSE:
                messages.skip(kind, report)
    return found


class _Messages:
    """Reads no more than the file has left."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.left = file, os.fstat(file.fileno()).st_size

    def take(self, n_bytes: int) -> bytes:
        if n_bytes > self.left:
            raise ValueError(CUT_SHORT)
        self.left -= n_bytes
        return self.file.read(n_bytes)

    def number(self, code: str) -> int:
        return struct.unpack(f"<{code}", self.take(struct.calcsize(f"<{code}")))[0]

    def record(self, kind: np.dtype) -> np.void:
        return np.frombuffer(self.take(kind.itemsize), kind)[0]

    def acquisition(self) -> Acquisition:
        from ismrmrd.hdf5 import acquisition_header_dtype  # slow to import

        head = self.record(acquisition_header_dtype)
        n_coils, n = int(head["active_channels"]), int(head["number_of_samples"])
        check_limit("coils", n_coils, MAX_COILS)
        if not n_coils * n:
            raise ValueError("it is damaged, as an acquisition is empty: convert it again")
        traj = np.frombuffer(self.take(4 * n * int(head["trajectory_dimensions"])), "<f4")
        return acquisition(head, np.frombuffer(self.take(8 * n * n_coils), "<f4").copy(), traj)

    def skip(self, kind: int, report: ReadReport) -> None:
        from ismrmrd.hdf5 import image_header_dtype, waveform_header_dtype

        if kind in (_CONFIG_FILE, _CONFIG_TEXT, _TEXT):
            self.take(1024 if kind == _CONFIG_FILE else self.number("I"))
            return
        if kind == _WAVEFORM:
            head = self.record(waveform_header_dtype)
            self.take(4 * int(head["channels"]) * int(head["number_of_samples"]))
            return
        data_type, shape = 0, []
        if kind == _IMAGE:
            head = self.record(image_header_dtype)
            self.take(self.number("Q"))
            data_type, shape = int(head["data_type"]), [*head["matrix_size"], head["channels"]]
        elif kind == _ARRAY:
            data_type, _, n_axes = (self.number("H") for _ in range(3))
            shape = [self.number("Q") for _ in range(min(n_axes, 64))]
        if data_type not in _ITEM_BYTES:
            raise ValueError(_DAMAGED)
        self.take(_ITEM_BYTES[data_type] * math.prod(map(int, shape)))
        report.ignore(["its images and arrays"], "only the header and the acquisitions are read")
