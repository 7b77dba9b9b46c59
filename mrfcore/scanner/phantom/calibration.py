"""What each coil receives during the calibration readouts, from their waveforms.

Each TR's pulses are stepped through Bloch's equation, for spins along the direction that they
select. The signal is then a direct sum over the points of the phantom. Two things are idealised:
no transverse magnetisation outlives its TR, and the fingerprint leaves the slice saturated.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from mrfcore._support.threads import one_thread, parallel_map
from mrfcore._support.values import Array
from mrfcore.scanner.bloch.fat import shift_hz
from mrfcore.scanner.phantom.signal import Subject
from mrfcore.scanner.pulseq.program import Program, TimedPulse
from mrfcore.scanner.pulseq.slab import path
from mrfcore.scanner.raw.sampling import distinct_interleaves

_STEP = 5e-6
_REACH = 1.3  # slice thicknesses to each side of a slice's centre, within which spins count
_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class _Spins:
    """One entry for each compartment in each point. `place` (n, 2) is in metres."""

    place: Array
    b1: Array
    frequency: Array
    t1: Array
    t2: Array
    seen: Array

    @classmethod
    def of(cls, subject: Subject, field_of_view: float) -> "_Spins":
        size, columns = len(subject.b0), []
        for part in subject.compartments:
            mask = part.fraction > 0
            frequency = subject.b0 + shift_hz(part.ppm, subject.field_strength)
            images = subject.b1, frequency, part.t1, part.t2
            place = (np.argwhere(mask) / size - 0.5) * field_of_view
            seen = (subject.coils[:, mask] * (part.fraction * part.m0)[mask]).T
            columns.append([place, *(np.broadcast_to(x, mask.shape)[mask] for x in images), seen])
        return cls(*map(np.concatenate, zip(*columns, strict=True)))


def calibration_samples(
    program: Program, k: list[Array], fine: Subject, coarse: Subject, field_of_view: float
) -> list[Array]:
    """(n_coils, n_samples) for each readout, whose played `k` is (n_samples, 3) in 1/m.

    Slices within the plane are summed over the `fine` grid, and images over the `coarse` one.
    """
    samples: dict[int, Array] = {}
    paths = [(readout[:, 0] + 1j * readout[:, 1]) * field_of_view for readout in k]
    interleaves, which = distinct_interleaves(paths, 0.005)
    for subject, thin in ((coarse, False), (fine, True)):
        spins, groups = _Spins.of(subject, field_of_view), defaultdict(list)
        for i, is_thin, members, transverse in _transverse(program, spins):
            if is_thin == thin:
                groups[which[i], members.tobytes()].append((i, members, transverse))

        def receive(key: tuple, spins: _Spins = spins, groups: dict = groups) -> None:
            indices, (members, *_), transverse = zip(*groups[key], strict=True)
            adc = program.readouts[indices[0]].adc
            times = np.arange(adc.n_samples) * adc.dwell
            sums = _sum(spins, members, interleaves[key[0]] / field_of_view, times, transverse)
            for i, y in zip(indices, sums, strict=True):
                samples[i] = y * np.exp(1j * program.readouts[i].adc.receiver_phases).astype("c8")

        with one_thread():
            parallel_map(receive, list(groups))
    scale = (len(fine.b0) / len(coarse.b0)) ** 2  # a coarse point stands for more tissue
    return [samples[i] * (1 if _is_thin(program, i) else scale) for i in range(len(k))]


def _sum(spins: _Spins, members: Array, k: Array, times: Array, transverse: tuple) -> Array:
    """(n_readouts, n_coils, n_samples), from the magnetisation of `members` at the first sample."""
    n_coils = spins.seen.shape[1]
    total = np.zeros((len(k), len(transverse) * n_coils), np.complex64)
    at = np.column_stack([k.real, k.imag, times]).astype(np.float32)
    for first in range(0, len(members), _CHUNK):
        some = members[first : first + _CHUNK]
        angles = at @ (-2 * np.pi * np.c_[spins.place[some], spins.frequency[some]]).T.astype("f4")
        decay = np.exp(np.outer(at[:, 2], (-1 / spins.t2[some]).astype(np.float32)))
        waves = np.empty(angles.shape, np.complex64)
        waves.real, waves.imag = decay * np.cos(angles), decay * np.sin(angles)
        amounts = [m[first : first + _CHUNK, None] * spins.seen[some] for m in transverse]
        total += waves @ np.hstack(amounts).astype(np.complex64)
    return total.T.reshape(len(transverse), n_coils, -1)


def _pulses(program: Program, readout: int) -> tuple[TimedPulse, ...]:
    """Those of a readout's TR, of which the first is the excitation."""
    first = program.readouts[readout - 1].last_pulse + 1 if readout else 0
    return program.pulses[first : program.readouts[readout].last_pulse + 1]


