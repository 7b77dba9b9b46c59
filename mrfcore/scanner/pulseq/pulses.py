"""The RF pulses of an exported file and the gradients that go with them, within the peak B1."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.events import GAMMA
from mrfcore.scanner.pulseq.nerves import along_z, fastest_slew
from mrfcore.scanner.pulseq.system import MARGIN, Scanner

_SPOILER_TURNS, _CRUSHER_TURNS = 4, 9  # across the slice
_INVERSION_DURATION, _INVERSION_BETA = 10.24e-3, 800.0
_INVERSION_DWELL = 10e-6
_MAX_STRETCH = 2  # of the inversion, whose bandwidth falls in proportion
_LOWEST_TIME_BANDWIDTH = 2
_B1_MARGIN = 0.9999  # files round amplitudes to six digits


class Pulses:
    """pypulseq's events for the inversion, its crusher, an excitation of 1 rad and the spoiler.

    `slews` has the slew rate of each gradient in Hz/m/s, which nerve stimulation may have lowered.
    `before_readout`, (n, 3) in Hz/m, is the gradient whose stimulation a readout adds to.
    """

    def __init__(self, scanner: Scanner) -> None:
        import pypulseq as pp  # slow to import

        self.scanner, timing, system = scanner, scanner.timing, scanner.options(scanner.max_slew)
        thickness, raster = scanner.slice_thickness_mm * 1e-3, timing.raster
        duration = 2 * raster * timing.ticks(scanner.rf_duration_ms * 1e-3 / 2)
        if (needed := scanner.time_bandwidth / (duration * thickness)) > system.max_grad:
            raise ValueError(
                f"selecting the slice needs {needed / GAMMA * 1e3 / MARGIN:.1f} mT/m, above "
                f"--max-gradient-mt-per-m, which is {scanner.limits[0]:g} here: use a thicker "
                "slice, or a longer pulse and TE"
            )
        delay = max(timing.ticks(system.rf_dead_time) * raster, system.rf_dead_time)
        self.slews: dict[str, float] = {}

        def excitation(slew: float) -> Any:
            return pp.make_sinc_pulse(
                1.0,
                apodization=0.5,
                delay=delay,
                duration=duration,
                slice_thickness=thickness,
                time_bw_product=scanner.time_bandwidth,
                return_gz=True,
                system=scanner.options(slew),
                use="excitation",
            )

        def rephaser(slew: float) -> Any:
            return plain if slew == scanner.max_slew else _slow_rise(scanner, plain.area, slew)

        def after_crusher(*lobes: Any) -> Array:  # which stimulates more than a spoiler would
            return along_z([self.crusher, *lobes], raster)

        self.crusher = self._dephaser("crusher", _CRUSHER_TURNS, np.zeros((0, 3)))
        slew = self._fastest("slice selection", lambda s: after_crusher(excitation(s)[1]))
        self.rf, self.select, plain = excitation(slew)
        slew = self._fastest("rephaser", lambda s: after_crusher(self.select, rephaser(s)))
        self.rephase = rephaser(slew)
        self.before_readout = after_crusher(self.select, self.rephase)
        self.select.delay = self.rf.delay - self.select.rise_time  # pypulseq may round it up
        self.inversion, self.stretch = _inversion(scanner, system, delay)
        self.spoiler = self._dephaser("spoiler", _SPOILER_TURNS, np.zeros((0, 3)))
        self.to_centre = self.rf.delay + self.rf.center
        ticks = timing.ticks(pp.calc_duration(self.inversion))
        tail = ticks * raster - self.inversion.delay - self.inversion.center
        crushing = pp.calc_duration(self.crusher) + timing.segment_gap
        self.inversion_delay = float(tail + crushing + self.to_centre)

    def spoil_after(self, readout: Array) -> None:
        """Slow the spoiler as far as it needs to follow a `readout`, (n, 3) in Hz/m."""
        self.spoiler = self._dephaser("spoiler", _SPOILER_TURNS, readout)

    def _fastest(self, name: str, gradient: Callable[[float], Array]) -> float:
        scanner = self.scanner
        slew = fastest_slew(scanner.coil, scanner.timing.raster, scanner.max_slew, gradient)
        self.slews[name] = slew
        return slew

    def _dephaser(self, name: str, turns: float, before: Array) -> Any:
        import pypulseq as pp

        area, raster = turns / (self.scanner.slice_thickness_mm * 1e-3), self.scanner.timing.raster

        def lobe(slew: float) -> Any:
            return pp.make_trapezoid("z", area=area, system=self.scanner.options(slew))

        return lobe(self._fastest(name, lambda s: np.r_[before, along_z([lobe(s)], raster)]))

    @property
    def largest_flip(self) -> float:
        """In radians: the excitation then reaches the peak B1."""
        return self.scanner.max_b1_ut * 1e-6 * GAMMA * _B1_MARGIN / np.abs(self.rf.signal).max()


def _slow_rise(scanner: Scanner, area: float, slew: float) -> Any:
    """A rephaser that rises at `slew`. It carries on the fall of the slice gradient, and such a
    long ramp stimulates most, so its own fall may be quicker.
    """
    import pypulseq as pp

    timing, system = scanner.timing, scanner.options(scanner.max_slew)
    back = min(2 * slew, scanner.max_slew)
    peak = min(system.max_grad, math.sqrt(2 * abs(area) / (1 / slew + 1 / back)))
    rise, fall = (timing.ticks(peak / rate) * timing.raster for rate in (slew, back))
    flat = max(timing.ticks(abs(area) / peak - (rise + fall) / 2), 0) * timing.raster
    times = {"rise_time": rise, "flat_time": flat, "fall_time": fall}
    return pp.make_trapezoid("z", area / (flat + (rise + fall) / 2), system=system, **times)


def _inversion(scanner: Scanner, system: Any, delay: float) -> tuple[Any, float]:
    """The hyperbolic secant, slowed as far as the peak B1 requires, which keeps it adiabatic."""
    import pypulseq as pp

    # Its samples must lie on the RF raster, and they are half a dwell from its start.
    halves = _INVERSION_DWELL / 2 / system.rf_raster_time
    dwell = _INVERSION_DWELL if abs(halves - round(halves)) < 1e-9 else system.rf_raster_time

    def make(stretch: float) -> Any:
        duration = 4 * dwell * math.ceil(_INVERSION_DURATION * stretch / (4 * dwell) - 1e-6)
        options = {"dwell": dwell, "delay": delay, "system": system}
        beta = _INVERSION_BETA / stretch
        return pp.make_adiabatic_pulse("hypsec", duration=duration, beta=beta, **options)

    peak = np.abs((pulse := make(1)).signal).max() / GAMMA * 1e6
    if peak <= scanner.max_b1_ut * _B1_MARGIN:
        return pulse, 1.0
    if (stretch := 1.005 * peak / scanner.max_b1_ut) > _MAX_STRETCH:
        raise ValueError(
            f"the adiabatic inversion needs at least {1.005 * peak / _MAX_STRETCH + 0.05:.1f} uT, "
            f"and --max-b1-ut is {scanner.max_b1_ut:g}"
        )
    return make(stretch), stretch


def within_peak_b1(scanner: Scanner, flip_angle: float) -> Iterator[Pulses]:
    """Pulses that reach `flip_angle` (radians), best first.

    That is the one asked for, if it can. Otherwise it is a longer one with the same profile, and
    then ever shorter ones of lower time-bandwidth product, down to the duration asked for.
    """
    asked = Pulses(scanner)
    if flip_angle <= asked.largest_flip:
        yield asked
        return
    longest = min(1.002 * asked.rf.shape_dur * 1e3 * flip_angle / asked.largest_flip, 20)
    for duration in np.linspace(longest, scanner.rf_duration_ms, 5):
        product = scanner.time_bandwidth
        while product >= min(_LOWEST_TIME_BANDWIDTH, scanner.time_bandwidth):
            pulses = Pulses(replace(scanner, rf_duration_ms=duration, time_bandwidth=product))
            if flip_angle <= pulses.largest_flip:
                yield pulses
                break
            product = math.floor(10 * product * pulses.largest_flip / flip_angle - 1e-6) / 10


def shortest_pulse_ms(scanner: Scanner, time_bandwidth: float, flip_angle: float) -> float:
    """The shortest excitation, to 0.1 ms, that reaches `flip_angle` (radians) within the limits."""
    slow = Pulses(replace(scanner, rf_duration_ms=20, time_bandwidth=time_bandwidth))
    by_gradient = slow.select.amplitude / scanner.options().max_grad
    return math.ceil(200 * 1.002 * max(flip_angle / slow.largest_flip, by_gradient)) / 10


@dataclass(frozen=True, eq=False)
class Waveforms:
    """The exported pulses as plain numbers.

    `excitation` (for a flip of 1 rad) and `inversion` are complex Hz, with a sample every
    `excitation_dwell` and `inversion_dwell` seconds. The excitation plays on `slice_gradient`
    (Hz/m) and is rephased to its centre. `spoiling` is the moment (1/m) from one excitation's
    centre to the next. `inversion_delay` is the shortest, in seconds, and `largest_flip` (rad)
    reaches the peak B1.
    """

    excitation: Array
    excitation_dwell: float
    slice_gradient: float
    spoiling: float
    inversion: Array
    inversion_dwell: float
    inversion_delay: float
    largest_flip: float


def waveforms(scanner: Scanner | None = None) -> Waveforms:
    """What `write_pulseq` plays on this scanner, up to `largest_flip`, without writing a file."""
    pulses = Pulses(scanner or Scanner())
    rf, inversion, half = pulses.rf, pulses.inversion, pulses.select.area / 2
    excitation = rf.signal + 0j, 2 * rf.t[0], pulses.select.amplitude, pulses.spoiler.area + half
    inverting = inversion.signal, 2 * inversion.t[0]
    return Waveforms(*excitation, *inverting, pulses.inversion_delay, pulses.largest_flip)
