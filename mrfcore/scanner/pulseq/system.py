"""A scanner's limits and timing, and the presets for Pulseq's interpreters."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

from mrfcore._support.values import check_choice, check_count, check_number, setting
from mrfcore.physics.spiral import FIELD_OF_VIEW
from mrfcore.scanner.pulseq.events import GAMMA, SEGMENT_GAP
from mrfcore.scanner.pulseq.nerves import GRADIENT_COILS, GradientCoil

MARGIN = 0.98  # of the gradient limits: room for rounding to the raster and in the file
_CALIBRATION_NOISE_SCANS = 8
_FILE_ONLY = "max_adc_samples noise_scans pulseq_version forbidden_bands_hz asc_file calibration"


@dataclass(frozen=True)
class Timing:
    """An interpreter's dead times and rasters. If `segmented`, it needs GE's TRID labels."""

    rf_dead_time_us: float = 100
    rf_ringdown_us: float = 30
    adc_dead_time_us: float = 10
    gradient_raster_us: float = 10
    rf_raster_us: float = 1
    adc_raster_us: float = 0.1
    segmented: bool = False

    @property
    def raster(self) -> float:
        """Of gradients and blocks, in seconds."""
        return self.gradient_raster_us / 1e6

    @property
    def segment_gap(self) -> float:
        """The seconds that the interpreter adds to each segment, which the file does not hold."""
        return SEGMENT_GAP * self.segmented

    def ticks(self, seconds: float) -> int:
        """How many raster intervals it takes to hold this time."""
        return math.ceil(seconds / self.raster - 1e-6)


# docs/pulseq.md gives the source of each.
PRESETS = {
    "generic": Timing(),
    "siemens": Timing(rf_ringdown_us=100),
    "ge": Timing(100, 60, 40, 4, 2, 2, segmented=True),
    "ge-magnus": Timing(100, 60, 40, 4, 2, 1, segmented=True),
}


def _override(low: float, high: float) -> Any:
    return setting(None, "instead of the preset's", float, bounds=(low, high))


@dataclass(frozen=True)
class Scanner:
    """Hardware limits and the excitation. Gradient limits hold for the vector of all three axes.

    Each name ends in its unit. The limits are `max_gradient_mt_per_m`, `max_slew_t_per_m_per_s`
    and the peak RF field `max_b1_ut`. The excitation has `slice_thickness_mm`, `rf_duration_ms`
    and the dimensionless product `time_bandwidth`.

    `preset` names an interpreter's timing: "generic", "siemens", "ge" or "ge-magnus". It supplies
    whichever is left at None of `rf_dead_time_us`, `rf_ringdown_us`, `adc_dead_time_us`,
    `gradient_raster_us`, `rf_raster_us` and `adc_raster_us`.

    A readout of more than `max_adc_samples` samples is split into segments. `noise_scans` counts
    the readouts before the inversion. `pulseq_version` is "1.5" or "1.4".
    `forbidden_bands_hz` are acoustic resonances, such as "540-640,1030-1250" or as pairs.
    `asc_file` is a Siemens gradient system's file, for the nerve stimulation check.
    `gradient_coil` names one of GE's, such as "xrm": the gradients then keep within its limits,
    and are slowed where they would stimulate nerves.

    `fov_mm` is the field of view in the plane of the slice. `calibration` adds readouts after the
    last TR that measure the trajectory and B0, and noise scans if `noise_scans` is 0.
    """

    max_gradient_mt_per_m: float = setting(32.0, "peak gradient", bounds=(1, 1000))
    max_slew_t_per_m_per_s: float = setting(130.0, "peak slew rate", bounds=(1, 10_000))
    slice_thickness_mm: float = setting(5.0, "of the excitation", bounds=(0.1, 100))
    rf_duration_ms: float = setting(2.0, "of the excitation", bounds=(0.1, 20))
    time_bandwidth: float = setting(8.0, "of the excitation", bounds=(1, 32))
    max_b1_ut: float = setting(20.0, "peak RF field", bounds=(0.1, 1000))
    preset: str = setting("generic", f"dead times and rasters: {', '.join(PRESETS)}")
    rf_dead_time_us: float | None = _override(0, 5000)
    rf_ringdown_us: float | None = _override(0, 5000)
    adc_dead_time_us: float | None = _override(0, 5000)
    gradient_raster_us: float | None = _override(1, 100)
    rf_raster_us: float | None = _override(0.1, 20)
    adc_raster_us: float | None = _override(0.001, 20)
    max_adc_samples: int = setting(8192, "a longer ADC is split into segments", bounds=(64, 10**6))
    noise_scans: int = setting(0, "ADCs before the inversion", bounds=(0, 1000))
    pulseq_version: str = setting("1.5", "1.5 or 1.4")
    forbidden_bands_hz: Any = setting(None, "acoustic resonances: 540-640,1030-1250", str)
    asc_file: str | None = setting(None, "Siemens .asc file, to check nerve stimulation", str)
    gradient_coil: str | None = setting(
        None, f"GE's, to limit nerve stimulation: {', '.join(GRADIENT_COILS)}", str
    )
    fov_mm: float = setting(FIELD_OF_VIEW * 1e3, "field of view", bounds=(20, 600))
    calibration: bool = setting(False, "add up to 3 s that measure the trajectory and B0")

    def __post_init__(self) -> None:
        for entry in fields(self):
            value, bounds = getattr(self, entry.name), entry.metadata["bounds"]
            if bounds and not (value is None and entry.default is None):
                check = check_count if entry.metadata["type"] is int else check_number
                check(entry.name, value, 0)
                if not bounds[0] <= value <= bounds[1]:
                    low, high = bounds
                    raise ValueError(
                        f"{entry.name} must be from {low:g} to {high:g}, not {value:g}"
                    )
        check_choice("preset", self.preset, PRESETS)
        if self.gradient_coil is not None:
            object.__setattr__(self, "gradient_coil", str(self.gradient_coil).lower())
            check_choice("gradient coil", self.gradient_coil, GRADIENT_COILS)
            if not PRESETS[self.preset].segmented:
                raise ValueError("--gradient-coil names one of GE's: pass --preset ge with it")
        if self.gradient_coil and self.asc_file:
            raise ValueError("--asc-file is for Siemens and --gradient-coil for GE: leave one out")
        check_choice("value of calibration", self.calibration, (True, False))
        object.__setattr__(self, "pulseq_version", str(self.pulseq_version))
        check_choice("Pulseq version", self.pulseq_version, ("1.5", "1.4"))
        object.__setattr__(self, "forbidden_bands_hz", _bands(self.forbidden_bands_hz))
        timing = self.timing
        for whole, rule in (
            (timing.gradient_raster_us, "--gradient-raster-us must be a whole number"),
            (timing.adc_raster_us * 1e3, "--adc-raster-us must be a whole number of nanoseconds"),
            (
                timing.gradient_raster_us / timing.rf_raster_us,
                "--gradient-raster-us must be a multiple of --rf-raster-us",
            ),
        ):
            if abs(whole - round(whole)) > 1e-9:
                raise ValueError(rule)

    @property
    def timing(self) -> Timing:
        """The preset, with whatever was set in its place."""
        given = {entry.name: getattr(self, entry.name, None) for entry in fields(Timing)}
        return replace(PRESETS[self.preset], **{k: v for k, v in given.items() if v is not None})

    @property
    def field_of_view(self) -> float:
        """In metres."""
        return self.fov_mm / 1e3

    @property
    def n_noise_scans(self) -> int:
        """How many noise scans the file has."""
        return self.noise_scans or _CALIBRATION_NOISE_SCANS * self.calibration

    def design_settings(self) -> dict[str, Any]:
        """What a design depends on: the excitation, and other hardware unless at its default."""
        pulse = "slice_thickness_mm", "rf_duration_ms", "time_bandwidth"
        changed = [f.name for f in fields(self) if getattr(self, f.name) != f.default]
        values = {
            key: getattr(self, key) for key in (*pulse, *changed) if key not in _FILE_ONLY.split()
        }
        return {key: x if isinstance(x, str) else float(x) for key, x in values.items()}

    @property
    def coil(self) -> GradientCoil | None:
        """What `gradient_coil` names."""
        return GRADIENT_COILS[self.gradient_coil] if self.gradient_coil else None

    @property
    def limits(self) -> tuple[float, float]:
        """The peak gradient in mT/m and slew rate in T/m/s: the coil's, where those are lower."""
        coil = self.coil or self
        return (
            min(self.max_gradient_mt_per_m, coil.max_gradient_mt_per_m),
            min(self.max_slew_t_per_m_per_s, coil.max_slew_t_per_m_per_s),
        )

    @property
    def max_slew(self) -> float:
        """In Hz/m/s, less the margin."""
        return self.limits[1] * MARGIN * GAMMA

    def options(self, slew: float | None = None) -> Any:
        """The same limits, as pypulseq's `Opts`, at a `slew` rate in Hz/m/s.

        By default that is `max_slew`, or with a gradient coil one that suits any waveform.
        """
        import pypulseq  # slow to import

        timing, strongest = self.timing, self.limits[0] * MARGIN * 1e-3 * GAMMA
        safe = self.coil.safe_slew(strongest) if self.coil else math.inf
        return pypulseq.Opts(
            max_grad=strongest,
            max_slew=slew or min(self.max_slew, safe),
            rf_dead_time=timing.rf_dead_time_us / 1e6,
            rf_ringdown_time=timing.rf_ringdown_us / 1e6,
            adc_dead_time=timing.adc_dead_time_us / 1e6,
            grad_raster_time=timing.raster,
            block_duration_raster=timing.raster,
            rf_raster_time=timing.rf_raster_us / 1e6,
            adc_raster_time=timing.adc_raster_us / 1e6,
        )


def _bands(given: Any) -> tuple[tuple[float, float], ...]:
    try:
        pairs = [b.split("-") for b in given.split(",")] if isinstance(given, str) else given
        bands = tuple((float(low), float(high)) for low, high in (() if pairs is None else pairs))
        if all(0 <= low < high < math.inf for low, high in bands):
            return bands
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"--forbidden-bands-hz takes rising ranges, such as 540-640,1030-1250, not {given!r}"
    )
