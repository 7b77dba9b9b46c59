"""The tissue that a program is simulated on: uniform, and much wider than a voxel or the slice.

Across the slice, spins sit at their true positions and feel every gradient. In the plane there is
no position: a moment there either is rewound, or spoils completely until an equal one undoes it.
"""

from dataclasses import dataclass

import numpy as np

from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.program import Program, TimedPulse

MAX_SLICES = 128
_STILL = 0.05  # 1/m: a pulse during which k moves less than this selects nothing
_TAPER = 0.5  # slice thicknesses over which the tissue fades out, so that it has no edge to echo


@dataclass(frozen=True, eq=False)
class Slab:
    """The geometry of a program, in metres and 1/m.

    `normal` is the direction of the slice gradient, or zero if the excitation is not selective.
    Spins reach `half_width` to each side of a slice's centre, which `centres` gives for each
    readout. `span` is the furthest that k moves from the centre of any pulse while it plays.
    `in_plane` is the moment at each pulse, (n_pulses, 3), and `echoes` that which each readout
    sees, (n_readouts, 3), both without their part along `normal`.
    """

    normal: Array
    thickness: float
    half_width: float
    span: float
    centres: Array
    in_plane: Array
    echoes: Array

    def spins(self, n: int) -> tuple[Array, Array]:
        """Offsets of `n` spins from the slice's centre, and their shares of the signal."""
        offsets = self.half_width * ((2 * np.arange(n) + 1) / n - 1)
        if not self.normal.any():
            shares = np.cos(np.pi / 2 * offsets / self.half_width) ** 4
            return offsets, shares / shares.sum()
        inside = np.minimum((self.half_width - np.abs(offsets)) / (_TAPER * self.thickness), 1)
        return offsets, np.sin(np.pi / 2 * inside) ** 2 * 2 * self.half_width / (n * self.thickness)


def path(rf: TimedPulse) -> Array:
    """(n_samples, 3): k during a pulse, from its centre."""
    envelope = rf.pulse.envelope
    return rf.gradients.moment(envelope.times) - rf.gradients.moment(envelope.centre)


def kind(rf: TimedPulse) -> tuple:
    """Equal for pulses that differ only in amplitude and phase."""
    return rf.pulse.envelope, rf.gradients, rf.pulse.frequency


def find_slab(program: Program) -> Slab:
    """Raises ValueError, naming the cause, if a tissue's signal cannot be modelled."""
    if not program.readouts:
        raise ValueError(f"{program.name} has no readout after an RF pulse: it gives no signal")
    excitations = [program.pulses[readout.excitation] for readout in program.readouts]
    main = max(excitations, key=lambda rf: rf.pulse.flip_angle)
    sweep = path(main)
    furthest = sweep[np.linalg.norm(sweep, axis=1).argmax()]
    selective = np.linalg.norm(furthest) > _STILL
    normal = furthest / np.linalg.norm(furthest) if selective else np.zeros(3)
    normal *= np.sign(normal[np.abs(normal).argmax()])
    span = 0.0
    for rf in {kind(rf): rf for rf in program.pulses}.values():
        along = (sweep := path(rf)) @ normal
        span = max(span, np.abs(along).max())
        if np.abs(sweep - np.outer(along, normal)).max() > _STILL + 1e-4 * span:
            raise ValueError(
                f"{program.name} cannot be simulated: the pulse in block {rf.block + 1} selects "
                "along another direction than the slice, as a saturation band or a 2D pulse does"
            )
    thickness = half_width = (program.field_of_view or (1.0,))[-1]
    centres = np.zeros(len(excitations))
    if selective:
        thickness, half_width = _widths(program, main, normal)
        places = {k: _centre(p, normal) for k, p in {kind(p): p for p in excitations}.items()}
        centres = np.array([places[kind(rf)] for rf in excitations])
        check_limit("slices", np.unique(centres).size, MAX_SLICES)
        across = [readout.k[readout.centre] @ normal for readout in program.readouts]
        if np.subtract(*np.percentile(across, [95, 5])) * thickness > 0.5:
            raise ValueError(
                f"{program.name} cannot be simulated: its readouts are encoded across the "
                "slice, as in a 3D slab, where each partition would need its own dictionary"
            )
    return Slab(normal, thickness, half_width, span, centres, *_in_plane(program, normal))


