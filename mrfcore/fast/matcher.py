"""The fast path from a sequence to each voxel's atom: the steps of this package, in order.

Equation: a voxel's match is the atom d with the largest |<d, y>| / |d|, for its series y.

Idea: simulate a few atoms (`nodes`, `epg`), compress them (`subspace`), put each voxel in that
subspace (`projection`), search it (`probes`, `climb`), and check the voxels that matter most
(`recount`). Voxels are independent, so the threads share them out in chunks.

Reference implementation: `physics.matching.folded_dictionary` and `match`.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mrfcore._support.threads import Once, parallel_map
from mrfcore._support.values import Array
from mrfcore.fast import recount
from mrfcore.fast.climb import Climber
from mrfcore.fast.epg import PhaseGraph
from mrfcore.fast.nodes import Nodes
from mrfcore.fast.probes import Probes
from mrfcore.fast.projection import fold, fold_backward, project
from mrfcore.fast.simd import LANES
from mrfcore.fast.subspace import Compressor
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.tissues import Dictionary, Tissue, relaxation_times

CHUNK = 2048 // LANES  # the most blocks of voxels in one item of work, which stays in the cache


@dataclass(frozen=True)
class Voxels:
    """One tissue's voxels in one scene."""

    tissue: int
    packed: Array  # their responses, from `projection.pack`
    count: int

    @cached_property
    def chunks(self) -> list[tuple[slice, "Voxels"]]:
        """These voxels a few at a time: which of them, and those alone."""
        chunks = []
        for block in range(0, len(self.packed), CHUNK):
            start, stop = block * LANES, min((block + CHUNK) * LANES, self.count)
            packed = self.packed[block : block + CHUNK]
            chunks.append((slice(start, stop), Voxels(self.tissue, packed, stop - start)))
        return chunks


@dataclass(frozen=True)
class Subspace:
    """One sequence's dictionary, as one tissue's voxels search it."""

    rotation: Array  # (SHARED_RANK, RANK): from the shared basis to this tissue's
    coefficients: Array  # (n_nodes, RANK)
    folded: Array  # (n_parts, n_terms, RANK): the `fold` of its basis
    probes: tuple[Array, Array]  # from `Probes.atoms`
    along_t2: Array  # from `Climber.along_t2`


@dataclass(frozen=True)
class Compressed:
    """One sequence's dictionary, which all scenes share. Rows are as in `Nodes.simulate`."""

    graph: PhaseGraph | None
    interleaves: Array  # (n_pulses,)
    echo_decay: Array  # (n_tissues,): in the shortest TE
    tissue_rows: Array  # (n_rows, 3 n_tissues): `jacobians`, before that decay
    basis: Array  # (n_rows, SHARED_RANK)
    subspaces: list[Once[Subspace]]  # for each tissue
    full: Once[tuple[Array, Array]]  # for a recount: the folded nodes, and 1 / |d|^2

    @property
    def jacobians(self) -> Array:
        """(n_tissues, 3, n_pulses): see `Nodes.jacobian_weights`."""
        n, rows = len(self.interleaves), self.tissue_rows.T.astype(np.float64, order="C")
        by_pulse = rows if rows.shape[1] == n else rows[:, :n] + 1j * rows[:, n:]
        return by_pulse.reshape(-1, 3, n) * self.echo_decay[:, None, None]


