"""The readouts of an exported file: each interleaf's gradients, and an ADC that keeps to
Nyquist.
"""

import math
from typing import Any

import numpy as np

from mrfcore.physics.spiral import Trajectory
from mrfcore.scanner.pulseq.system import MARGIN, Scanner
from mrfcore.scanner.pulseq.waveform import follow, rewind

_SHORTEST_DWELL_NS, _LONGEST_DWELL_NS = 1000, 2500
_DIVISOR = 4  # Siemens counts samples in fours
_MAX_SEGMENTS = 128


class Spirals:
    """pypulseq's events: a pair of gradients for each of the `interleaves`, and the `adc` of them
    all.

    The ADC is made of `n_segments` equal ones, each a whole number of raster intervals long.
    `slowed` says that the gradient is held below its limit, as the ADC can sample no faster.
    """

    def __init__(self, scanner: Scanner, trajectory: Trajectory) -> None:
        import pypulseq as pp  # slow to import

        if np.abs(trajectory.k[:, 0]).max() > 1:
            raise ValueError("to be exported, each interleaf must start at the centre of k-space")
        timing, system, fov = scanner.timing, scanner.options(), scanner.field_of_view
        dwells = _dwells(scanner)
        nyquist = {dwell: 0.999e9 / (dwell * fov) for dwell in dwells}  # Hz/m
        strongest = min(system.max_grad * MARGIN, nyquist[min(dwells)])
        limits = strongest, system.max_slew * MARGIN, timing.raster
        outwards = [follow(np.r_[0, interleaf] / fov, *limits) for interleaf in trajectory.k]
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

        waveforms = [
            rewind(waveform, system.max_grad * MARGIN, *limits[1:]) for waveform in outwards
        ]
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
