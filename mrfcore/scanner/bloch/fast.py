"""The fast Bloch simulator: one rotation for each pulse and position, and relaxation in between.

Spins turn left-handedly, dM/dt = gamma M x B, and the signal is Mx + i My. So a gradient gives
exp(-2 pi i k.r), and a small pulse of phase 0 gives +i sin(flip). Pulseq's phases and frequencies
count in the sense of that precession, which is what makes a positive offset select a positive
position. So the signal carries exp(-i (RF phase - receiver phase)), as `simulate`'s does.
"""

import math
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from mrfcore._support.limits import MAX_ARRAY_BYTES, check_limit
from mrfcore._support.threads import parallel_map
from mrfcore._support.values import Array
from mrfcore.scanner.bloch import isochromats, kernel
from mrfcore.scanner.bloch.b_values import Weighting
from mrfcore.scanner.bloch.diffusion import run_with_diffusion
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.bloch.rotations import Steps, is_large
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.pulseq.program import Program, Readout, TimedPulse
from mrfcore.scanner.pulseq.slab import Slab, find_slab, kind

MAX_EVENTS = 5_000_000
_BATCH = 24
_PIECES_PER_T2 = 400
_SHORTEST_PIECE = 4e-5


def play(
    program: Program,
    t1: ArrayLike,
    t2: ArrayLike,
    b1: ArrayLike = 1.0,
    *,
    tissue_model: TissueModel | str = "single",
) -> Array:
    """The signal at the k-space centre of each readout of `program`: complex (n_atoms, n_readouts).

    `t1` and `t2` are in seconds, and `b1` scales every pulse. Each is one value, or one an atom.
    The signal is for m0 = 1 on resonance, per nominal slice thickness, after the receiver's phase.
    `tissue_model` is "single", "brain" (magnetisation transfer), "water" (diffusion) or a
    `TissueModel`. Raises ValueError, naming the cause, for a program that cannot be modelled.
    """
    return simulate_fast(program, TissueModel.of(tissue_model).parameters(t1, t2, b1))


def simulate_fast(program: Program, tissues: TissueParameters) -> Array:
    """The signals (n_atoms, n_readouts) that `play` describes.

    Off resonance they lack the factor exp(-2 pi i f TE), which belongs to the readout's encoding.
    Atoms share their work where they share their B1, off-resonance and diffusion coefficient.
    """
    n_bytes = 16 * len(tissues) * program.n_readouts
    check_limit("bytes of simulated signals", n_bytes, MAX_ARRAY_BYTES)
    slab, b1 = find_slab(program), tissues.b1
    if _is_balanced(program, slab) and not tissues.off_resonance.any():
        warnings.warn(
            f"{program.name} has no spoiler between its pulses, so its signals depend on "
            "off-resonance, and these hold only on resonance",
            stacklevel=3,
        )
    out = np.zeros((len(tissues), program.n_readouts), np.complex128)
    levels = np.ceil(2 * np.log2(tissues.t2.clip(1e-3, 8)))  # half octaves of T2 share their spins
    weighting = Weighting.of(program, slab) if tissues.diffusion.any() else None
    for centre, (offset, some) in product(np.unique(slab.centres), _groups(tissues.off_resonance)):
        one = _Slice(program, slab, centre, offset, b1[some].min(), b1[some].max())
        for (level, diffusion), atoms in _groups(np.c_[levels, tissues.diffusion], some):
            batches = []
            for _, same in _groups(b1, atoms):
                batches += np.array_split(same, math.ceil(same.size / _BATCH))
            simulator = one.simulator(2 ** (level / 2), diffusion, weighting)
            results = parallel_map(simulator, [tissues[batch] for batch in batches])
            for batch, signals in zip(batches, results, strict=True):
                out[np.ix_(batch, one.columns)] = signals
    return out


def _groups(values: Array, among: Array | None = None) -> list[tuple[Any, Array]]:
    """Each distinct value or row of `values[among]`, with the indices that have it."""
    among = np.arange(len(values)) if among is None else among
    distinct, which = np.unique(values[among], axis=0, return_inverse=True)
    return [(value, among[which.ravel() == i]) for i, value in enumerate(distinct)]


def _is_balanced(program: Program, slab: Slab) -> bool:
    """Whether most pulses find what the last one excited still in phase, and not yet decayed."""
    pulses = program.pulses
    turns = np.diff([rf.moment for rf in pulses], axis=0) @ slab.normal * slab.thickness
    coherent = (np.abs(turns) < 0.5) & ~np.diff(slab.in_plane, axis=0).any(axis=1)
    coherent &= np.diff([rf.time for rf in pulses]) < 0.2
    coherent &= np.array([not rf.refocuses for rf in pulses[1:]], bool)
    return coherent.sum() > max(len(pulses) / 2, 8)


