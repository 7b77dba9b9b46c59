"""ISMRMRD in HDF5. It is read with h5py, which is quick and forgives a thin header."""

import mmap
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import MAX_FILE_BYTES, MAX_VARIABLES, check_limit
from mrfcore.files.arrays.hdf5 import is_self_contained, stored_bytes
from mrfcore.files.arrays.structure import check_heaps, check_lengths
from mrfcore.files.read_report import ReadReport, listing
from mrfcore.files.source import parsing
from mrfcore.scanner.raw.acquisitions import MAX_ACQUISITIONS, Acquisition, Header, Recording
from mrfcore.scanner.raw.data import MAX_COILS
from mrfcore.scanner.raw.ismrmrd_headers import acquisition, parse_header

_BLOCK = 32
_DEPTH = 4
_USUAL_MEMBERS = ("xml", "data", "waveforms", "config", "config_file")


def has_acquisitions(path: PathLike) -> bool:
    """Whether `path` is an HDF5 file with ISMRMRD's acquisitions."""
    import h5py

    with suppress(Exception), h5py.File(path, "r", locking=False) as file:
        return bool(_groups(file))
    return False


def read_hdf5(path: PathLike, report: ReadReport) -> list[Recording]:
    """Every group of acquisitions, in the order of their names."""
    import h5py

    with parsing("ISMRMRD"):
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError as error:
            cause = "cut short" if "truncated" in str(error) else "damaged"
            raise ValueError(f"it is {cause}: copy or convert it again") from None
        with file:
            if not (names := _groups(file)):
                raise ValueError(f"it has no group of acquisitions, only {listing(file)}")
            found, room = [], _checked_size(path, [file[name]["data"] for name in names])
            for name in names:
                acquisitions = list(_acquisitions(file[name]["data"], room))
                room -= sum(a.data.nbytes for a in acquisitions)
                found.append(Recording(name, _header(file[name], report), acquisitions))
            members = {
                f"{name}/{part}".lstrip("/") for name in ("/", *names) for part in file[name]
            }
            read = [f"{name}/{part}/".lstrip("/") for name in names for part in _USUAL_MEMBERS]
            others = [m for m in members if not any(r.startswith(f"{m}/") for r in read)]
            report.ignore(sorted(others), "only the header and the acquisitions are read")
    return found


def _checked_size(path: PathLike, datasets: list[Any]) -> int:
    """The size of the file, once its acquisitions are known to be safe to read."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        check_heaps(content)
        for records in datasets:
            if not is_self_contained(records) or records.ndim != 1:
                raise ValueError("its acquisitions are not one list within the file")
            check_limit("acquisitions", len(records), MAX_ACQUISITIONS)
            n_bytes = stored_bytes(records)
            check_limit("bytes of acquisition headers", n_bytes, 512 * MAX_ACQUISITIONS)
            check_lengths(records, content)
        return len(content)


def _member(group: Any, name: str) -> Any:
    """Links are never followed."""
    import h5py

    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def _groups(file: Any) -> list[str]:
    """Those with acquisitions, with numbers in their names counted as numbers."""
    import h5py

    found, level = [], [file]
    for _ in range(_DEPTH):
        for group in level:
            kind = getattr(_member(group, "data"), "dtype", None)
            if kind is not None and {"head", "data"} <= {*(kind.names or ())}:
                found.append(group.name.lstrip("/") or "/")
        members = [_member(group, name) for group in level for name in group]
        check_limit("groups", len(members), MAX_VARIABLES)
        level = [member for member in members if isinstance(member, h5py.Group)]
    return sorted(found, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))


def _header(group: Any, report: ReadReport) -> Header:
    xml = _member(group, "xml")
    if xml is None:
        return Header()
    check_limit("bytes in the header", stored_bytes(xml), MAX_FILE_BYTES)
    text = np.ravel(xml[()])[0] if is_self_contained(xml) and xml.size == 1 else None
    return parse_header(text if isinstance(text, bytes) else b"", report)


def _acquisitions(records: Any, room: int) -> Iterator[Acquisition]:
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
            if (room := room - data.nbytes - traj.nbytes) < 0:
                raise ValueError("its acquisitions hold more data than the file does")
            yield acquisition(head, data, traj)
