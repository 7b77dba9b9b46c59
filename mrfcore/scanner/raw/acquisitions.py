"""What a raw file holds, whatever its format: measurements, each a list of acquisitions.

Only the fields below are taken from a header. None of them can identify the subject.
"""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.raw.data import PATIENT_POSITIONS

MAX_ACQUISITIONS = 500_000
TICK = 2.5e-3  # seconds, of the time stamps in twix and ISMRMRD
TICKS_PER_DAY = 34_560_000
PROTON_HZ_PER_T = 42.577478e6
NAVIGATORS = ("navigator", "phase correction", "feedback", "phase stabilisation")
CUT_SHORT = "it is cut short within an acquisition: copy or export it again"


@dataclass(frozen=True, eq=False)
class Acquisition:
    """One ADC, or one segment of it: `data` (n_coils, n_samples) and `traj` (n_samples, n_axes).

    `kind` is what its flags make it: "imaging", "noise", "navigator" and so on. `geometry` has the
    rows position (mm), read, phase and slice direction, in LPS. `dwell` is the stated one in
    seconds, or 0. `discard` counts the samples to drop at each end, and `last` says that the scan
    ran to its end with this one.
    """

    data: Array
    traj: Array | None = None
    kind: str = "imaging"
    geometry: Array = field(default_factory=lambda: np.zeros((4, 3)))
    slice_number: int = 0
    counter: int = 0
    ticks: int = 0
    dwell: float = 0.0
    discard: tuple[int, int] = (0, 0)
    last: bool = False

    @property
    def n_samples(self) -> int:
        return self.data.shape[1]

    @property
    def place(self) -> tuple[float, ...]:
        """Equal for the acquisitions of one slice: its number, position and directions."""
        rounded = np.r_[self.geometry[0].round(1), self.geometry[1:3].ravel().round(3)]
        return self.slice_number, *np.nan_to_num(rounded).tolist()


@dataclass(frozen=True)
class Header:
    """What is stated of a whole measurement, as in `RawData`. With `ours`, mrfcore wrote it."""

    field_of_view: float | None = None
    thickness: float | None = None
    matrix: int | None = None
    signature: str | None = None
    field_strength: float | None = None
    patient_position: str | None = None
    ours: bool = False
    ideal: bool = False


@dataclass(frozen=True, eq=False)
class Recording:
    """One measurement of a file. `name` is its HDF5 group, or else its number from 1."""

    name: str
    header: Header
    acquisitions: list[Acquisition]

    def of_kind(self, kind: str) -> list[Acquisition]:
        return [a for a in self.acquisitions if a.kind == kind]


def as_number(text: str | None, most: float = 1e6) -> float | None:
    """A header's text as a positive number, or None if it is anything else."""
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) and 0 < value <= most else None


def as_signature(text: str | None) -> str | None:
    """A header's text as an MD5, SHA-1 or SHA-256 hash, or None if it is anything else."""
    text = (text or "").strip().lower()
    return text if len(text) in (32, 40, 64) and re.fullmatch("[0-9a-f]+", text) else None


def as_patient_position(text: str | None) -> str | None:
    """A header's text as one of `PATIENT_POSITIONS`, or None if it is anything else."""
    text = (text or "").strip().upper()
    return text if text in PATIENT_POSITIONS else None