class Matcher:
    """What depends on the dictionary's grid and the tissues, but on no sequence or scene."""

    def __init__(
        self, dictionary: Dictionary, tissues: tuple[Tissue, ...], n_interleaves: int
    ) -> None:
        self.dictionary, self.tissues, self.n_interleaves = dictionary, tissues, n_interleaves
        self.nodes = nodes = Nodes(dictionary, tissues)
        # (3 n_tissues, n_nodes): turn the node signals into `Compressed.tissue_rows`
        self.jacobian_weights = np.concatenate(nodes.jacobian_weights(tissues)).astype(np.float32)
        self._compressor = Compressor(nodes, tissues, self.jacobian_weights)
        self._probes = [Probes(dictionary, nodes, tissue) for tissue in tissues]
        self._climber = Climber(dictionary, nodes)
        self._recounter = recount.Recounter(dictionary, nodes)
        self._times = relaxation_times(tissues)
        self._squared_errors = (dictionary.atoms - self._times[:, None]) ** 2

    def compress(self, sequence: Sequence) -> Compressed:
        """Simulate the sequence's dictionary, and find its bases."""
        interleaves = sequence.interleaves(self.n_interleaves)
        signals, graph = self.nodes.simulate(sequence)
        basis, coefficients, rows = self._compressor.shared(signals)
        # The nodes leave out the decay during the shortest TE, which differs between tissues.
        echo_decay = np.exp(-sequence.te.min() / self._times[:, 1])
        tissue_signals = rows[:, ::3] * echo_decay.astype(np.float32)
        folded = fold(basis, tissue_signals, interleaves, self.n_interleaves)

        def subspace(tissue: int) -> Subspace:
            rows = folded.reshape(-1, folded.shape[2])
            rotation, own, rows = self._compressor.narrow(coefficients, rows, tissue)
            searched = self._probes[tissue].atoms(own), self._climber.along_t2(own)
            return Subspace(rotation, own, rows.reshape(*folded.shape[:2], -1), *searched)

        def full() -> tuple[Array, Array]:
            folded_nodes = fold(signals, tissue_signals, interleaves, self.n_interleaves)
            return folded_nodes, self._recounter.scales(coefficients)

        subspaces = [Once(partial(subspace, tissue)) for tissue in range(len(self.tissues))]
        return Compressed(graph, interleaves, echo_decay, rows, basis, subspaces, Once(full))

    def search(
        self,
        compressed: Compressed,
        voxels: Voxels,
        slack: float,
        whole: bool,
        out: tuple[Array, Array],
    ) -> tuple[Array, Array]:
        """Fill `out` as `Climber.climb` does. Returns the voxels' series from `project`, and their
        doubts from `Probes.starts`.

        Peaks more than about `slack` below the best, in squared correlation, are not sought.
        """
        subspace = compressed.subspaces[voxels.tissue]()
        series = project(voxels.packed, subspace.folded, whole)
        starts, doubts = self._probes[voxels.tissue].starts(series, subspace.probes, slack)
        self._climber.climb(series, starts, subspace.along_t2, self.tissues[voxels.tissue].t2, out)
        return series, doubts

    def backward(
        self, compressed: Compressed, tissue: int, by_coefficients: Array, by_folded: Array
    ) -> tuple[Array, Array, Array]:
        """Turn d/d(one tissue's `Subspace`) into d/d(node signals), as two factors L and R of
        L @ R.T, and (n_tissues, n_pulses) d/d(tissue signals). It needs RF phase 0.
        """
        subspace, signals = compressed.subspaces[tissue](), compressed.jacobians[:, 0]
        basis = compressed.basis @ subspace.rotation
        by_basis, by_signals = fold_backward(by_folded, basis, signals, compressed.interleaves)
        # The basis turns with the signals too. Only a change out of its own span matters, since a
        # rotation within the span cannot alter a match.
        outwards = by_basis - basis @ (basis.T @ by_basis)
        mixes = self._compressor.mixes(subspace.coefficients, tissue)
        left = np.hstack([basis, outwards], dtype=np.float32)
        return left, np.hstack([by_coefficients, mixes], dtype=np.float32), by_signals

    def match(
        self, compressed: Compressed, groups: list[Voxels], meanwhile: Callable[[], object]
    ) -> list[tuple[Array, Array]]:
        """For each group: the (count,) index in the dictionary of each voxel's atom, and the mean
        squared error of its T1 and T2 in s^2. One of the threads also calls `meanwhile`.
        """
        found = [np.empty((group.count, 2), np.int32) for group in groups]
        gaps = [np.empty(group.count, np.float32) for group in groups]
        doubts = [np.empty((len(group.packed), 2, LANES), np.float32) for group in groups]
        unfinished = [list(range(len(group.chunks))) for group in groups]
        results = {}

        def search(i: int, part: slice, chunk: Voxels) -> None:
            out, first = (found[i][part], gaps[i][part]), part.start // LANES
            _, doubt = self.search(compressed, chunk, recount.CLOSE, False, out)
            doubts[i][first : first + len(doubt)] = doubt
            if unfinished[i].pop() == 0:  # whoever ends a group's search goes on to its recount
                results[i] = self._recount(compressed, groups[i], found[i], gaps[i], doubts[i])

        items = [(i, *chunk) for i, group in enumerate(groups) for chunk in group.chunks]
        # Large chunks first and the tissues in turn, so the threads start apart and end together.
        items.sort(key=lambda item: (-item[2].count, item[1].start))
        jobs: list[Callable[[], object]] = [partial(search, *item) for item in items]
        jobs.insert(max(len(jobs) - 2, 0), meanwhile)
        parallel_map(operator.call, jobs)
        return [results[i] for i in range(len(groups))]

    def _recount(
        self, compressed: Compressed, voxels: Voxels, found: Array, gaps: Array, doubts: Array
    ) -> tuple[Array, Array]:
        def match(some: Array) -> Array:
            return self._recounter.match(voxels.packed, some, *compressed.full())

        return recount.settle(found, gaps, doubts, self._squared_errors[voxels.tissue], match)
