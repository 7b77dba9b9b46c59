"""The trajectory and the field maps for one scan: those given, or else those that it measured."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import Array
from mrfcore.scanner.gradients.reading import read_girf
from mrfcore.scanner.gradients.response import GradientResponse, Response, checked_delay
from mrfcore.scanner.pulseq.calibration import B1
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.recon.calibration.field_maps import FieldImager
from mrfcore.scanner.recon.calibration.thin_slices import measured_response
from mrfcore.scanner.recon.geometry import Geometry
from mrfcore.scanner.recon.measurement import Measurement

_DELAY_BAND = np.linspace(800, 2000, 13)  # Hz: where most of a spiral's gradient lies


def given_response(
    girf: GradientResponse | PathLike | None, delay: ArrayLike | None
) -> GradientResponse | None:
    """The user's impulse response and delays together, if there is either."""
    if girf is None and delay is None:
        return None
    if not isinstance(girf, GradientResponse):
        girf = GradientResponse() if girf is None else read_girf(girf)
    return girf if delay is None else replace(girf, delay=girf.delay + checked_delay(delay))


@dataclass
class Corrections:
    """Chooses each correction of `raw`, a scan with `program`, and keeps a `record` of it."""

    raw: RawData
    program: Program
    geometry: Geometry
    record: dict[str, Any] = field(default_factory=dict)

    def choose_trajectory(self, given: GradientResponse | None, mixing: Array) -> None:
        """A `given` response, a measured trajectory, the calibration, or else the nominal one.

        `mixing` makes whitened channels of the coils.
        """
        raw, source = self.raw, "nominal"
        if given is not None and raw.k is not None:
            raise ValueError(
                "the trajectory is a measured one, which already holds the gradients' errors: "
                "leave out --girf and --gradient-delay-us, or pass --trajectory nominal"
            )
        response: Any = given and replace(given, axes=self.geometry.axes)
        if given is None and raw.k is None and raw.calibration and self.program.calibration:
            response = measured_response(self.program.calibration, self._whitened(mixing))
            if response is None:
                warnings.warn(
                    "the calibration's thin slices do not show the trajectory: check that the "
                    "subject is near the centre of the field of view and kept still",
                    stacklevel=4,
                )
        if response is not None:
            self.geometry = replace(self.geometry, response=response)
            self.record["GradientDelayMicroseconds"] = self._delays(response)
            source = "given response" if given else "calibration"
        elif raw.k is not None:
            source = "measured"
        self.record["Trajectory"] = source

    def warn_of_omissions(self) -> None:
        """Say what the corrections that were not made put at risk."""
        if self.record["Trajectory"] == "nominal" and not self.raw.ideal:
            warnings.warn(
                "the trajectory is uncalibrated, and a gradient delay of only 3 us can distort the "
                "maps and put T1 and T2 40% out: scan a file from export --calibration, or pass "
                "--girf, --gradient-delay-us or --trajectory",
                stacklevel=4,
            )
        if self.record["B1"] == "none":
            warnings.warn(
                "B1 is taken as 1. Where it is really 0.8 or 1.2, as across a head at 3 T, T2 can "
                "be wrong by 30% or more: pass --b1 with a map, or --b1 auto",
                stacklevel=4,
            )

    def measured_b0(self, data: Measurement, fat_hz: float) -> Array | None:
        """In Hz, with NaN outside the object, if the scan has a calibration that shows it."""
        if (imager := self._imager(data)) is None:
            return None
        if (b0 := imager.b0(fat_hz)) is None:
            text = "the calibration's echoes do not show B0, so it is not corrected: pass --b0"
            warnings.warn(text, stacklevel=4)
        return b0

    def measured_b1(self, data: Measurement) -> Array | None:
        """The same for B1, which a calibration leaves out where it has no time."""
        imager = self._imager(data)
        if imager is None or B1 not in imager.program.labels.get("SET", ()):
            return None
        if (b1 := imager.b1()) is None:
            text = "the calibration's Bloch-Siegert readouts do not show B1, and are not used"
            warnings.warn(text, stacklevel=4)
        return b1

    def _imager(self, data: Measurement) -> FieldImager | None:
        if not (self.raw.calibration and self.program.calibration):
            return None
        grid = data.sampling.matrix, data.voxel * data.sampling.matrix
        samples = self._whitened(data.mixing)
        return FieldImager(self.program.calibration, samples, self.geometry, *grid)

    def _whitened(self, mixing: Array) -> list[Array]:
        return [(mixing @ y).astype(np.complex64) for y in self.raw.calibration or ()]

    def _delays(self, response: Response) -> dict[str, float | None]:
        """Along the physical axes, and Pulseq's x and y. A calibration sees only its own plane."""
        matrices, names = response.matrices(_DELAY_BAND), ("x", "y", "z", "read", "phase")
        delays: dict[str, float | None] = dict.fromkeys(names)
        for name, axis in zip(names, [*self.geometry.axes, *np.eye(3)[:2]], strict=True):
            if isinstance(response, GradientResponse) or abs(axis[2]) < 0.1:
                lags = -np.angle(axis @ matrices @ axis) / (2 * np.pi * _DELAY_BAND)
                delays[name] = round(1e6 * float(lags.mean()), 2) + 0
        return delays
