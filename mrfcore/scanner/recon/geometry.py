"""Where the samples lie in k-space, and where the image lies in the patient.

A field of view at r from the isocentre needs the phase exp(2 pi i k.r) on every sample. The Pulseq
file or the interpreter applies that for the nominal k, if at all, so it is put right here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrfcore._support.values import Array, check_choice
from mrfcore.scanner.gradients.response import Response, played_paths
from mrfcore.scanner.pulseq.program import Program, Readout
from mrfcore.scanner.pulseq.slab import find_slab
from mrfcore.scanner.raw.data import Pose


@dataclass(frozen=True)
class Conventions:
    """What differs between scanners, and what the raw data cannot say.

    The signal is exp(`sign` 2 pi i k.r). With `mirror`, the gradient that lies nearest to left and
    right has the other polarity. With `apply_shift`, the samples still have the isocentre as the
    centre of their field of view, whatever position their header states.
    """

    sign: int = -1
    mirror: bool = False
    apply_shift: bool = False

    def __post_init__(self) -> None:
        check_choice("sign", self.sign, (-1, 1))

    def polarity(self, pose: Pose) -> Array:
        """(3,): that of Pulseq's x, y and z along the directions of `pose`."""
        across = np.abs([pose.read[0], pose.phase[0]])
        if self.mirror and across.max() < 0.5:
            raise ValueError("a sagittal slice has no left and right to mirror")
        return np.where(self.mirror & (np.arange(3) == across.argmax()), -1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Geometry:
    """For a scan prescribed at `pose`. `shift` is that of the field of view within the Pulseq file,
    in metres along x, y and z. `response` is that of the gradients, if it is known.
    """

    pose: Pose
    conventions: Conventions
    shift: Array
    response: Response | None = None

    @classmethod
    def of(
        cls, pose: Pose, program: Program, columns: Array, conventions: Conventions
    ) -> "Geometry":
        """A header whose position is the file's own shift describes it, and does not add to it."""
        slab, shift = find_slab(program), _in_plane_shift([program.readouts[i] for i in columns])
        if np.ptp(slab.centres) == 0:  # one of several slices is placed when it is read
            shift[2] = slab.centres[0] * slab.normal[2]
        shift *= conventions.polarity(pose)
        stated = _directions(pose) @ pose.position
        twice = np.where(np.abs(stated - shift) < 5e-4, shift, 0)
        return cls(_moved(pose, -twice), conventions, shift)

    @property
    def axes(self) -> Array:
        """(3, 3): its columns are Pulseq's x, y and z in the gradient coil's axes."""
        return self.pose.physical_axes() * self.conventions.polarity(self.pose)

    @property
    def centred(self) -> Pose:
        """The pose of the maps."""
        return _moved(self.pose, self.shift)

    def paths(
        self, program: Program, columns: Array, measured: Sequence[Array] | None = None
    ) -> list[Array]:
        """The k of those readouts in 1/m, along the maps' axes, for a signal exp(-2 pi i k.r)."""
        if measured is None and self.response is not None:
            measured = played_paths(program, columns, self.response)
        paths = [_nominal(program.readouts[i]) for i in columns] if measured is None else measured
        return [self._along_maps(k) for k in paths]

    def demodulate(self, samples: Array, readouts: Sequence[Readout], paths: list[Array]) -> None:
        """In place, centre `samples` (n_readouts, n_coils, n) on the maps' field of view."""
        offset = complex(*_directions(self.pose)[:2] @ self.pose.position)
        applied = 0 if self.conventions.apply_shift else offset
        for y, readout, k in zip(samples, readouts, paths, strict=True):
            nominal = self._along_maps(_nominal(readout))
            turns = (k.conj() * (offset + complex(*self.shift[:2])) - nominal.conj() * applied).real
            phase = 2 * np.pi * turns + self.conventions.sign * _receiver_phase(readout)
            if phase.any():
                y[:, : k.size] *= np.exp(1j * phase).astype(np.complex64)

    def _along_maps(self, k: Array) -> Array:
        x, y, _ = self.conventions.polarity(self.pose) * -self.conventions.sign
        return x * k.real + 1j * y * k.imag


def _directions(pose: Pose) -> Array:
    return np.array([pose.read, pose.phase, pose.slice])


def _moved(pose: Pose, shift: Array) -> Pose:
    return replace(pose, position=tuple((pose.position + shift @ _directions(pose)).tolist()))


def _in_plane_shift(readouts: list[Readout]) -> Array:
    """(3,) metres: the shift whose phase the receiver follows during the readouts, if any."""
    distinct = {(id(r.k), id(r.adc)): r for r in readouts}.values()
    turns = np.concatenate([_receiver_phase(r) for r in distinct]) / (2 * np.pi)
    if not turns.any():
        return np.zeros(3)
    k = np.concatenate([r.k - r.k[r.centre] for r in distinct])[:, :2]
    shift = np.linalg.lstsq(k, turns, rcond=1e-4)[0]
    return np.r_[shift, 0] * (np.linalg.norm(k @ shift - turns) < 0.2 * np.linalg.norm(turns))


def _nominal(readout: Readout) -> Array:
    return readout.k[:, 0] + 1j * readout.k[:, 1]


def _receiver_phase(readout: Readout) -> Array:
    """From that at the centre of k-space, which is part of the dictionary."""
    phases = readout.adc.receiver_phases
    phases = phases if readout.adc.modulation is None else np.unwrap(phases)
    return phases - phases[readout.centre]
