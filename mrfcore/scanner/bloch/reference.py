"""The reference Bloch simulator: the equation, stepped through the waveforms of each block.

It keeps every spin in the ordinary rotating frame, at a real position, and diffusion is a random
walk. The conventions are those of `fast`.
"""

import math

import numpy as np
from scipy.linalg import expm

from mrfcore._support.compiled import compiled
from mrfcore._support.values import Array, check_number
from mrfcore.scanner.bloch.isochromats import count_spins, slice_shift
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.bloch.semisolid import saturation
from mrfcore.scanner.pulseq.events import Block
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.slab import Slab, find_slab

_WALKERS = 2**15
_WALK_STEP = 2e-4  # seconds: the longest step of a random walk while a gradient plays


def simulate_reference(
    program: Program,
    tissues: TissueParameters,
    *,
    step: float = 10e-6,
    spins: tuple[Array, Array] | None = None,
    rng: np.random.Generator | None = None,
) -> Array:
    """What `simulate_fast` gives, with RF in steps of `step` seconds: (n_atoms, n_readouts).

    `spins` are positions (n, 3) in metres from the slice's centre, and their shares (n,) of the
    signal. By default they fill the slab, and scatter in the plane if anything spoils there.
    `rng` draws the random walk, whose noise is up to m0 / sqrt(n). By default its seed is 0.
    """
    check_number("the step", step, 0, above=True)
    slab, out = find_slab(program), np.zeros((len(tissues), program.n_readouts), np.complex128)
    rng = rng or np.random.default_rng(0)
    for i, signals in enumerate(out):
        atom = tissues[i]
        positions, shares = spins or _spins(program, slab, atom)
        shift = 0.0 if spins else slice_shift(program, slab, atom.off_resonance.item())
        for centre in np.unique(slab.centres):
            here = positions, shares, (centre + shift) * slab.normal
            found = _simulate(program, *here, slab.normal, atom, step, rng)
            signals[slab.centres == centre] = found[slab.centres == centre]
    return out


def _spins(program: Program, slab: Slab, atom: TissueParameters) -> tuple[Array, Array]:
    from scipy.stats import norm, qmc

    fewest = _WALKERS if atom.diffusion.item() else 0
    n = max(2 * count_spins(program, slab, atom.t2.item()), 256)
    gaps = np.linalg.norm(np.diff(slab.in_plane, axis=0), axis=1)
    if not gaps.any():
        offsets, shares = slab.spins(max(n, fewest))
        return np.outer(offsets, slab.normal), shares
    offsets, shares = slab.spins(n := 2 ** math.ceil(math.log2(max(16 * n, fewest))))
    points = qmc.Sobol(4, rng=0).random(n)
    scatter = norm.ppf(points[points[:, 0].argsort(), 1:]) * 0.6 / gaps[gaps > 0].min()
    return scatter + np.outer(offsets - scatter @ slab.normal, slab.normal), shares


def _simulate(
    program: Program,
    positions: Array,
    shares: Array,
    centre: Array,
    normal: Array,
    atom: TissueParameters,
    step: float,
    rng: np.random.Generator,
) -> Array:
    positions, m = positions + centre, np.tile([0.0, 0.0, 1.0, 1.0], (len(positions), 1))
    t2, b1, offset, diffusion = np.r_[atom.t2, atom.b1, atom.off_resonance, atom.diffusion]
    recovery = _Recovery(atom)

    def advance(block: Block, times: Array, rf: Array, absorbed: Array) -> None:
        moments, durations = np.diff(block.gradients.moment(times), axis=0), np.diff(times)
        fields = b1 * rf.conj(), np.exp(-(b1**2) * absorbed), moments, offset * durations
        relaxation = recovery.matrices(durations / 2), np.exp(-durations / (2 * t2))
        _advance(m, positions, *fields, *relaxation, np.sqrt(diffusion * durations), rng)

    def precess(block: Block, start: float, end: float) -> None:
        walks = diffusion and block.gradients.end > start
        n = max(math.ceil((end - start) / _WALK_STEP), 1) if walks else 1
        advance(block, np.linspace(start, end, n + 1), np.zeros(n, complex), np.zeros(n))

    readouts, signals = {readout.block: readout for readout in program.readouts}, []
    for i, block in enumerate(program.blocks):
        now = 0.0
        if block.pulse:
            times, rf, absorbed = _steps(block, step, centre, offset)
            precess(block, now, times[0])
            advance(block, times, rf, absorbed)
            now = times[-1]
        if readout := readouts.get(i):
            precess(block, now, now := readout.adc.times[readout.centre])
            # A reconstruction undoes the encoding within the plane, and not that across it.
            k = readout.k[readout.centre]
            turns = positions @ (k - (k @ normal) * normal) + offset * readout.te
            phases = 2 * np.pi * turns + readout.adc.receiver_phase(readout.centre)
            signals.append(shares @ ((m[:, 0] + 1j * m[:, 1]) * np.exp(1j * phases)))
        precess(block, now, max(block.duration, now))
    return np.array(signals)