def _is_thin(program: Program, readout: int) -> bool:
    return bool(path(_pulses(program, readout)[0])[:, :2].any())


def _transverse(program: Program, spins: _Spins) -> Iterator[tuple[int, bool, Array, Array]]:
    """For each readout: whether its slice is thin, the spins in it, and their Mx + i My at the
    first sample, less the phase of the gradients.
    """
    mz, since, known = np.zeros(len(spins.t1)), np.zeros(len(spins.t1)), {}
    for i, readout in enumerate(program.readouts):
        pulses = _pulses(program, i)
        start = pulses[0].time
        key = tuple(
            (p.pulse.envelope, p.pulse.amplitude, p.pulse.frequency, p.gradients) for p in pulses
        )
        if key not in known:
            known[key] = _excited(program, pulses, spins)
        members, tipped, left = known[key]
        before = 1 + (mz[members] - 1) * np.exp((since[members] - start) / spins.t1[members])
        mz[members], since[members] = before * left, start
        wait = program.starts[readout.block] + readout.adc.times[0] - start
        rate = 2j * np.pi * spins.frequency[members] + 1 / spins.t2[members]
        turn = np.exp(-rate * wait - 1j * pulses[0].pulse.phase)
        yield i, _is_thin(program, i), members, before * tipped * turn


def _excited(
    program: Program, pulses: tuple[TimedPulse, ...], spins: _Spins
) -> tuple[Array, Array, Array]:
    """The spins that the pulses reach, and the Mx + i My and Mz that they make of Mz = 1."""
    sweep, envelope = path(pulses[0]), pulses[0].pulse.envelope
    gradient = (sweep[-1] - sweep[0]) / np.ptp(envelope.times)
    normal = gradient / np.linalg.norm(gradient)
    centre = pulses[0].pulse.frequency / (gradient @ normal)
    thickness = np.abs(envelope.samples).max() / abs(envelope.area) / (gradient @ normal)
    offsets = thickness * np.linspace(-_REACH, _REACH, 66)
    b1 = np.linspace(spins.b1.min() - 0.01, spins.b1.max() + 0.01, 12)
    hz = np.linspace(spins.frequency.min() - 1, spins.frequency.max() + 1, 7)
    grid = np.meshgrid(centre + offsets, b1, hz, indexing="ij")
    tables = _rotated(program, pulses, normal, *grid)
    if normal[:2].any():
        along = spins.place @ normal[:2] - centre
        members = np.flatnonzero(np.abs(along) < offsets[-1])
        points = along[members], spins.b1[members], spins.frequency[members]
        tipped, left = (RegularGridInterpolator((offsets, b1, hz), t)(points) for t in tables)
        return members, tipped, left
    means = tables[0].mean(axis=0) * 2 * _REACH, tables[1][np.abs(offsets) < thickness / 2].mean(0)
    tipped, left = (
        RegularGridInterpolator((b1, hz), m)((spins.b1, spins.frequency)) for m in means
    )
    return np.arange(len(spins.b1)), tipped, left


def _rotated(
    program: Program, pulses: tuple[TimedPulse, ...], normal: Array, x: Array, b1: Array, hz: Array
) -> tuple[Array, Array]:
    """By Cayley-Klein parameters, in the frame that precesses from the excitation's centre on."""
    a, b = np.ones(x.shape, np.complex64), np.zeros(x.shape, np.complex64)
    x, b1, hz = x[:, :1, :1], b1[:1, :, :1], hz[:1, :1]
    for rf in pulses:
        envelope = rf.pulse.envelope
        turns = (rf.moment - pulses[0].moment + path(rf)) @ normal
        times = program.starts[rf.block] + envelope.times - pulses[0].time
        field = (rf.pulse.waveform() * np.exp(-1j * pulses[0].pulse.phase)).conj()
        every = max(round(_STEP / envelope.raster), 1)
        for s in range(every // 2, field.size, every):
            half = np.pi * every * envelope.raster * abs(field[s]) * b1
            axis = np.exp(1j * np.angle(field[s]) + 2j * np.pi * turns[s] * x)
            axis = (axis * np.exp(2j * np.pi * times[s] * hz)).astype(np.complex64)
            cos, sin = np.cos(half).astype("f4"), (1j * np.sin(half)).astype("c8") * axis
            a, b = cos * a - sin.conj() * b, sin * a + cos * b
    return 2 * a.conj() * b, np.abs(a) ** 2 - np.abs(b) ** 2
