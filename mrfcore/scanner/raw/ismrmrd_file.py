"""What an ISMRMRD file holds. It is read with h5py, which is quick and forgives a thin header."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import MAX_FILE_BYTES, check_limit
from mrfcore._support.values import Array
from mrfcore.files.arrays.hdf5 import is_self_contained, stored_bytes
from mrfcore.files.read_report import ReadReport, listing
from mrfcore.files.source import check_signature, naming, parsing
from mrfcore.scanner.raw.data import MAX_COILS, MAX_RAW_BYTES

MAX_ACQUISITIONS = 500_000
_BLOCK = 32
_KINDS = {
    19: "noise",
    20: "calibration",
    23: "navigator",
    24: "phase correction",
    26: "feedback",
    27: "dummy",
    28: "feedback",
    29: "coil correction",
    30: "phase stabilisation",
    31: "phase stabilisation",
}
_ALSO_IMAGING = 21


@dataclass(frozen=True, eq=False)
class Acquisition:
    """ISMRMRD's `head` record, `data` (n_coils, n_samples) and `traj` (n_samples, n_axes)."""

    head: Any
    data: Array
    traj: Array

    @property
    def kind(self) -> str:
        """What its flags make it: "imaging", "noise", "navigator" and so on."""
        flags = int(self.head["flags"])
        bits = (bit for bit in _KINDS if flags >> (bit - 1) & 1)
        return (
            "imaging" if flags >> (_ALSO_IMAGING - 1) & 1 else _KINDS.get(next(bits, 0), "imaging")
        )

    @property
    def place(self) -> tuple[float, ...]:
        """Equal for the acquisitions of one slice: its number, position and directions."""
        directions = np.r_[self.head["read_dir"], self.head["phase_dir"]].astype(float)
        position = self.head["position"].astype(float)
        rounded = np.nan_to_num(np.r_[position.round(1), directions.round(3)])
        return int(self.head["idx"]["slice"]), *rounded.tolist()


@dataclass(frozen=True)
class Header:
    """The image that the XML header asks for, in metres. What it leaves out is None."""

    field_of_view: float | None = None
    thickness: float | None = None
    matrix: int | None = None


def is_raw(path: PathLike) -> bool:
    """Whether `path` is an HDF5 file with ISMRMRD's acquisitions."""
    import h5py

    with suppress(Exception), h5py.File(path, "r", locking=False) as file:
        return bool(_groups(file))
    return False


def describe_raw(path: PathLike) -> tuple[str, dict[str, str], ReadReport]:
    """A summary, and rows of details, for `mrfcore show`."""
    report = ReadReport()
    with naming(path):
        header, found = read_ismrmrd(path, report)
    kinds = [acquisition.kind for acquisition in found]
    imaging = [a for a in found if a.kind == "imaging"] or found
    rows = {kind: f"{kinds.count(kind)} acquisitions" for kind in dict.fromkeys(kinds)}
    rows["samples"] = listing(map(str, sorted({a.data.shape[1] for a in imaging})), 6)
    rows["slices"] = str(len({a.place for a in imaging}))
    rows["trajectory"] = "included" if any(a.traj.any() for a in imaging) else "not included"
    if header.field_of_view:
        rows["field of view"] = f"{header.field_of_view * 1e3:g} mm, matrix {header.matrix}"
    return f"raw data from {len(imaging[0].data)} coils", rows, report


