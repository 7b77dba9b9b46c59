"""Which format a raw file has, by its content, and what `mrfcore show` says of it."""

import os
from collections import Counter
from contextlib import suppress

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import check_limit
from mrfcore.files.read_report import ReadReport, listing
from mrfcore.files.source import check_signature, naming
from mrfcore.scanner.raw.acquisitions import Recording
from mrfcore.scanner.raw.arrays import is_array, read_complex
from mrfcore.scanner.raw.data import MAX_RAW_BYTES
from mrfcore.scanner.raw.ismrmrd_hdf5 import has_acquisitions, read_hdf5
from mrfcore.scanner.raw.ismrmrd_stream import is_stream, read_stream
from mrfcore.scanner.raw.twix import is_twix, read_twix

_HDF5 = b"\x89HDF"


def is_raw(path: PathLike) -> bool:
    """Whether `path` is a twix or ISMRMRD file."""
    with suppress(ValueError):
        start = _start(path)
        return is_twix(start) or is_stream(start) or (_HDF5 in start and has_acquisitions(path))
    return False


def read_recordings(path: PathLike, report: ReadReport) -> list[Recording]:
    """The measurements in a twix or ISMRMRD file. At least one has acquisitions."""
    start = _start(path)
    if is_twix(start):
        kind, found = "Siemens twix", read_twix(path)
    elif is_stream(start):
        kind, found = "an ISMRMRD stream", read_stream(path, report)
    elif _HDF5 in start:
        kind, found = "ISMRMRD in HDF5", read_hdf5(path, report)
    else:
        check_signature(start, "raw data")
        raise ValueError(
            "it is damaged, or not HDF5, an ISMRMRD stream, Siemens twix or an array: convert "
            "other vendors' raw data to ISMRMRD, or save it as .npy, .mat or .cfl"
        )
    if not any(recording.acquisitions for recording in found):
        raise ValueError("it holds no acquisitions")
    report.facts.append(kind)
    return found


def describe_raw(path: PathLike) -> tuple[str, dict[str, str], ReadReport]:
    """A summary, and rows of details, for `mrfcore show`."""
    report = ReadReport()
    with naming(path):
        if is_array(path):
            shapes = {listing([v.name]): f"{v.values.shape}" for v in read_complex(path)}
            report.facts.append("plain complex arrays, whose axes are found from the Pulseq file")
            return "raw data without a header", shapes, report
        found = [r for r in read_recordings(path, report) if r.acquisitions]
    main = ([r for r in found if r.of_kind("imaging")] or found)[-1]
    header, imaging = main.header, main.of_kind("imaging") or main.acquisitions
    rows = {}
    for recording in found:
        counts = Counter(a.kind for a in recording.acquisitions)
        if len(found) > 1:
            text = ", ".join(f"{n} {kind}" for kind, n in counts.items())
            rows[f"measurement {listing([recording.name])}"] = f"{text} acquisitions"
        else:
            rows |= {kind: f"{n} acquisitions" for kind, n in counts.items()}
    rows["samples"] = listing(map(str, sorted({a.n_samples for a in imaging})), 6)
    rows["slices"] = str(len({a.place for a in imaging}))
    rows["position"] = "{:.1f}, {:.1f}, {:.1f} mm in LPS".format(*imaging[0].geometry[0])
    stored = any(a.traj is not None and a.traj.any() for a in imaging)
    rows["trajectory"] = "included" if stored else "not included"
    if header.field_of_view:
        matrix = f", matrix {header.matrix}" if header.matrix else ""
        rows["field of view"] = f"{header.field_of_view * 1e3:g} mm{matrix}"
    if header.field_strength:
        rows["field strength"] = f"{header.field_strength:.3g} T"
    if header.patient_position:
        rows["patient position"] = header.patient_position
    rows["signature"] = header.signature or "not included"
    return f"raw data from {len(imaging[0].data)} coils", rows, report


def _start(path: PathLike) -> bytes:
    try:
        check_limit("bytes in the file", os.stat(path).st_size, MAX_RAW_BYTES)
        with open(path, "rb") as file:
            start = file.read(2052)  # HDF5 may follow a block of the user's
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None
    if not start:
        raise ValueError("the file is empty")
    return start
