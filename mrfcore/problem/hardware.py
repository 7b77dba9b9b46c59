"""The scanner that a design is for, as plain settings. `Scanner` checks and describes them."""

from dataclasses import dataclass
from typing import Any

from mrfcore._support.values import setting


def _override() -> Any:
    return setting(None, "scanner: instead of the preset's", float)


@dataclass(frozen=True, kw_only=True)
class HardwareSettings:
    """Each field is a flag of `design`, `evaluate` and `export`, with one default in all three."""

    fov_mm: float = setting(300.0, "scanner: field of view")
    slice_thickness_mm: float = setting(5.0, "scanner: of the excitation")
    max_gradient_mt_per_m: float = setting(32.0, "scanner: peak gradient")
    max_slew_t_per_m_per_s: float = setting(130.0, "scanner: peak slew rate")
    max_b1_ut: float = setting(20.0, "scanner: peak RF field")
    preset: str = setting("generic", "scanner: generic, siemens, ge or ge-magnus")
    gradient_coil: str | None = setting(None, "scanner: GE's, such as xrm", str)
    rf_dead_time_us: float | None = _override()
    rf_ringdown_us: float | None = _override()
    adc_dead_time_us: float | None = _override()
    gradient_raster_us: float | None = _override()
    rf_raster_us: float | None = _override()
    adc_raster_us: float | None = _override()
