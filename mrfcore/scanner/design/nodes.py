"""The exported file's signals at a few nodes in B1, T2 and T1, differentiable in the sequence."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from numpy.polynomial import chebyshev

from mrfcore._support.threads import parallel_map
from mrfcore._support.values import Array
from mrfcore.fast.simd import WIDTH, aligned
from mrfcore.scanner.bloch.semisolid import saturation
from mrfcore.scanner.bloch.tissue_models import EXCHANGE_RATE
from mrfcore.scanner.design import slice_kernel
from mrfcore.scanner.design.excitation import Excitation, inverted_mz
from mrfcore.scanner.pulseq.pulses import waveforms
from mrfcore.scanner.pulseq.system import Scanner

ORDERS = (12, 128)  # the fewest and most TRs of dephasing that the spins tell apart
DECAY = 2.2  # between those, as many as it takes T2 to cut a false echo to exp(-DECAY)
_GROUP = 8  # atoms simulated together; more would not leave their tape in the processor's cache


@dataclass(frozen=True)
class Axis:
    """Polynomial interpolation over `low` to `high` from `n` Chebyshev nodes."""

    low: float
    high: float
    n: int

    @property
    def nodes(self) -> Array:
        return self.low + (self.high - self.low) * (chebyshev.chebpts1(self.n) + 1) / 2

    @cached_property
    def _to_powers(self) -> Array:
        """(2, n, n): from values at the nodes to a power series, and to its derivative's."""
        series = np.linalg.inv(np.vander(chebyshev.chebpts1(self.n), increasing=True))
        slopes = np.roll(series * np.arange(self.n)[:, None], -1, axis=0)
        return np.array([series, slopes * 2 / (self.high - self.low)])

    def weights(self, x: Array) -> Array:
        """(*x.shape, 2, n): the weights of the nodes in the value at `x`, and in its slope."""
        unit = 2 * (x - self.low) / (self.high - self.low) - 1
        powers = unit[..., None] ** np.arange(self.n)
        both = anp.dot(powers, np.hstack(list(self._to_powers)))
        return anp.reshape(both, (*x.shape, 2, self.n))


@dataclass(frozen=True)
class Patch:
    """A grid of nodes in B1, log T2 and log T1, with T1 running fastest."""

    b1: Axis
    t2: Axis
    t1: Axis

    @property
    def atoms(self) -> Array:
        """(n_nodes, 3): B1, T2 and T1."""
        return np.array(list(product(self.b1.nodes, np.exp(self.t2.nodes), np.exp(self.t1.nodes))))

    def derivatives(self, t1: Array, t2: Array, b1: Array) -> Array:
        """(..., 4, n_nodes): node weights for the signal m, dm/dlog T1, dm/dlog T2 and dm/dB1."""
        t1, t2, b1 = np.broadcast_arrays(t1, t2, b1)
        factors = (
            self.b1.weights(b1)[..., (0, 0, 0, 1), :],
            self.t2.weights(np.log(t2))[..., (0, 0, 1, 0), :],
            self.t1.weights(np.log(t1))[..., (0, 1, 0, 0), :],
        )
        return np.einsum("...b,...j,...i->...bji", *factors).reshape(*t1.shape, 4, -1)


