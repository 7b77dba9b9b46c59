"""The reference Bloch simulator: the equation, stepped through the waveforms of each block.

It keeps every spin in the ordinary rotating frame, at a real position. The conventions are those
of `fast`.
"""

import math

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.values import Array, check_number
from mrfcore.scanner.bloch.isochromats import count_spins
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.pulseq.events import Block
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.slab import Slab, find_slab


def simulate_reference(
    program: Program,
    tissues: TissueParameters,
    *,
    step: float = 10e-6,
    spins: tuple[Array, Array] | None = None,
) -> Array:
    """The same as `simulate_fast`, with RF in steps of `step` seconds: complex (n_atoms,
    n_readouts).

    `spins` are positions (n, 3) in metres from the slice's centre, and their shares (n,) of the
    signal. By default they fill the slab, and scatter in the plane if anything spoils there.
    """
    check_number("the step", step, 0, above=True)
    slab, out = find_slab(program), np.zeros((len(tissues), program.n_readouts), np.complex128)
    for i, signals in enumerate(out):
        atom = tissues[i]
        positions, shares = spins or _spins(program, slab, atom.t2.item())
        for centre in np.unique(slab.centres):
            here = positions + centre * slab.normal
            found = _simulate(program, here, shares, slab.normal, atom, step)
            signals[slab.centres == centre] = found[slab.centres == centre]
    return out


def _spins(program: Program, slab: Slab, t2: float) -> tuple[Array, Array]:
    from scipy.stats import norm, qmc

    n = max(2 * count_spins(program, slab, t2), 256)
    gaps = np.linalg.norm(np.diff(slab.in_plane, axis=0), axis=1)
    if not gaps.any():
        offsets, shares = slab.spins(n)
        return np.outer(offsets, slab.normal), shares
    offsets, shares = slab.spins(n := 2 ** math.ceil(math.log2(16 * n)))
    points = qmc.Sobol(4, rng=0).random(n)
    scatter = norm.ppf(points[points[:, 0].argsort(), 1:]) * 0.6 / gaps[gaps > 0].min()
    return scatter + np.outer(offsets - scatter @ slab.normal, slab.normal), shares


def _simulate(
    program: Program,
    positions: Array,
    shares: Array,
    normal: Array,
    atom: TissueParameters,
    step: float,
) -> Array:
    t1, t2, b1 = atom.t1.item(), atom.t2.item(), atom.b1.item()
    m = np.tile([0.0, 0.0, 1.0], (len(positions), 1))
    readouts, signals = {readout.block: readout for readout in program.readouts}, []
    for i, block in enumerate(program.blocks):
        times, rf = _steps(block, step)
        if readout := readouts.get(i):
            times, rf = np.r_[times, readout.adc.times[readout.centre]], np.r_[rf, 0]
        moments = np.diff(block.gradients.moment(times), axis=0)
        _advance(m, positions, b1 * rf.conj(), moments, np.diff(times), t1, t2)
        if readout:
            # A reconstruction undoes the encoding within the plane, and not that across it.
            k = readout.k[readout.centre]
            turns = positions @ (k - (k @ normal) * normal)
            phases = 2 * np.pi * turns + readout.adc.receiver_phase(readout.centre)
            signals.append(shares @ ((m[:, 0] + 1j * m[:, 1]) * np.exp(1j * phases)))
        rest = np.array([times[-1], block.duration])
        moments = np.diff(block.gradients.moment(rest), axis=0)
        _advance(m, positions, np.zeros(1, complex), moments, np.diff(rest), t1, t2)
    return np.array(signals)


def _steps(block: Block, step: float) -> tuple[Array, Array]:
    """The edges of the steps up to the end of the RF, and the RF's area in each, in turns."""
    if block.pulse is None:
        return np.zeros(1), np.zeros(0, complex)
    envelope = block.pulse.envelope
    step = min(step, 0.01 / max(abs(block.pulse.frequency), 1))  # or steps blunt an offset pulse
    starts = np.arange(0, envelope.samples.size, max(round(step / envelope.raster), 1))
    areas = np.add.reduceat(block.pulse.waveform(), starts) * envelope.raster
    return np.r_[0, envelope.start + starts * envelope.raster, envelope.end], np.r_[0, areas]


@compiled(fastmath=True)
def _advance(
    m: Array, positions: Array, rf: Array, moments: Array, durations: Array, t1: float, t2: float
) -> None:
    """In each step: relax for half of it, turn left-handedly about the field, and relax again."""
    for s in range(durations.size):
        e1, e2 = math.exp(-durations[s] / (2 * t1)), math.exp(-durations[s] / (2 * t2))
        kx, ky, kz = moments[s]
        for j in range(len(m)):
            x, y, z = e2 * m[j, 0], e2 * m[j, 1], 1 + e1 * (m[j, 2] - 1)
            u, v = rf[s].real, rf[s].imag
            w = kx * positions[j, 0] + ky * positions[j, 1] + kz * positions[j, 2]
            turns = math.sqrt(u * u + v * v + w * w)
            if turns > 1e-15:
                u, v, w = u / turns, v / turns, w / turns
                cos, sin = math.cos(2 * math.pi * turns), math.sin(2 * math.pi * turns)
                along = (1 - cos) * (u * x + v * y + w * z)
                x, y, z = (
                    cos * x + sin * (y * w - z * v) + along * u,
                    cos * y + sin * (z * u - x * w) + along * v,
                    cos * z + sin * (x * v - y * u) + along * w,
                )
            m[j, 0], m[j, 1], m[j, 2] = e2 * x, e2 * y, 1 + e1 * (z - 1)
