"""A program as a schedule: its excitations, and its preparations by name."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mrfcore.scanner.program import Played, Program
from mrfcore.scanner.slab import path
from mrfcore.values import Array

_OFF_RESONANCE = 50.0  # Hz


@dataclass(frozen=True)
class Preparation:
    """Pulses that no readout follows, and the `time` of the first one's centre, in seconds.

    `name` is "inversion", "T2 preparation", "fat saturation", "off-resonant saturation",
    "saturation", "refocusing" or "preparation".
    """

    name: str
    time: float


@dataclass(frozen=True, eq=False)
class Schedule:
    """One value for each excitation, dummies included, in radians and seconds.

    `rf_phase` is relative to the receiver, and `time` is that of the pulse's centre. `te` runs to
    the k-space centre of its first readout, and is NaN where `n_readouts` is 0. `frequency` is the
    pulse's offset in Hz, which differs between slices.
    """

    flip_angle: Array
    rf_phase: Array
    time: Array
    te: Array
    n_readouts: Array
    frequency: Array
    preparations: tuple[Preparation, ...]


def schedule(program: Program) -> Schedule:
    """Tell the excitations from the preparations by what they do, as a 1.4 file does not say."""
    pulses = program.pulses
    first = {readout.excitation: readout for readout in reversed(program.readouts)}
    counts = np.bincount([r.excitation for r in program.readouts], minlength=len(pulses))
    shapes = {(pulses[i].pulse.envelope, pulses[i].gradients) for i in first}
    largest = max((pulses[i].pulse.flip_angle for i in first), default=0.0)

    def excites(i: int) -> bool:
        pulse = pulses[i].pulse
        if i in first or (pulse.envelope, pulses[i].gradients) not in shapes:
            return i in first or (pulse.use == "e" and _selects(pulses[i]) and _is_small(pulses[i]))
        return pulse.use in "eu" and (_is_small(pulses[i]) or pulse.flip_angle <= largest)

    rows, preparations = [], []
    for is_excitation, group in groupby(range(len(pulses)), excites):
        if not is_excitation:
            preparations += _name([pulses[i] for i in group])
            continue
        for i in group:
            played, readout = pulses[i], first.get(i)
            pulse, envelope = played.pulse, played.pulse.envelope
            phase = pulse.phase + np.angle(pulse.amplitude * envelope.area)
            phase += 2 * np.pi * pulse.frequency * (envelope.centre - envelope.start)
            phase -= readout.adc.receiver_phase(readout.centre) if readout else 0
            te = readout.time - played.time if readout else np.nan
            wrapped = np.angle(np.exp(1j * phase))
            rows.append((pulse.flip_angle, wrapped, played.time, te, counts[i], pulse.frequency))
    flip, phases, times, tes, n_readouts, offsets = np.array(rows).reshape(-1, 6).T
    return Schedule(flip, phases, times, tes, n_readouts.astype(int), offsets, tuple(preparations))


def _selects(played: Played) -> bool:
    return bool(np.abs(path(played)).max() > 1)


def _is_small(played: Played) -> bool:
    return played.pulse.flip_angle < np.radians(85)


def _mz_after(played: Played) -> float:
    """What the pulse leaves of Mz = 1, at its own frequency and without relaxation."""
    envelope = played.pulse.envelope
    edges = np.arange(0, envelope.samples.size, envelope.samples.size // 2000 + 1)
    halves = np.pi * played.pulse.amplitude * envelope.raster * envelope.samples
    a, b = 1 + 0j, 0j
    for half in np.add.reduceat(halves, edges):
        cos, sin = np.cos(abs(half)), 1j * half * np.sinc(abs(half) / np.pi)
        a, b = cos * a - sin.conjugate() * b, sin * a + cos * b
    return abs(a) ** 2 - abs(b) ** 2


def _name(group: list[Played]) -> list[Preparation]:
    """A tip down and a tip back, with no crusher after the first, make a T2 preparation."""
    found, i = [], 0
    mz = [_mz_after(played) for played in group]
    while i < len(group):
        played, name = group[i], "preparation"
        offset = 0.0 if _selects(played) else played.pulse.frequency
        back = next((j for j in range(i + 1, len(group)) if abs(mz[j]) < 0.7), None)
        if abs(offset) > _OFF_RESONANCE:
            name = "fat saturation" if -1200 < offset < 0 else "off-resonant saturation"
        elif played.refocuses:
            name = "refocusing"
        elif mz[i] < -0.7 or played.pulse.use == "i":
            name = "inversion"
        elif abs(mz[i]) < 0.7 and back is not None and _refocused(group[i : back + 1], mz[i:back]):
            name, i = "T2 preparation", back
        elif abs(mz[i]) < 0.7 or played.pulse.use == "s":
            name = "saturation"
        found.append(Preparation(name, float(played.time)))
        i += 1
    return found


def _refocused(pulses: list[Played], mz: list[float]) -> bool:
    """Whether what the first pulse tips down is in phase at the last."""
    k = np.zeros(3)
    for before, after, left in zip(pulses, pulses[1:], mz, strict=False):
        k = (-k if left < -0.7 else k) + after.moment - before.moment
    return bool(np.linalg.norm(k) < 20) and pulses[-1].pulse.frequency == pulses[0].pulse.frequency