def _centre(rf: TimedPulse, normal: Array) -> float:
    """Where the pulse's frequency offset or phase puts its slice."""
    if rf.pulse.position is not None:
        return round(float(rf.pulse.position @ normal), 6)
    around = rf.pulse.envelope.centre + np.array([-1e-6, 1e-6])
    gradient = np.diff(rf.gradients.moment(around) @ normal)[0] / 2e-6
    return round(rf.pulse.frequency / gradient, 6) if abs(gradient) > 1 else 0.0


def _widths(program: Program, rf: TimedPulse, normal: Array) -> tuple[float, float]:
    """The nominal thickness and the half width of the slab, from the small-tip profile."""
    every = slice(None, None, rf.pulse.envelope.samples.size // 1000 + 1)
    k, samples = (path(rf) @ normal)[every], rf.pulse.on_resonance.samples[every]
    offsets = np.linspace(-40, 40, 1601) / np.ptp(k)
    offsets = offsets[np.abs(offsets) * np.abs(np.diff(k)).max() < 0.5]
    profile = np.abs(np.exp(2j * np.pi * np.outer(offsets, k)) @ samples.conj())
    bright = np.flatnonzero(profile >= profile.max() / 2)
    if np.diff(bright).max(initial=1) > 1 and np.ptp(bright) > 1.5 * bright.size:
        raise ValueError(f"{program.name} cannot be simulated: it excites several slices at once")
    measured = bright.size * 0.05 / np.ptp(k)
    stated = *program.numbers("SliceThickness")[:1], *(program.field_of_view or ())[2:]
    thickness = next((value for value in stated if 0.6 < value / measured < 1.4), measured)
    shift = np.abs(offsets[bright].mean())
    reach = np.abs(offsets[profile >= 0.02 * profile.max()]).max()
    return thickness, np.clip(reach, 0.75 * thickness, shift + 3 * thickness) + _TAPER * thickness


def _in_plane(program: Program, normal: Array) -> tuple[Array, Array]:
    """Moments that differ by less than half a turn across the field of view are made equal."""
    tolerance = 0.5 / max((program.field_of_view or (0.3, 0.3))[:2])
    moments = np.array([rf.moment for rf in program.pulses])
    gaps = np.diff(moments - np.outer(moments @ normal, normal), axis=0)
    read = np.unique([readout.last_pulse for readout in program.readouts])
    train = gaps[read[:-1][np.diff(read) == 1]]
    if len(train) > 3:
        stray = np.linalg.norm(train - np.median(train, axis=0), axis=1) > 2 * tolerance
        if stray.mean() > 0.25:
            raise ValueError(
                f"{program.name} cannot be simulated: its in-plane gradients are not rewound "
                "to the same moment in each TR, so a tissue's signal depends on where it lies"
            )
        gaps[read[:-1][np.diff(read) == 1][~stray]] = np.median(train, axis=0)
    for values in gaps.T:
        known = np.zeros(1)
        for value in dict.fromkeys(values.tolist()):
            nearest = known[np.abs(known - value).argmin()]
            if abs(nearest - value) <= tolerance:
                values[values == value] = nearest
            elif known.size < 6000:
                known = np.r_[known, value * np.array([1, -1, 2, -2, 0.5, -0.5])]
    at_pulses = np.cumsum(np.r_[np.zeros((1, 3)), gaps], axis=0)
    origins = at_pulses.copy()
    for i, rf in enumerate(program.pulses):
        if rf.refocuses:
            origins[i] = 2 * at_pulses[i] - origins[i - 1]
    return at_pulses, origins[[readout.last_pulse for readout in program.readouts]]
