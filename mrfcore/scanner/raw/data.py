"""Raw data as a scanner leaves it, and where its slice lies in the patient."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from mrfcore._support.values import Array

MAX_COILS = 128
MAX_RAW_BYTES = 8 * 2**30
PATIENT_POSITIONS = ("HFS", "HFP", "HFDR", "HFDL", "FFS", "FFP", "FFDR", "FFDL")
Vector = tuple[float, float, float]
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True)
class Pose:
    """The slice's centre in metres, and the directions of Pulseq's x, y and z, all in LPS.

    The default is that of a head phantom: x points anterior, and y to the right.
    `patient_position` is DICOM's, such as "HFS" for head first and supine, if it is known.
    """

    position: Vector = (0.0, 0.0, 0.0)
    read: Vector = (0.0, -1.0, 0.0)
    phase: Vector = (-1.0, 0.0, 0.0)
    slice: Vector = (0.0, 0.0, -1.0)
    patient_position: str | None = None

    def physical_axes(self) -> Array:
        """(3, 3): its columns are Pulseq's x, y and z in the gradient coil's axes.

        Those are horizontal, vertical and along the bore, each with an arbitrary sign. They are the
        patient's left-right, anterior-posterior and head-foot axes, unless the patient lies on one
        side.
        """
        axes = np.array([self.read, self.phase, self.slice], float).T
        on_one_side = (self.patient_position or "").endswith(("DR", "DL"))
        return axes[[1, 0, 2]] if on_one_side else axes

    def affine(self, matrix: int, field_of_view: float, thickness: float) -> Array:
        """NIfTI's 4 x 4 matrix from indices to RAS in mm. Index matrix / 2 is at `position`."""
        steps = np.array([self.read, self.phase, self.slice]).T
        steps = steps * (field_of_view / matrix, field_of_view / matrix, thickness)
        affine = np.eye(4)
        affine[:3, :3] = steps * 1e3
        affine[:3, 3] = (self.position - steps @ (matrix / 2, matrix / 2, 0)) * 1e3
        return _LPS_TO_RAS @ affine


@dataclass(frozen=True, eq=False, repr=False)
class RawData:
    """The readouts of one slice, in the order played and in any unit.

    - `readouts`: a complex array (n_readouts, n_coils, n_samples), or one array (n_coils,
      n_samples) for each.
    - `noise`: (n_coils, n) samples without signal, as they would be at the readouts' dwell time
      and relative to the same unit, or None.
    - `k`: a measured trajectory in 1/m, not in cycles per field of view: complex kx + i ky, with a
      row for each readout. None stands for the nominal one of the Pulseq file.
    - `columns`: which of the Pulseq file's readouts these are, if not all of them.
    - `pose`: the slice's position and directions, with the fields of `Pose`.
    - `field_of_view` and `thickness` in metres, and `matrix`: the grid that the data asks for.
    - `calibration`: one array (n_coils, n_samples) for each calibration readout of the file.
    - `signature`: that of the Pulseq file that was played, if the scanner stored it.
    - `time_stamps`: when each readout was acquired, in seconds from any origin, if that is known.
    - `field_strength`: in tesla, if it is known.
    - `ideal`: the data was simulated with ideal gradients, and so needs no calibration.
    """

    readouts: tuple[Array, ...]
    noise: Array | None = None
    k: tuple[Array, ...] | None = None
    columns: Array | None = None
    pose: Pose = Pose()
    field_of_view: float | None = None
    thickness: float | None = None
    matrix: int | None = None
    _: KW_ONLY
    calibration: tuple[Array, ...] | None = None
    signature: str | None = None
    time_stamps: Array | None = None
    field_strength: float | None = None
    ideal: bool = False

    def __post_init__(self) -> None:
        readouts = tuple(map(np.asarray, self.readouts))
        if not readouts or any(y.ndim != 2 or y.dtype.kind != "c" for y in readouts):
            raise ValueError("the readouts must be complex, as (n_readouts, n_coils, n_samples)")
        object.__setattr__(self, "readouts", readouts)
        if self.noise is not None:
            object.__setattr__(self, "noise", noise := np.asarray(self.noise))
            if noise.ndim != 2 or len(noise) != self.n_coils:
                raise ValueError(f"the noise must be ({self.n_coils} coils, n), not {noise.shape}")
        if self.k is not None:
            object.__setattr__(self, "k", paths := tuple(map(np.asarray, self.k)))
            if any(path.ndim != 1 or path.dtype.kind != "c" for path in paths):
                raise ValueError("k must be complex kx + i ky, as (n_readouts, n_samples)")
        if self.columns is not None:
            object.__setattr__(self, "columns", np.asarray(self.columns))

    @property
    def n_coils(self) -> int:
        return len(self.readouts[0])

    def __repr__(self) -> str:
        return f"RawData({len(self.readouts)} readouts, {self.n_coils} coils)"