def read_ismrmrd(path: PathLike, report: ReadReport) -> tuple[Header, list[Acquisition]]:
    """The header, and every acquisition in the order stored."""
    import h5py

    try:
        size = os.stat(path).st_size
        check_limit("bytes in the file", size, MAX_RAW_BYTES)
        with open(path, "rb") as stream:
            start = stream.read(544)
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None
    if not start:
        raise ValueError("the file is empty")
    check_signature(start, "an HDF5 file")
    with parsing("ISMRMRD"):
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError as error:
            cut = "truncated" in str(error)
            raise ValueError("it is cut short" if cut else "it is damaged, or not HDF5") from None
        with file:
            if not (names := _groups(file)):
                raise ValueError(f"it has no group of acquisitions, only {listing(file)}")
            if len(names) > 1 and "dataset" not in names:
                raise ValueError(f"it holds several scans: {listing(names)}")
            name = "dataset" if "dataset" in names else names[0]
            others = [other for other in file if other != name]
            others += [f"{name}/{part}" for part in file[name] if part not in ("xml", "data")]
            report.ignore(others, "only the header and the acquisitions are read")
            return _header(file[name], report), list(_acquisitions(file[name]["data"], size))


def _member(group: Any, name: str) -> Any:
    """Links are never followed."""
    import h5py

    held = isinstance(group, h5py.Group) and isinstance(
        group.get(name, getlink=True), h5py.HardLink
    )
    return group[name] if held else None


def _groups(file: Any) -> list[str]:
    kinds = {name: getattr(_member(_member(file, name), "data"), "dtype", None) for name in file}
    return [
        name for name, kind in kinds.items() if kind and {"head", "data"} <= {*(kind.names or ())}
    ]


def _header(group: Any, report: ReadReport) -> Header:
    xml = _member(group, "xml")
    if xml is None:
        return Header()
    check_limit("bytes in the header", stored_bytes(xml), MAX_FILE_BYTES)
    try:
        if not is_self_contained(xml) or xml.size != 1:
            raise ValueError
        text = bytes(np.ravel(xml[()])[0])
        if b"<!ENTITY" in text or len(text) > MAX_FILE_BYTES:
            raise ValueError
        root = ElementTree.fromstring(text.strip(b"\0 \r\n"))
    except (ValueError, TypeError, LookupError, ElementTree.ParseError):
        report.ignore(["the header"], "it is not plain XML")
        return Header()

    def number(*names: str) -> float:
        with suppress(ValueError):
            value = float(root.findtext("/".join(f"{{*}}{n}" for n in ("encoding", *names)), ""))
            return value if 0 < value < math.inf else 0
        return 0

    space = "reconSpace" if number("reconSpace", "fieldOfView_mm", "x") else "encodedSpace"
    x, y, z = (number(space, "fieldOfView_mm", axis) / 1e3 for axis in "xyz")
    matrix = int(number(space, "matrixSize", "x" if x >= y else "y"))
    return Header(max(x, y) or None, z or None, matrix or None)


def _acquisitions(records: Any, file_size: int) -> Iterator[Acquisition]:
    if not is_self_contained(records) or records.ndim != 1:
        raise ValueError("its acquisitions are not one list within the file")
    check_limit("acquisitions", len(records), MAX_ACQUISITIONS)
    check_limit("bytes of acquisition headers", stored_bytes(records), 512 * MAX_ACQUISITIONS)
    if not len(records):
        raise ValueError("it holds no acquisitions")
    n_bytes = 0
    for first in range(0, len(records), _BLOCK):
        for i, record in enumerate(records[first : first + _BLOCK], first + 1):
            head, data, traj = record["head"], record["data"], record["traj"]
            n_coils, n = int(head["active_channels"]), int(head["number_of_samples"])
            n_axes = int(head["trajectory_dimensions"])
            check_limit("coils", n_coils, MAX_COILS)
            if not 0 < data.size == 2 * n_coils * n or traj.size != n * n_axes:
                raise ValueError(
                    f"acquisition {i} is empty or cut short: it has {data.size // 2} values for "
                    f"{n_coils} coils by {n} samples, and {traj.size} for {n_axes} axes of k"
                )
            # HDF5 never compresses such arrays, but many records could point to one.
            if (n_bytes := n_bytes + data.nbytes + traj.nbytes) > file_size:
                raise ValueError("its acquisitions hold more data than the file does")
            values = np.asarray(data, np.float32).view(np.complex64).reshape(n_coils, n)
            yield Acquisition(head, values, traj.reshape(n, n_axes))
