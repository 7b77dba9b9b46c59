"""Gradient waveforms that follow a k-space path within amplitude and slew limits.

Limits apply to the length of the (x, y) vector, so they hold at every rotation. Waveforms are
complex, in Hz/m, with one value for each raster interval.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from mrfcore._support.values import Array

_STEPS = 4000


def follow(path: Array, max_gradient: float, max_slew: float, raster: float) -> Array:
    """The quickest run along `path` (complex, in 1/m), from rest at its first point."""
    path = path[np.r_[True, np.diff(path) != 0]]
    along = np.r_[0, np.cumsum(np.abs(np.diff(path)))]
    curve = CubicSpline(along, path)
    s = along[-1] * np.linspace(0, 1, _STEPS) ** 2  # finest at the start, where it turns fastest
    tangent = curve(s, 1)
    curvature = np.abs((tangent.conj() * curve(s, 2)).imag) / np.abs(tangent) ** 3 + 1e-12
    steps = np.abs(np.diff(curve(s)))
    speed = np.minimum(max_gradient, np.sqrt(max_slew / curvature)).tolist()
    speed[0] = 0.0
    # Speed up from the start, then brake before each bend, with the slew that turning leaves over.
    bends, lengths = curvature.tolist(), steps.tolist()
    for order, shift in ((range(_STEPS - 1), 1), (range(_STEPS - 1, 0, -1), -1)):
        for i in order:
            spare = math.sqrt(max(max_slew**2 - (bends[i] * speed[i] ** 2) ** 2, 0))
            reachable = math.sqrt(speed[i] ** 2 + 2 * spare * lengths[min(i, i + shift)])
            speed[i + shift] = min(speed[i + shift], reachable)
    times = np.r_[0, np.cumsum(2 * steps / np.add(speed[1:], speed[:-1]))]
    edges = np.linspace(0, times[-1], math.ceil(times[-1] / raster) + 1)
    return np.diff(curve(CubicSpline(times, s)(edges))) / raster


def rewind(waveform: Array, max_gradient: float, max_slew: float, raster: float) -> Array:
    """`waveform`, then a ramp to zero, then a trapezoid back to the centre of k-space."""
    n_ramp = math.ceil(abs(waveform[-1]) / (max_slew * raster) + 0.5)
    ramp = waveform[-1] * (1 - np.arange(1, n_ramp + 1) / (n_ramp + 0.5))
    area = (waveform.sum() + ramp.sum()) * raster
    n = 2
    while True:
        distance_to_edge = np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5
        lobe = np.minimum(distance_to_edge * max_slew * raster, max_gradient)
        if lobe.sum() * raster >= abs(area):
            return np.r_[waveform, ramp, -area * lobe / (lobe.sum() * raster)]
        n += 1 + n // 100
