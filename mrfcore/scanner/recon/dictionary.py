"""The dictionary for one scan: Bloch-simulated from its Pulseq file, and its temporal basis."""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mrfcore._support.threads import one_thread
from mrfcore._support.values import Array
from mrfcore.scanner.bloch.interpolation import InterpolatedSignals
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.recon.atoms import T1_RANGE, T2_RANGE, Atoms, Nodes
from mrfcore.scanner.recon.imaging import MAX_RANK, choose_rank
from mrfcore.scanner.recon.measurement import Measurement


@dataclass(frozen=True, eq=False)
class ScanDictionary:
    """The `nodes` at the measured readouts, their `basis`, and the energy `left` after each
    column.
    """

    nodes: Nodes
    basis: Array
    left: Array
    b1_range: tuple[float, float]
    conjugated: bool = False

    @classmethod
    def of(
        cls, data: Measurement, program: Program, b1_range: tuple[float, float], model: TissueModel
    ) -> "ScanDictionary":
        """With the sense of RF phase that the data has."""
        nodes = _at(_simulated(program, b1_range, model), data.columns)
        with one_thread():
            found = cls(nodes, *nodes.basis(MAX_RANK), b1_range)
        if data.unexplained(found.main.conj()) + 0.02 < 0.7 * data.unexplained(found.main):
            warnings.warn(
                "the data's RF phases turn the other way from the dictionary's, which is "
                "conjugated to fit. If the maps are also turned by 180 degrees, change --sign",
                stacklevel=3,
            )
            nodes = replace(nodes, signals=nodes.signals.conj())
            return replace(found, nodes=nodes, basis=found.basis.conj(), conjugated=True)
        return found

    def under(self, model: TissueModel, program: Program, columns: Array) -> Nodes:
        """The same nodes for another tissue model, in the same phase."""
        nodes = _at(_simulated(program, self.b1_range, model), columns)
        signals = nodes.signals.conj() if self.conjugated else nodes.signals
        overlap = np.vdot(signals, self.nodes.signals)
        return replace(nodes, signals=signals * (overlap / abs(overlap)))

    @property
    def main(self) -> Array:
        """The columns of the basis that any mixture of tissues needs."""
        return self.basis[:, : min(12, len(self.basis) // 2)]

    def atoms(self, method: str, rank: int | None = None, finds_b1: bool = False) -> Atoms:
        """In `rank` coefficients, or as many as suit the `method`."""
        rank = rank or choose_rank(method, self.left, len(self.basis), finds_b1)
        return Atoms(self.nodes, self.basis[:, :rank])


def _at(nodes: Nodes, columns: Array) -> Nodes:
    whole = len(columns) == nodes.signals.shape[-1]
    return nodes if whole else replace(nodes, signals=nodes.signals[..., columns])


@lru_cache(maxsize=4)
def _simulated(program: Program, b1_range: tuple[float, float], model: TissueModel) -> Nodes:
    counts = 4 + round(5 * (b1_range[1] - b1_range[0])), 11, 13
    signals = InterpolatedSignals(program, b1_range, T1_RANGE, T2_RANGE, counts, model)
    return Nodes.of(signals, b1_range)
