"""A program as a schedule: its excitations, and its preparations by name."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.program import Program, TimedPulse
from mrfcore.scanner.pulseq.slab import path

_OFF_RESONANCE = 50.0  # Hz
_IN_PHASE = 20.0  # 1/m
_SHORTEST_T2_PREPARATION = 5e-3


@dataclass(frozen=True)
class Preparation:
    """Pulses that no readout follows, and the `time` of the first one's centre, in seconds.

    `name` is "inversion", "T2 preparation", "spin lock", "saturation", "fat saturation",
    "off-resonant saturation", "refocusing" or "preparation".
    """

    name: str
    time: float


@dataclass(frozen=True, eq=False)
class Schedule:
    """One value for each excitation, dummies included, in radians and seconds.

    `rf_phase` and `time` are those at the pulse's centre. `n_readouts` counts its readouts of image
    data, which navigators are not. `te` and `receiver_phase` are those at the k-space centre of
    the first of them, and NaN and 0 without one. `frequency` is the pulse's offset in Hz, which
    differs between slices.
    """

    flip_angle: Array
    rf_phase: Array
    time: Array
    te: Array
    n_readouts: Array
    frequency: Array
    receiver_phase: Array
    preparations: tuple[Preparation, ...]


def schedule(program: Program) -> Schedule:
    """Tell the excitations from the preparations by what they do, as a 1.4 file does not say."""
    pulses = program.pulses
    imaging = [program.readouts[i] for i in program.imaging]
    first = {readout.excitation: readout for readout in reversed(imaging)}
    counts = np.bincount([readout.excitation for readout in imaging], minlength=len(pulses))
    read = {readout.excitation for readout in program.readouts}
    slots = {_slot(pulses[i]) for i in read}
    largest = max((pulses[i].pulse.flip_angle for i in read), default=0.0)

    def excites(i: int) -> bool:
        """A pulse that is not read is a dummy if it is like those that are."""
        pulse = pulses[i].pulse
        gentle = pulse.flip_angle < np.radians(85) or pulse.flip_angle <= largest
        alike = _slot(pulses[i]) in slots or (pulse.use == "e" and _selects(pulses[i]))
        return i in read or (pulse.use in "eu" and gentle and alike and not pulses[i].refocuses)

    rows, preparations = [], []
    for is_excitation, group in groupby(range(len(pulses)), excites):
        if not is_excitation:
            preparations += _name([pulses[i] for i in group])
            continue
        for i in group:
            rf, readout = pulses[i], first.get(i)
            pulse, phase = rf.pulse, rf.pulse.centre_phase
            receiver = readout.adc.receiver_phase(readout.centre) if readout else 0
            te = readout.time - rf.time if readout else np.nan
            rows.append(
                (pulse.flip_angle, phase, rf.time, te, counts[i], pulse.frequency, receiver)
            )
    flip, phases, times, tes, n, offsets, receivers = np.array(rows).reshape(-1, 7).T
    columns = flip, _wrapped(phases), times, tes, n.astype(int), offsets, _wrapped(receivers)
    return Schedule(*columns, tuple(preparations))


def _wrapped(phases: Array) -> Array:
    return np.angle(np.exp(1j * phases))


def _selects(rf: TimedPulse) -> bool:
    return bool(np.abs(path(rf)).max() > 1)


def _slot(rf: TimedPulse) -> tuple:
    return rf.gradients, rf.pulse.envelope.samples.size, rf.pulse.frequency


def _mz_after(rf: TimedPulse) -> float:
    """What the pulse leaves of Mz = 1, at its own frequency and without relaxation."""
    envelope = rf.pulse.on_resonance
    edges = np.arange(0, envelope.samples.size, envelope.samples.size // 2000 + 1)
    halves = np.pi * rf.pulse.amplitude * envelope.raster * envelope.samples
    a, b = 1 + 0j, 0j
    for half in np.add.reduceat(halves, edges):
        cos, sin = np.cos(abs(half)), 1j * half * np.sinc(abs(half) / np.pi)
        a, b = cos * a - sin.conjugate() * b, sin * a + cos * b
    return abs(a) ** 2 - abs(b) ** 2


def _name(group: list[TimedPulse]) -> list[Preparation]:
    found, start = [], 0
    mz = [_mz_after(rf) for rf in group]
    while start < len(group):
        rf, end = group[start], start + 1
        offset = 0.0 if _selects(rf) else rf.pulse.frequency
        if abs(offset) > _OFF_RESONANCE:
            name = "fat saturation" if -1200 < offset < 0 else "off-resonant saturation"
        elif rf.refocuses:
            name = "refocusing"
        elif mz[start] < -0.7 or rf.pulse.use == "i":
            name = "inversion"
        elif (end := start + _n_in_phase(group[start:], mz[start:])) > start + 1:
            name = _name_module(group[start:end]) if abs(mz[start]) < 0.7 else "preparation"
        else:
            name = "saturation" if mz[start] < 0.7 or rf.pulse.use == "s" else "preparation"
        found.append(Preparation(name, float(rf.time)))
        start = end
    return found


def _n_in_phase(pulses: list[TimedPulse], mz: list[float]) -> int:
    """How many pulses act together, as what the first tips down has not yet been crushed."""
    k, count = np.zeros(3), 1
    for i in range(1, len(pulses)):
        k = (-k if mz[i - 1] < -0.7 else k) + pulses[i].moment - pulses[i - 1].moment
        if np.linalg.norm(k) < _IN_PHASE:
            count = i + 1
        elif mz[i] >= -0.7:
            break
    return count


def _name_module(pulses: list[TimedPulse]) -> str:
    """By what fills the time between tipping down and tipping back."""
    duration = pulses[-1].time - pulses[0].time
    if duration < _SHORTEST_T2_PREPARATION:
        return "preparation"
    envelopes = [rf.pulse.envelope for rf in pulses[1:-1]]
    steady = sum(np.sum(abs(e.samples) > 0.95 * abs(e.samples).max()) * e.raster for e in envelopes)
    return "spin lock" if steady > duration / 2 else "T2 preparation"
