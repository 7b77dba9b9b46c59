"""Siemens' raw data (twix, .dat) of the VB, VD, VE and XA lines, through twixtools.

twixtools decodes each block. The walk from block to block is done here, as its own prints, and can
loop for ever on a damaged file. The protocol also names the subject, so it is never parsed as a
whole: a few numbers are picked from it. Samples and directions are left as `siemens_to_ismrmrd`
leaves them, with no conjugation and no reversal.
"""

import ctypes
import os
import re
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from scipy.spatial.transform import Rotation

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import MAX_FILE_BYTES, check_limit
from mrfcore._support.values import Array
from mrfcore.scanner.raw.acquisitions import (
    CUT_SHORT,
    MAX_ACQUISITIONS,
    Acquisition,
    Header,
    Recording,
    as_number,
    as_patient_position,
    as_signature,
)
from mrfcore.scanner.raw.data import MAX_COILS

_VB = rb"....[\x01-\x40]\0\0\0[A-Za-z]{4,40}\0"  # the header's length, and its named buffers
_VD = rb"..\0\0[\x01-\x40]\0\0\0.{8}(?!\0{4})....\0{4}"  # a table of up to 64 measurements
_KINDS = {
    "NOISEADJSCAN": "noise",
    "RTFEEDBACK": "navigator",
    "HPFEEDBACK": "feedback",
    "PHASCOR": "phase correction",
    "REFPHASESTABSCAN": "phase stabilisation",
    "PHASESTABSCAN": "phase stabilisation",
    "RETRO_DUMMYSCAN": "dummy",
    "PATREFANDIMASCAN": "imaging",
    "PATREFSCAN": "calibration",
}
_ADJUSTMENT_DWELLS = {"AdjCoilSens": 5e-6, "AdjQuietCoilSens": 4e-6}  # as the converter has them
_AGAIN = "copy it from the scanner again"


def is_twix(start: bytes) -> bool:
    """Whether a file's first bytes are those of a twix file."""
    return bool(re.match(_VB, start, re.S) or re.match(_VD, start, re.S))


def read_twix(path: PathLike) -> list[Recording]:
    """The measurements in the order scanned: adjustments first, if the file has any."""
    found = []
    with open(path, "rb") as file:
        is_vd = not re.match(_VB, file.read(64), re.S)
        for number, (start, end) in enumerate(_extents(file, is_vd), 1):
            file.seek(start)
            (length,) = struct.unpack("<I", file.read(4))
            if not 8 <= length <= min(end - start, MAX_FILE_BYTES):
                raise ValueError(f"it is cut short or damaged within its protocol: {_AGAIN}")
            header, dwell = _protocol(file.read(length - 4).decode("latin1"))
            acquisitions = list(_acquisitions(file, start + length, end, is_vd, dwell))
            found.append(Recording(str(number), header, acquisitions))
    return found


def _extents(file: BinaryIO, is_vd: bool) -> list[tuple[int, int]]:
    """Where each measurement starts and ends. Some exports state a length of zero."""
    from twixtools.hdr_def import MrParcRaidFileEntry

    size = os.fstat(file.fileno()).st_size
    if not is_vd:
        return [(0, size)]
    file.seek(4)
    n_bytes = struct.unpack("<I", file.read(4))[0] * MrParcRaidFileEntry.itemsize
    table = np.frombuffer(file.read(n_bytes).ljust(n_bytes, b"\xff"), MrParcRaidFileEntry)
    starts, lengths = table["off_"].tolist(), table["len_"].tolist()
    limits = [*starts[1:], size]
    if any(start + 8 > limit for start, limit in zip(starts, limits, strict=True)):
        raise ValueError(f"it is cut short or damaged, as it lacks a measurement: {_AGAIN}")
    extents = zip(starts, lengths, limits, strict=True)
    return [(start, min(start + (length or size), limit)) for start, length, limit in extents]


