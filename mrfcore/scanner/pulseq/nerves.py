"""Peripheral nerve stimulation as GE's interpreter checks it, and gradients slow enough to pass.

Each axis's slew rate is convolved with the nerve's impulse response c / (c + t)^2, where c is the
chronaxie (IEC 60601-2-33). The result is the length of that vector, over the slew rate that would
just stimulate if it lasted for ever. The axes count equally, so no orientation differs.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import fftconvolve

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.events import GAMMA

NORMAL_MODE = 0.8  # of the threshold: GE's check refuses more
_AIM = 0.79  # leaves room for rounding, and for what the last TR has left behind
_MEMORY = 20  # chronaxies, after which GE's check cuts the impulse response off
_BISECTIONS = 7


@dataclass(frozen=True)
class GradientCoil:
    """`chronaxie` in seconds, `rheobase` in T/s, the effective `length` in metres, and limits."""

    chronaxie: float
    rheobase: float
    length: float
    max_gradient_mt_per_m: float
    max_slew_t_per_m_per_s: float

    @property
    def memory(self) -> float:
        """The seconds for which a change of gradient still counts."""
        return _MEMORY * self.chronaxie

    def stimulation(self, gradient: Array, raster: float) -> Array:
        """(n,): as a share of the threshold, for a `gradient` (n, n_axes) in Hz/m from rest."""
        ages = raster * np.arange(math.ceil(self.memory / raster) + 1)
        response = np.diff(ages / (self.chronaxie + ages))  # its integral over each interval
        slew = np.diff(gradient, axis=0, prepend=0) / (GAMMA * raster)
        filtered = fftconvolve(slew, response[:, None], axes=0)[: len(slew)]
        return np.linalg.norm(filtered, axis=1) * self.length / self.rheobase

    def safe_slew(self, max_gradient: float) -> float:
        """The slew rate (Hz/m/s) at which no waveform within `max_gradient` (Hz/m) is refused.

        The worst is a ramp from one extreme to the other, which over a time T stimulates as a
        lasting slew rate of T / (c + T) times its own does.
        """
        ramp = 2 * max_gradient / (_AIM * GAMMA * self.rheobase / self.length) - self.chronaxie
        return 2 * max_gradient / ramp if ramp > 0 else math.inf


# docs/pulseq.md gives the source.
GRADIENT_COILS = {
    "xrm": GradientCoil(334e-6, 23.4, 0.333, 50, 200),
    "xrmw": GradientCoil(360e-6, 20.0, 0.324, 33, 120),
    "whole": GradientCoil(370e-6, 23.7, 0.344, 23, 77),
    "zoom": GradientCoil(354e-6, 29.1, 0.309, 40, 150),
    "hrmbuhp": GradientCoil(359e-6, 26.5, 0.370, 100, 200),
    "hrmw": GradientCoil(642.4e-6, 17.9, 0.310, 70, 200),
    "magnus": GradientCoil(611e-6, 52.2, 0.324, 300, 750),
}


def fastest_slew(
    coil: GradientCoil | None, raster: float, limit: float, gradient: Callable[[float], Array]
) -> float:
    """The highest slew rate up to `limit` at which `gradient(slew)`, (n, 3) in Hz/m, passes."""

    def passes(slew: float) -> bool:
        return coil is None or coil.stimulation(gradient(slew), raster).max() <= _AIM

    if passes(limit):
        return limit
    low, high = limit / 2, limit
    while low > limit / 64 and not passes(low):
        low, high = low / 2, low
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if passes(middle) else (low, middle)
    return low


def along_z(trapezoids: Iterable[Any], raster: float) -> Array:
    """(n, 3): pypulseq's trapezoids one straight after another, in the middle of each interval."""
    parts = []
    for lobe in trapezoids:
        corners = np.cumsum([0, lobe.rise_time, lobe.flat_time, lobe.fall_time])
        times = (np.arange(round(corners[-1] / raster)) + 0.5) * raster
        parts.append(np.interp(times, corners, lobe.amplitude * np.array([0, 1, 1, 0])))
    return np.outer(np.concatenate(parts), (0, 0, 1))


def in_plane(waveform: Array) -> Array:
    """(n, 3): a complex waveform along x and y."""
    return np.column_stack([waveform.real, waveform.imag, np.zeros(waveform.size)])
