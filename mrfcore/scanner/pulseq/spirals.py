"""The readouts of an exported file: each interleaf's gradients, and an ADC within Nyquist."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.physics.spiral import Trajectory
from mrfcore.scanner.pulseq.nerves import fastest_slew, in_plane
from mrfcore.scanner.pulseq.system import MARGIN, Scanner
from mrfcore.scanner.pulseq.waveform import follow, rewind

_SHORTEST_DWELL_NS, _LONGEST_DWELL_NS = 1000, 2500
_DIVISOR = 4  # Siemens counts samples in fours
_MAX_SEGMENTS = 128


class Spirals:
    """pypulseq's events: a pair of gradients for each of the `interleaves`, and their one `adc`.

    The ADC is made of `n_segments` equal ones, each a whole number of raster intervals long.
    `slowed` says that the gradient is held below its limit, as the ADC can sample no faster.
    `slews` are in Hz/m/s, and lower than the limit where nerves would be stimulated, given the
    gradient `before` the readout. That and `last`, the interleaf that ends last,
    are (n, 3) in Hz/m.
    """

    def __init__(self, scanner: Scanner, trajectory: Trajectory, before: Array) -> None:
        import pypulseq as pp  # slow to import

        if np.abs(trajectory.k[:, 0]).max() > 1:
            raise ValueError("to be exported, each interleaf must start at the centre of k-space")
        timing, fov, coil = scanner.timing, scanner.field_of_view, scanner.coil
        system, raster = scanner.options(scanner.max_slew), timing.raster
        dwells = _dwells(scanner)
        nyquist = {dwell: 0.999e9 / (dwell * fov) for dwell in dwells}  # Hz/m
        strongest = min(system.max_grad * MARGIN, nyquist[min(dwells)])
        self.slews: dict[str, float] = {}

        def fit(name: str, shape: Callable[[Array, float], Array], parts: Any) -> list[Array]:
            """`shape` of each part, at the highest slew rate that suits them all."""

            def gradient(part: Array, slew: float) -> Array:
                return np.r_[before, in_plane(shape(part, slew * MARGIN))]

            slew = scanner.max_slew
            for part in parts:
                slew = fastest_slew(coil, raster, slew, partial(gradient, part))
            self.slews[name] = slew
            return [shape(part, slew * MARGIN) for part in parts]

        paths = [np.r_[0, interleaf] / fov for interleaf in trajectory.k]
        outwards = fit("spiral", lambda k, slew: follow(k, strongest, slew, raster), paths)
        peak = max(np.abs(waveform).max() for waveform in outwards)
        dwell = max((d for d in dwells if nyquist[d] >= peak), default=min(dwells))
        self.slowed = strongest < system.max_grad * MARGIN and peak > 0.99 * strongest

        needed = math.ceil(max(map(len, outwards)) * timing.gradient_raster_us * 1e3 / dwell)
        step = dwells[dwell]
        self.n_segments = math.ceil(needed / max(scanner.max_adc_samples // step * step, 1))
        if self.n_segments > _MAX_SEGMENTS or step > scanner.max_adc_samples:
            raise ValueError(
                f"a readout of {needed:,} samples does not fit in {_MAX_SEGMENTS} segments of "
                f"--max-adc-samples {scanner.max_adc_samples}: raise it, or --n-interleaves"
            )
        n_samples = self.n_segments * step * math.ceil(needed / (self.n_segments * step))
        delay = max(timing.ticks(system.adc_dead_time) * timing.raster, system.adc_dead_time)
        self.adc = pp.make_adc(n_samples, delay=delay, dwell=dwell / 1e9, system=system)

        limit = system.max_grad * MARGIN
        waveforms = fit("rewinder", lambda g, slew: rewind(g, limit, slew, raster), outwards)
        self.last = in_plane(max(waveforms, key=len))
        length = max(map(len, waveforms))
        options = {"first": 0, "last": 0, "delay": delay, "system": system}
        try:
            self.interleaves: list[list[Any]] = [
                [
                    pp.make_arbitrary_grad(axis, np.pad(part, (0, length - w.size)), **options)
                    for axis, part in (("x", w.real), ("y", w.imag))
                ]
                for w in waveforms
            ]
        except ValueError as error:
            raise ValueError(f"the trajectory has corners too sharp to play ({error})") from None


def _dwells(scanner: Scanner) -> dict[int, int]:
    """Possible dwell times in ns, each with the number that its count of samples must divide by."""
    raster = round(scanner.timing.adc_raster_us * 1e3)
    interval = round(scanner.timing.gradient_raster_us * 1e3)
    first = raster * math.ceil(_SHORTEST_DWELL_NS / raster)
    steps = {
        dwell: math.lcm(_DIVISOR, interval // math.gcd(interval, dwell))
        for dwell in range(first, max(_LONGEST_DWELL_NS, first) + 1, raster)
    }
    return {dwell: step for dwell, step in steps.items() if step <= max(20, min(steps.values()))}
