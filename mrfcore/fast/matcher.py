"""The fast path from a sequence to each voxel's atom."""

from dataclasses import dataclass

import numpy as np

from mrfcore.fast.epg import PhaseGraph
from mrfcore.fast.lanes import kernel
from mrfcore.fast.nodes import Nodes
from mrfcore.fast.probes import Probes
from mrfcore.fast.projection import fold, project, unpack
from mrfcore.fast.subspace import Compressor, Subspace, simulate_nodes
from mrfcore.fast.table import Table, Tiling
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.tissues import Dictionary, Tissue, relaxation_times
from mrfcore.values import Array

RANK = 24  # at 16, the standard sequence is 1.5% off at some phase directions
CLOSE = 0.004  # two peaks this close in squared correlation are compared again at full rank
STAKE = 0.004  # ...if the choice moves the tissue's squared error by this part
MAX_RECOUNTS = 48  # voxels a tissue, the most consequential first


@dataclass(frozen=True)
class Compressed:
    """One sequence's dictionary, which all scenes share."""

    sequence: Sequence
    signals: Array  # from `simulate_nodes`
    graph: PhaseGraph | None
    jacobian_weights: Array  # (n_tissues, 3, n_nodes): turn node signals into `jacobians`
    jacobians: Array  # (n_tissues, 3, n_pulses): m, dm/dR1 and dm/dR2, give or take a multiple of m
    subspaces: list[Subspace]
    tables: list[Table]

    def by_pulse(self, rows: Array) -> Array:
        """Join real and imaginary rows, if there are both."""
        return _by_pulse(rows, len(self.sequence))

    @property
    def tissue_signals(self) -> Array:
        """(n_pulses, n_tissues)"""
        return self.jacobians[:, 0].T


class Matcher:
    """What depends on the dictionary's grid and the tissues, but on no sequence or scene."""

    def __init__(self, dictionary: Dictionary, tissues: tuple[Tissue, ...]) -> None:
        self.dictionary, self.tissues = dictionary, tissues
        self.nodes = nodes = Nodes(dictionary, tissues)
        self.tiling = Tiling(dictionary, nodes)
        self.probes = [Probes(dictionary, self.tiling, tissue) for tissue in tissues]
        self._compressor = Compressor(nodes, tissues)
        self._axis_weights = (
            nodes.t1.weights(dictionary.t1_axis).astype(np.float32),
            nodes.t2.weights(dictionary.t2_axis).astype(np.float32),
        )
        self._squared_errors = (dictionary.atoms - relaxation_times(tissues)[:, None]) ** 2
        t1, self._t2 = relaxation_times(tissues).T
        # x = log(T + offset) and R = 1 / T, so dx/dR = -T^2 / (T + offset).
        by_rate1, by_rate2 = (
            -(t1**2) / (t1 + nodes.t1.offset),
            -(self._t2**2) / (self._t2 + nodes.t2.offset),
        )
        weights = [
            nodes.weights(t1, self._t2),
            nodes.weights(t1, self._t2, d1=1) * by_rate1[:, None],
            nodes.weights(t1, self._t2, d2=1) * by_rate2[:, None],
        ]
        self._jacobian_weights = np.stack(weights, axis=1) / nodes.t1.gain(t1)[:, None, None]

    def compress(self, sequence: Sequence) -> Compressed:
        signals, graph = simulate_nodes(sequence, self.nodes)
        echo_decay = np.exp(-sequence.te.min() / self._t2)[:, None, None]
        weights = (self._jacobian_weights * echo_decay).astype(np.float32)
        rows = (signals @ weights.reshape(-1, signals.shape[1]).T).astype(np.float64)
        jacobians = _by_pulse(rows, len(sequence)).T.reshape(len(weights), 3, -1)
        subspaces = self._compressor(signals, RANK)
        tables = [self.tiling.table(subspace.coefficients) for subspace in subspaces]
        return Compressed(sequence, signals, graph, weights, jacobians, subspaces, tables)

    def peaks(
        self, compressed: Compressed, tissue: int, packed: Array, arms: Array, slack: float
    ) -> tuple[Array, Array, Array]:
        """One tissue's voxels in its subspace, followed by what `Probes.search` returns."""
        basis = compressed.by_pulse(compressed.subspaces[tissue].basis)
        series = project(packed, basis, compressed.tissue_signals, arms)
        return series, *self.probes[tissue].search(series, compressed.tables[tissue], slack)

    def match(
        self, compressed: Compressed, tissue: int, packed: Array, count: int, arms: Array
    ) -> Array:
        """The dictionary index for each of one tissue's `count` voxels."""
        _, slots, margins = self.peaks(compressed, tissue, packed, arms, CLOSE)
        best, stakes = np.empty(count, np.int64), np.empty(count)
        _weigh(slots, margins, self.tiling.atom, self._squared_errors[tissue], best, stakes)
        # One voxel that jumps to a far atom can move the cost by a percent, so recount close calls.
        close = stakes.nonzero()[0]
        if close.size:
            close = close[np.argsort(-stakes[close], kind="stable")[:MAX_RECOUNTS]]
            scores = self._full_scores(compressed, unpack(packed, close), arms, slots[:, close])
            best[close] = self.tiling.atom[slots[scores.argmax(axis=0), close]]
        return best

    def _full_scores(
        self, compressed: Compressed, responses: Array, arms: Array, slots: Array
    ) -> Array:
        """|<unit atom, series>| for (2, n_voxels) slots, without the subspace."""
        unique, which = np.unique(slots, return_inverse=True)
        first = self._axis_weights[0][self.tiling.row[unique]]
        second = self._axis_weights[1][self.tiling.column[unique]]
        weights = (second[:, :, None] * first[:, None, :]).reshape(len(unique), -1)
        atoms = compressed.by_pulse(compressed.signals @ weights.T)
        folded = fold(atoms, compressed.tissue_signals, arms, responses.shape[1])
        lengths = np.maximum(np.linalg.norm(atoms, axis=0), 1e-20)
        return np.abs(np.einsum("vn,pvn->pv", responses, folded.T[which])) / lengths[which]


def _by_pulse(rows: Array, n_pulses: int) -> Array:
    return rows if len(rows) == n_pulses else rows[:n_pulses] + 1j * rows[n_pulses:]


@kernel
def _weigh(
    slots: Array, margins: Array, atoms: Array, squared_errors: Array, best: Array, stakes: Array
) -> None:
    """Each voxel's best atom, and how much a recount is worth there: 0 for most."""
    total1 = total2 = 1e-30
    for voxel in range(len(best)):
        best[voxel] = atom = atoms[slots[0, voxel]] if slots[0, voxel] >= 0 else 0
        total1, total2 = total1 + squared_errors[atom, 0], total2 + squared_errors[atom, 1]
    for voxel in range(len(best)):
        stakes[voxel] = 0
        if slots[1, voxel] >= 0 and margins[voxel] < CLOSE:
            first, second = squared_errors[best[voxel]], squared_errors[atoms[slots[1, voxel]]]
            stake = max(abs(first[0] - second[0]) / total1, abs(first[1] - second[1]) / total2)
            if stake > STAKE:
                stakes[voxel] = stake / (margins[voxel] + 1e-6)