def _protocol(text: str) -> tuple[Header, float]:
    """What it states, and the dwell time in seconds that its noise scans would have."""

    def values(name: str) -> list[str]:
        """Those of a parameter, in either of the protocol's two notations."""
        name = re.escape(name)
        found = re.findall(rf'{name}">\s*{{([^{{}}]{{0,400}})}}', text)
        found = [re.sub(r"<\w+>\s*\S+", "", value) for value in found]
        found += re.findall(rf"{name}[ \t]*=(.{{0,200}})", text)
        return [value.strip(' \t\r\n"') for value in found]

    def number(*names: str, most: float = 1e6) -> float:
        numbers = (as_number(value, most) for name in names for value in values(name))
        return next(filter(None, numbers), 0.0)

    read, phase, thickness = (
        number(f"sSliceArray.asSlice[0].{name}") / 1e3
        for name in ("dReadoutFOV", "dPhaseFOV", "dThickness")
    )
    header = Header(
        max(read, phase) or None,
        thickness or None,
        None,  # the protocol's base resolution has no bearing on a Pulseq scan
        next(filter(None, map(as_signature, values("tSequenceVariant"))), None),
        number("flMagneticFieldStrength", "flNominalB0", most=30) or None,
        next(filter(None, map(as_patient_position, values("PatientPosition"))), None),
    )
    usual = (_ADJUSTMENT_DWELLS.get(name) for name in values("tProtocolName"))
    stated = number("sRXSPEC.alDwellTime[0]", most=1e7) * 1e-9
    return header, stated or next(filter(None, usual), 0.0)


def _acquisitions(
    file: BinaryIO, at: int, end: int, is_vd: bool, dwell: float
) -> Iterator[Acquisition]:
    from twixtools import mdh_def
    from twixtools.mdb import Mdb

    layout = mdh_def.Scan_header if is_vd else mdh_def.VB17_header
    head_bytes, count, finished = ctypes.sizeof(layout), 0, False
    while at < end:
        check_limit("acquisitions", count := count + 1, MAX_ACQUISITIONS)
        file.seek(at)
        start = file.read(min(head_bytes, end - at))
        block = Mdb(version_is_ve=is_vd)  # the header alone, until its sizes have been checked
        head = block.mdh = layout.from_buffer_copy(start.ljust(head_bytes, b"\0"))
        is_padding = not any(start) and not any(file.read(min(end - at - len(start), 2**20)))
        if block.is_flag_set("ACQEND") or is_padding:
            return
        if len(start) < head_bytes:
            if finished:
                return
            raise ValueError(CUT_SHORT)
        is_data = not block.is_flag_set("SYNCDATA")
        filled = head.SamplesInScan and 0 < head.UsedChannels <= MAX_COILS
        if (is_data and not filled) or block.dma_len < head_bytes:
            raise ValueError(f"it is damaged at byte {at:,}: {_AGAIN}")
        if at + int(block.dma_len) > end:
            raise ValueError(CUT_SHORT)
        if is_data:
            file.seek(at)
            finished = block.is_flag_set("LASTSCANINMEAS")
            yield Acquisition(
                np.array(Mdb(file, is_vd).data).reshape(head.UsedChannels, -1),
                None,
                next((kind for flag, kind in _KINDS.items() if block.is_flag_set(flag)), "imaging"),
                _geometry(head.SliceData),
                head.Counter.Sli,
                head.ScanCounter,
                head.TimeStamp,
                dwell,
                (head.CutOff.Pre, head.CutOff.Post),
                finished,
            )
        at += int(block.dma_len)


def _geometry(stated: Any) -> Array:
    """The quaternion is a rotation whose columns are the phase, read and slice directions."""
    place = stated.SlicePos
    quaternion = np.array(stated.Quaternion.tolist())
    axes = np.full((3, 3), np.nan if quaternion.any() else 0.0)
    if abs(np.linalg.norm(quaternion) - 1) < 0.01:
        axes = Rotation.from_quat(quaternion, scalar_first=True).as_matrix().T[[1, 0, 2]]
    return np.vstack([(place.Sag, place.Cor, place.Tra), axes])
