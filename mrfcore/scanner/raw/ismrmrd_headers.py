"""ISMRMRD's XML header and acquisition headers, which its HDF5 files and streams share."""

import re
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mrfcore._support.limits import MAX_FILE_BYTES
from mrfcore._support.values import Array
from mrfcore.files.read_report import ReadReport
from mrfcore.scanner.raw.acquisitions import (
    PROTON_HZ_PER_T,
    Acquisition,
    Header,
    as_number,
    as_patient_position,
    as_signature,
)

VENDOR = "mrfcore"
FORMAT = 2  # files without this parameter are of format 1, which only held ideal simulations
FORMAT_PARAMETER, IDEAL_PARAMETER = "mrfcoreFormat", "mrfcoreIdealGradients"
SIGNATURE_PARAMETER = "tSequenceVariant"  # its name in twix, as Siemens' converter drops it
_SIGNATURE_NAMES = re.compile("sequence_?variant|^signature$|seq.*(signature|hash|md5)", re.I)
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
_ALSO_IMAGING, _LAST_IN_MEASUREMENT = 21, 25


def acquisition(head: Any, data: Array, traj: Array) -> Acquisition:
    """From a `head` record, and the flat float32 arrays that go with it."""
    flags, n = int(head["flags"]) << 1, int(head["number_of_samples"])
    kind = next((kind for bit, kind in _KINDS.items() if flags >> bit & 1), "imaging")
    with np.errstate(invalid="ignore"):
        rows = [head[key] for key in ("position", "read_dir", "phase_dir", "slice_dir")]
        geometry = np.array(rows, float).reshape(4, 3)
    return Acquisition(
        np.asarray(data, np.float32).view(np.complex64).reshape(-1, n),
        traj.reshape(n, -1) if traj.size else None,
        "imaging" if flags >> _ALSO_IMAGING & 1 else kind,
        geometry,
        int(head["idx"]["slice"]),
        int(head["scan_counter"]),
        int(head["acquisition_time_stamp"]),
        float(head["sample_time_us"]) * 1e-6,
        (int(head["discard_pre"]), int(head["discard_post"])),
        bool(flags >> _LAST_IN_MEASUREMENT & 1),
    )


def parse_header(text: bytes, report: ReadReport) -> Header:
    """A thin header is forgiven, and one that is not XML is left out with a warning."""
    try:
        if b"<!ENTITY" in text or len(text) > MAX_FILE_BYTES:
            raise ValueError
        root = ElementTree.fromstring(text.strip(b"\0 \r\n"))
    except (ValueError, LookupError, ElementTree.ParseError):
        report.ignore(["the header"], "it is not plain XML")
        return Header()

    def find(path: str, within: Any = root) -> str:
        return within.findtext("/".join(f"{{*}}{name}" for name in path.split("/")), "").strip()

    space = "encoding/reconSpace"
    if not as_number(find(f"{space}/fieldOfView_mm/x")):
        space = "encoding/encodedSpace"
    x, y, z = ((as_number(find(f"{space}/fieldOfView_mm/{axis}")) or 0) / 1e3 for axis in "xyz")
    matrix = int(as_number(find(f"{space}/matrixSize/{'x' if x >= y else 'y'}")) or 0)
    own = {find("name", p): find("value", p) for p in root.findall("{*}userParameters/*")}
    ours = find("acquisitionSystemInformation/systemVendor") == VENDOR
    if ours and (as_number(own.get(FORMAT_PARAMETER)) or 1) > FORMAT:
        raise ValueError("a newer mrfcore wrote it: update mrfcore")
    signatures = (as_signature(own[name]) for name in own if _SIGNATURE_NAMES.search(name[:80]))
    tesla = as_number(find("acquisitionSystemInformation/systemFieldStrength_T"), 30)
    hertz = as_number(find("experimentalConditions/H1resonanceFrequency_Hz"), 1.3e9) or 0
    if tesla is None and hertz > 1e5 and not ours:  # the schema makes mrfcore state a frequency
        tesla = hertz / PROTON_HZ_PER_T
    return Header(
        max(x, y) or None,
        z or None,
        matrix or None,
        next(filter(None, signatures), None),
        tesla,
        as_patient_position(find("measurementInformation/patientPosition")),
        ours,
        ours and (FORMAT_PARAMETER not in own or own.get(IDEAL_PARAMETER) == "1"),
    )
