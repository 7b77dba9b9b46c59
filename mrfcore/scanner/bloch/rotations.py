"""What an RF pulse does at each position and amplitude, as tables of quaternions.

The rotations are in the frame that precesses with each spin, and leave out relaxation. So one table
serves every tissue, and is smooth enough in position and amplitude to be interpolated.
"""

import math
from dataclasses import dataclass

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array
from mrfcore.scanner.bloch.semisolid import saturation
from mrfcore.scanner.pulseq.program import TimedPulse
from mrfcore.scanner.pulseq.slab import path

MAX_ROTATIONS = 20_000_000
_LARGE_FLIP = np.radians(35)
_LONGEST_STEP = 10e-6
_STEP_TURNS = 0.05  # of precession in one step, at the edge of the slab
_NODE_ANGLE = 0.25  # radians of nutation between the amplitudes of a table


@dataclass(frozen=True, eq=False)
class Piece:
    """A part of a pulse, which acts at once, `delay` seconds after the pulse's centre.

    `table` is (n_amplitudes, 4, n_positions). Row i is for `lowest + i * step` Hz. At an amplitude
    of a Hz, the piece leaves exp(-`saturation` a^2) of a semisolid pool.
    """

    delay: float
    lowest: float
    step: float
    table: Array
    saturation: float


def is_large(rf: TimedPulse) -> bool:
    """Whether a pulse is cut at its centre even for long T2.

    It turns spins far enough for relaxation on the way to shift the steady state by 0.3%.
    """
    return rf.pulse.flip_angle > _LARGE_FLIP


class Steps:
    """A pulse at an amplitude of 1 Hz, in steps short enough to count as hard pulses.

    `centre` is the position of the slice along `normal`, and `offsets` are from there, in metres.
    The spins are `off_resonance` Hz from the scanner's frequency.
    """

    def __init__(
        self, rf: TimedPulse, normal: Array, centre: float, offsets: Array, off_resonance: float
    ) -> None:
        envelope, k = rf.pulse.envelope, path(rf) @ normal
        turns = k * centre - rf.pulse.frequency * (envelope.times - envelope.start)
        turns += off_resonance * (envelope.times - envelope.centre)
        angles = 2 * np.pi * envelope.raster * envelope.samples.conj() * np.exp(2j * np.pi * turns)
        fastest = np.abs(np.diff(k)).max(initial=0) * np.abs(offsets).max() + 1e-12
        n = max(int(min(_LONGEST_STEP / envelope.raster + 1e-6, _STEP_TURNS / fastest)), 1)
        edges = np.arange(0, k.size, n)
        counts = np.diff(np.r_[edges, k.size])
        self._angles = np.add.reduceat(angles, edges)
        field = angles / (2 * np.pi * envelope.raster)
        self._saturation = np.add.reduceat(saturation(field, envelope.raster), edges)
        self._k = np.add.reduceat(k, edges) / counts
        self._delays = np.add.reduceat(envelope.times, edges) / counts - envelope.centre
        self._offsets, self._selective = offsets, bool(k.any())
        self._halved = is_large(rf)
        self._starts = np.empty(0)
        self._pieces: list[Piece] = []

    def pieces(self, longest: float, low: float, high: float) -> list[Piece]:
        """The pulse cut so that relaxation can act every `longest` seconds while the RF is strong.

        The tables cover amplitudes from `low` to `high` Hz, which must be the same in every call.
        """
        sizes = np.abs(self._angles)
        energy = np.cumsum(sizes**2)
        share = 0.03
        if sizes.sum() * max(-low, high) > 3 * np.pi:  # adiabatic, or a spin lock
            longest, share = min(longest, 2e-4), 1e-4
        strong = np.searchsorted(energy, energy[-1] * np.array([share, 1 - share]))
        spans = np.clip(self._delays, *self._delays[strong]) / longest
        groups = np.floor(spans) if self._halved else np.rint(spans)
        starts = np.r_[0, np.flatnonzero(np.diff(groups)) + 1]
        if not np.array_equal(starts, self._starts):
            n_rows = 4 * starts.size + (high - low) * sizes.sum() / _NODE_ANGLE
            check_limit(
                "rotations in one pulse's table", n_rows * self._offsets.size, MAX_ROTATIONS
            )
            parts = np.split(np.arange(sizes.size), starts[1:])
            self._starts, self._pieces = starts, [self._piece(part, low, high) for part in parts]
        return self._pieces

    def _piece(self, part: Array, low: float, high: float) -> Piece:
        angles, delays = self._angles[part], self._delays[part]
        sizes = np.abs(angles) + 1e-30
        step = min(_NODE_ANGLE / sizes.sum(), 1e4)
        amplitudes = low + step * np.arange(-1, int((high - low) / step) + 3)
        offsets = self._offsets if self._selective else self._offsets[:1]
        table = _quaternions(angles, self._k[part], amplitudes, offsets).astype(np.float32)
        table = np.broadcast_to(table, (*table.shape[:2], self._offsets.size))
        delay = float(sizes @ delays / sizes.sum())
        return Piece(delay, amplitudes[0], step, table, self._saturation[part].sum())


@compiled(fastmath=True)
def _quaternions(angles: Array, k: Array, amplitudes: Array, offsets: Array) -> Array:
    """The product of left-handed turns about the axes `angles` exp(2 pi i k offset)."""
    n = offsets.size
    q = np.zeros((amplitudes.size, 4, n))
    q[:, 0] = 1
    axis_x, axis_y = np.empty(n), np.empty(n)
    spacing = offsets[1] - offsets[0] if n > 1 else 0.0
    for s in range(angles.size):
        size = abs(angles[s])
        if size == 0:
            continue
        axis = angles[s] / size * np.exp(2j * np.pi * k[s] * offsets[0])
        turn = np.exp(2j * np.pi * k[s] * spacing)
        for j in range(n):
            axis_x[j], axis_y[j] = axis.real, axis.imag
            axis *= turn
        for a in range(amplitudes.size):
            cos, sin = math.cos(size * amplitudes[a] / 2), -math.sin(size * amplitudes[a] / 2)
            w, x, y, z = q[a, 0], q[a, 1], q[a, 2], q[a, 3]
            for j in range(n):
                u, v = sin * axis_x[j], sin * axis_y[j]
                w[j], x[j], y[j], z[j] = (
                    cos * w[j] - u * x[j] - v * y[j],
                    cos * x[j] + u * w[j] + v * z[j],
                    cos * y[j] + v * w[j] - u * z[j],
                    cos * z[j] + u * y[j] - v * x[j],
                )
    return q