class _Recovery:
    """What relaxation and exchange leave of the two pools' distances from equilibrium."""

    def __init__(self, atom: TissueParameters) -> None:
        t1, bound_t1, ratio, k = np.r_[atom.t1, atom.bound_t1, atom.bound_ratio, atom.exchange_rate]
        self._rates = np.array([[1 / t1 + k * ratio, -k * ratio], [-k, 1 / bound_t1 + k]])
        self._known: dict[float, Array] = {}

    def matrices(self, durations: Array) -> Array:
        """(n, 2, 2), for `durations` (n,) in seconds."""
        distinct, which = np.unique(durations.round(12), return_inverse=True)
        for duration in set(distinct) - self._known.keys():
            self._known[duration] = expm(-self._rates * duration)
        return np.array([self._known[duration] for duration in distinct])[which]


def _steps(block: Block, step: float, centre: Array, offset: float) -> tuple[Array, Array, Array]:
    """The edges of the steps through a block's pulse, the RF's area in each in turns, and the
    saturation of a semisolid pool that is at `centre` and `offset` Hz off resonance.
    """
    assert block.pulse is not None
    envelope, waveform = block.pulse.envelope, block.pulse.waveform()
    turns = block.gradients.moment(envelope.times) @ centre + offset * envelope.times
    fastest = max(
        abs(block.pulse.frequency), np.abs(np.diff(turns)).max(initial=0) / envelope.raster
    )
    step = min(step, 0.01 / max(fastest, 1))  # longer steps would attenuate an offset pulse
    starts = np.arange(0, envelope.samples.size, max(round(step / envelope.raster), 1))
    absorbed = saturation(waveform * np.exp(-2j * np.pi * turns), envelope.raster)
    edges = np.r_[envelope.start + starts * envelope.raster, envelope.end]
    areas = np.add.reduceat(waveform, starts) * envelope.raster
    return edges, areas, np.add.reduceat(absorbed, starts)


@compiled(fastmath=True)
def _advance(
    m: Array,
    positions: Array,
    rf: Array,
    unsaturated: Array,
    moments: Array,
    precession: Array,
    e1: Array,
    e2: Array,
    strides: Array,
    rng: np.random.Generator,
) -> None:
    """In each step: relax and diffuse for half of it, turn left-handedly about the field and
    saturate the bound pool, and relax and diffuse again. `m` is x, y, z and the bound pool.
    """
    for s in range(rf.size):
        _relax(m, positions, e1[s], e2[s], strides[s], rng)
        kx, ky, kz = moments[s]
        for j in range(len(m)):
            x, y, z, u, v = m[j, 0], m[j, 1], m[j, 2], rf[s].real, rf[s].imag
            w = kx * positions[j, 0] + ky * positions[j, 1] + kz * positions[j, 2] + precession[s]
            turns = math.sqrt(u * u + v * v + w * w)
            if turns > 1e-15:
                u, v, w = u / turns, v / turns, w / turns
                cos, sin = math.cos(2 * math.pi * turns), math.sin(2 * math.pi * turns)
                along = (1 - cos) * (u * x + v * y + w * z)
                m[j, 0] = cos * x + sin * (y * w - z * v) + along * u
                m[j, 1] = cos * y + sin * (z * u - x * w) + along * v
                m[j, 2] = cos * z + sin * (x * v - y * u) + along * w
            m[j, 3] *= unsaturated[s]
        _relax(m, positions, e1[s], e2[s], strides[s], rng)


@compiled(fastmath=True)
def _relax(
    m: Array, positions: Array, e1: Array, e2: float, stride: float, rng: np.random.Generator
) -> None:
    (zz, zb), (bz, bb) = e1
    for j in range(len(m)):
        free, bound = m[j, 2] - 1, m[j, 3] - 1
        m[j, 0], m[j, 1] = e2 * m[j, 0], e2 * m[j, 1]
        m[j, 2], m[j, 3] = 1 + zz * free + zb * bound, 1 + bz * free + bb * bound
    if stride:
        for j in range(len(m)):
            for axis in range(3):
                positions[j, axis] += stride * rng.standard_normal()