class NodeSignals:
    """Simulates `atoms` (n_atoms, 3) of B1, T2 and T1, up to `largest_flip` radians.

    `bound_ratio` (n_atoms,) is the size of each one's semisolid pool, if any.
    """

    def __init__(
        self,
        scanner: Scanner,
        atoms: Array,
        largest_flip: float,
        shortest_tr: float,
        bound_ratio: Array | None = None,
    ) -> None:
        b1, self._t2, self._t1 = atoms.T
        self._ratio = np.zeros(b1.size) if bound_ratio is None else bound_ratio
        shapes = waveforms(scanner)
        self._by_excitation = saturation(np.abs(shapes.excitation), shapes.excitation_dwell).sum()
        self._by_inversion = saturation(shapes.inversion, shapes.inversion_dwell).sum()
        excitation = Excitation(scanner, largest_flip * b1.max())
        self._inverted = inverted_mz(scanner, self._t1, self._t2, b1)
        orders = np.clip(4 * np.ceil(DECAY * self._t2 / shortest_tr / 4), *ORDERS)
        self._groups = []
        for count in np.unique(orders)[::-1]:  # the longest jobs first
            spins = excitation.spins(count)
            for level in np.unique(b1):
                members = np.flatnonzero((orders == count) & (b1 == level))
                for part in np.array_split(members, max(-(-members.size // _GROUP), 1)):
                    self._groups += [(spins, level, part)] * bool(part.size)

    def __call__(self, timing: Array, te: Array) -> Array:
        """Real (n_atoms, n_pulses). `timing` is (2, n_pulses): each flip angle in radians, and the
        seconds from the pulse before, which for the first is the inversion.
        """
        return _signals(timing, self) * np.exp(-te / self._t2[:, None])

    def forward(self, timing: Array) -> Array:
        out = np.empty((self._t1.size, timing.shape[1]))

        def play(group: tuple) -> None:
            spins, b1, atoms = group
            signals = aligned(timing.shape[1], atoms.size)
            scratch = aligned(atoms.size, 4, WIDTH), aligned(*signals.shape, WIDTH)
            slice_kernel.forward(spins, self._pulses(timing, b1, atoms), *scratch, signals)
            out[atoms] = signals.T

        parallel_map(play, self._groups)
        return out

    def backward(self, timing: Array, upstream: Array) -> Array:
        n = timing.shape[1]

        def unplay(group: tuple) -> Array:
            spins, b1, atoms = group
            exchange = EXCHANGE_RATE * self._ratio[atoms], np.full(atoms.size, EXCHANGE_RATE)
            rates = np.array([1 / self._t1[atoms], 1 / self._t2[atoms], *exchange], np.float32)
            pushes = np.ascontiguousarray(upstream[atoms].T, np.float32)
            tape, out = aligned(n + 1, atoms.size, 4, WIDTH), aligned(n, 2, WIDTH)
            out[:] = 0
            slice_kernel.backward(spins, self._pulses(timing, b1, atoms), rates, pushes, tape, out)
            return (out @ np.ones(WIDTH, np.float32)).T * np.array([[b1], [1]])

        return np.sum(parallel_map(unplay, self._groups), axis=0)

    def _pulses(self, timing: Array, b1: float, atoms: Array) -> tuple:
        flip, waits = timing
        t1, t2, tr = self._t1[atoms], self._t2[atoms], np.roll(waits, -1)[:, None]
        ratio, amplitudes = self._ratio[atoms], b1 * flip
        pooled = slice(None if ratio.any() else 0)
        lost = -np.expm1(-EXCHANGE_RATE * (1 + ratio) * waits[pooled, None]) / (1 + ratio)
        free, bound = self._inverted[atoms], np.exp(-self._by_inversion * b1**2)
        moved = (bound - free) * lost[:1].sum(axis=0)
        first_mz, first_bound = (
            1 + (m - 1) * np.exp(-waits[0] / t1) for m in (free + ratio * moved, bound - moved)
        )
        steepness, lost = -2 * self._by_excitation * amplitudes[pooled], np.roll(lost, -1, axis=0)
        pool = (
            first_bound,
            np.exp(steepness * amplitudes[pooled] / 2),
            ratio * lost,
            lost,
            steepness,
        )
        parts = amplitudes, np.exp(-tr / t1), np.exp(-tr / t2), first_mz
        return *(x.astype(np.float32) for x in parts), tuple(x.astype(np.float32) for x in pool)


@primitive
def _signals(timing: Array, nodes: NodeSignals) -> Array:
    return nodes.forward(timing)


defvjp(_signals, lambda _, timing, nodes: lambda upstream: nodes.backward(timing, upstream))