class _Slice:
    """The whole program as it acts on the spins of one slice, and the readouts of that slice.

    The spins are `offset` Hz off resonance, and B1 is from `low` to `high`.
    """

    def __init__(
        self, program: Program, slab: Slab, centre: float, offset: float, low: float, high: float
    ) -> None:
        self.program, self.slab = program, slab
        self.centre = centre + isochromats.slice_shift(program, slab, offset)
        self.columns = np.flatnonzero(slab.centres == centre)
        pulses, readouts = program.pulses, [program.readouts[i] for i in self.columns]
        self.n_cells = isochromats.count_cells(slab)
        edges = slab.half_width * (2 * np.arange(-1, self.n_cells + 3) / self.n_cells - 1)
        numbers: dict[tuple, int] = {}
        self.kinds = np.array(
            [numbers.setdefault((kind(p), is_large(p)), len(numbers)) for p in pulses]
        )
        self.amplitudes = np.array([rf.pulse.amplitude for rf in pulses])
        self.steps = []
        for number in range(len(numbers)):
            members = np.flatnonzero(self.kinds == number)
            extremes = np.outer(self.amplitudes[members], [low, high])
            steps = Steps(pulses[members[0]], slab.normal, self.centre, edges, offset)
            self.steps.append((steps, extremes.min(), extremes.max()))
        # These hold the pulses and then the readouts.
        events: list[TimedPulse | Readout] = [*pulses, *readouts]
        self.times = np.array([event.time for event in events])
        self.across = np.array([event.moment for event in events]) @ slab.normal
        self.in_plane = np.r_[slab.in_plane, slab.echoes[self.columns]]
        phases = [p.pulse.phase for p in pulses] + [
            r.adc.receiver_phase(r.centre) for r in readouts
        ]
        precessed = self.times - np.r_[np.zeros(len(pulses)), [r.te for r in readouts]]
        self.turns = offset * precessed - np.array(phases) / (2 * np.pi)

    def simulator(
        self, t2: float, diffusion: float, weighting: Weighting | None
    ) -> Callable[[TissueParameters], Array]:
        """A function of tissues with one B1 and this `diffusion`, for T2 a little below `t2`."""
        longest = max(2.0 ** math.floor(math.log2(t2 / _PIECES_PER_T2)), _SHORTEST_PIECE)
        cut = [steps.pieces(longest, low, high) for steps, low, high in self.steps]
        pieces = [piece for pulse in cut for piece in pulse]
        sizes, n_pulses = np.array([len(pulse) for pulse in cut]), self.kinds.size
        counts = sizes[self.kinds]
        check_limit("pieces of RF pulses to simulate", counts.sum(), MAX_EVENTS)
        source = np.repeat(np.arange(n_pulses), counts)
        within = np.arange(source.size) - np.repeat(np.cumsum(counts) - counts, counts)
        which = (np.cumsum(sizes) - sizes)[self.kinds[source]] + within
        delay, lowest, step, saturation, n_rows = np.array(
            [(p.delay, p.lowest, p.step, p.saturation, len(p.table)) for p in pieces]
        ).T
        first_row = (np.cumsum(n_rows) - n_rows)[which]
        check_limit("bytes of rotation tables", 16 * n_rows.sum() * self.n_cells, MAX_ARRAY_BYTES)
        tables = np.ascontiguousarray(np.concatenate([piece.table for piece in pieces]))

        events = np.r_[source, n_pulses + np.arange(self.columns.size)]
        times = self.times[events] + np.r_[delay[which], np.zeros(self.columns.size)]
        order = np.argsort(times, kind="stable")
        events, times = events[order], times[order]
        rotates = events < n_pulses
        last = np.maximum.accumulate(np.where(rotates, times, 0))
        waits = times - np.r_[0, last[:-1]]

        n_spins = self._count_spins(t2, diffusion)
        offsets, shares = self.slab.spins(n_spins)
        twists = self.across * (offsets[1] - offsets[0])
        if not diffusion:  # which follows the moments in the plane as configuration states
            twists += self.in_plane @ isochromats.in_plane_steps(
                self.program, self.slab, t2, n_spins
            )
        twists = twists[events] % 1
        phases = (self.turns + self.across * (self.centre + offsets[0]))[events] % 1
        shares = np.ascontiguousarray(shares.reshape(self.n_cells, -1).T, np.float32)
        no_readouts = np.zeros(self.columns.size)

        def signals(tissues: TissueParameters) -> Array:
            b1 = tissues.b1[0]
            amplitudes = b1 * self.amplitudes[source]
            position = (amplitudes - lowest[which]) / step[which] - 1
            row = np.clip(np.floor(position), 0, n_rows[which] - 4)
            rows = np.r_[first_row + row, no_readouts + kernel.READOUT][order].astype(int)
            fractions = np.r_[position - row, no_readouts][order]
            unsaturated = np.r_[np.exp(-saturation[which] * amplitudes**2), no_readouts][order]
            listed = kernel.Events(rows, fractions, unsaturated, waits, phases, twists)
            pool = tissues.bound_ratio, tissues.exchange_rate, tissues.bound_t1
            atoms = np.column_stack([np.ones(len(tissues)), tissues.t1, tissues.t2, *pool])
            state = kernel.equilibrium(n_spins, len(atoms), tissues.bound_ratio.any())
            if not (diffusion and weighting):
                return kernel.run(state, listed, tables, shares, atoms)
            starts = np.unique(np.where(rotates, events, n_pulses), return_index=True)[1][:n_pulses]
            return run_with_diffusion(
                state, listed, tables, shares, atoms, starts, weighting, diffusion, self.columns
            )

        return signals

    def _count_spins(self, t2: float, diffusion: float) -> int:
        if not diffusion:
            n = isochromats.count_spins(self.program, self.slab, t2)
            return self.n_cells * math.ceil(n / self.n_cells)
        n = isochromats.count_diffusing_spins(self.program, self.slab, t2, diffusion)
        return self.n_cells * next_fast_len(math.ceil(n / self.n_cells))
