"""The whole dictionary from 224 simulated atoms.

Equation: the dictionary holds the signal d(T1, T2) for each of 15,015 pairs.

Idea: d is smooth in log T1 and log T2, so it is simulated on 16 x 14 Chebyshev nodes only, and
d(T1, T2) = sum_ij u_i(T1) v_j(T2) d_ij. The weights u and v do not depend on the sequence. Anything
linear in d, such as its inner product with a voxel, is interpolated by the same weights.

Reference implementation: `physics.matching.unit_atoms`.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.chebyshev import Axis
from mrfcore._support.values import Array
from mrfcore.fast.epg import PhaseGraph
from mrfcore.fast.simd import WIDTH
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.tissues import Dictionary, Tissue, relaxation_times

N_T2_NODES = 14


class TimeAxis(Axis):
    """An axis over `times` in seconds, whose `weights` turn node signals into gain x signal."""

    def __init__(self, times: list[float], n_nodes: int, offset: float, gain_power: int) -> None:
        super().__init__((min(times), max(times)), n_nodes, offset)
        self.offset, self._gain_power = offset, gain_power
        self._to_series = self._to_series * self.gain(self.nodes)

    def gain(self, times: ArrayLike) -> Array:
        """Signals are interpolated times this factor, which evens out their size."""
        return (np.asarray(times) + self.offset) ** self._gain_power


class Nodes:
    """A grid of nodes that covers a dictionary and the tissues. T1 runs fastest."""

    def __init__(self, dictionary: Dictionary, tissues: tuple[Tissue, ...]) -> None:
        self.t1 = TimeAxis([*dictionary.t1_axis, *(t.t1 for t in tissues)], WIDTH, 0.02, 1)
        self.t2 = TimeAxis([*dictionary.t2_axis, *(t.t2 for t in tissues)], N_T2_NODES, 0.01, 0)

    def weights(self, t1: ArrayLike, t2: ArrayLike, d1: int = 0, d2: int = 0) -> Array:
        """(n_atoms, n_nodes): `TimeAxis.weights` in both directions."""
        first, second = self.t1.weights(t1, d1), self.t2.weights(t2, d2)
        return (second[:, :, None] * first[:, None, :]).reshape(len(first), -1)

    def jacobian_weights(self, tissues: tuple[Tissue, ...]) -> Array:
        """(n_tissues, 3, n_nodes): turn node signals into m, dm/dR1 and dm/dR2, with R = 1/T in
        1/s. Each derivative is off by a multiple of m, which no quality factor feels.
        """
        t1, t2 = relaxation_times(tissues).T
        # x = log(T + offset) and R = 1 / T, so dx/dR = -T^2 / (T + offset).
        weights = [
            self.weights(t1, t2),
            self.weights(t1, t2, d1=1) * (-(t1**2) / (t1 + self.t1.offset))[:, None],
            self.weights(t1, t2, d2=1) * (-(t2**2) / (t2 + self.t2.offset))[:, None],
        ]
        return np.stack(weights, axis=1) / self.t1.gain(t1)[:, None, None]

    def simulate(self, sequence: Sequence) -> tuple[Array, PhaseGraph | None]:
        """Real (n_rows, n_nodes) signals, and the graph behind them where the RF phase is 0.

        There is one row a pulse, or with RF phase two: all real parts, then all imaginary parts.
        The shortest TE is taken off every TE, which scales each atom and so cannot change a match.
        """
        t1, t2, advance = self.t1.nodes, self.t2.nodes, sequence.te.min()
        if not sequence.rf_phase.any():
            graph = PhaseGraph(sequence, t1, t2, advance)
            return graph.signals.reshape(len(sequence), -1), graph
        early = replace(sequence, te=sequence.te - advance)
        signals = simulate(early, *np.meshgrid(t1, t2)).T
        return np.ascontiguousarray(np.concatenate([signals.real, signals.imag]), np.float32), None
