"""What there is to show of one sequence, in the paper's model or the scanner's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.cost.paper import Cost
from mrfcore.cost.responses import cached_responses
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.spiral import FIELD_OF_VIEW
from mrfcore.physics.tissues import Tissue, relaxation_times
from mrfcore.scanner.bloch.fast import play
from mrfcore.scanner.design.cost import ScannerCost
from mrfcore.scanner.design.end_to_end import measure
from mrfcore.scanner.design.evaluation import ScannerEvaluation
from mrfcore.scanner.phantom.head import PURE
from mrfcore.scanner.phantom.scan import scan_head
from mrfcore.scanner.pulseq.writing import exported
from mrfcore.scanner.raw.sampling import Sampling, nominal_paths

Voxel = tuple[int, int]
_responses = lru_cache(1)(cached_responses)


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """A voxel's complex `series` (n_pulses,), and the signals at m0 = 1 of its match and of the
    `tissue` that fills the largest `share` of it. `times` are the match's T1 and T2 in seconds.
    """

    series: Array
    match: Array
    truth: Array
    times: Array
    tissue: Tissue
    share: float = 1.0


class View:
    """The `evaluation` of `sequence` by `cost`, or else the `problem` that the model has with it.

    `times` and `truth` are (2, matrix, matrix) maps of T1 and T2 in seconds, NaN where there is
    none. Without maps `times` is None, and `lack` says why.
    """

    truth: Array
    lack = "The model cannot take this sequence: see below."

    def __init__(self, sequence: Sequence, cost: Any) -> None:
        self.sequence, self.cost, self.problem = sequence, cost, ""
        self.evaluation: Any = None
        self.measured: ScannerEvaluation | None = None
        self.times: Array | None = None
        self._latest: dict[Voxel, Fingerprint] = {}
        try:
            self.evaluation = cost.evaluate(sequence)
        except ValueError as error:
            self.problem = str(error)

    @property
    def errors(self) -> Array | None:
        """(2, matrix, matrix): the signed errors of T1 and T2, in percent."""
        return None if self.times is None else 100 * (self.times / self.truth - 1)

    def fingerprint(self, voxel: Voxel) -> Fingerprint | None:
        """None outside the phantom, or without maps."""
        if self.times is None or np.isnan(self.times[0][voxel]):
            return None
        if voxel not in self._latest:
            self._latest = {voxel: self._fingerprint(voxel, self.times[:, *voxel])}
        return self._latest[voxel]

    def _fingerprint(self, voxel: Voxel, times: Array) -> Fingerprint:
        raise NotImplementedError


class PaperView(View):
    """Aliasing without noise, in voxels of one tissue each."""

    def __init__(self, sequence: Sequence, cost: Cost) -> None:
        super().__init__(sequence, cost)
        (self._scene,) = cost.scenes
        self.truth = _by_label(self._scene.tissues, self._scene.labels)
        if self.evaluation is not None:
            self.times = np.array([self.evaluation.t1_map, self.evaluation.t2_map])

    def _fingerprint(self, voxel: Voxel, times: Array) -> Fingerprint:
        scene, interleaves = self._scene, self.sequence.interleaves(self.cost.n_interleaves)
        index = np.argmax(scene.voxels == np.ravel_multi_index(voxel, scene.labels.shape))
        signals = simulate(self.sequence, *np.vstack([relaxation_times(scene.tissues), times]).T)
        series = (_responses(scene)[index][:, interleaves] * signals[:-1]).sum(axis=0)
        own = scene.labels[voxel] - 1
        return Fingerprint(series, signals[-1], signals[own], times, scene.tissues[own])


class ScannerView(View):
    """Predicted errors at once. After `scan`, also maps and the errors that were `measured`."""

    lack = 'Press "Simulate the scan" for its maps and fingerprint.'

    def __init__(self, sequence: Sequence, cost: ScannerCost) -> None:
        super().__init__(sequence, cost)
        if sequence.rf_phase.any():
            self.problem = "errors are predicted only at RF phase 0, but the scan can be simulated"

    def scan(self) -> Iterator[str]:
        """`ScannerCost.measure`, keeping the raw data. Yields each step's name before it starts."""
        cost, (head,), matrix = self.cost, self.cost.heads, self.cost.matrix
        yield "exporting"
        program = exported(self.sequence, cost.scanner, cost.trajectory)
        yield "scanning"
        raw = scan_head(program, head, noise=cost.sigma)
        yield "reconstructing"
        measured = measure(raw, program, head, cost.method, cost.b1_map, matrix)
        maps, fractions = measured.maps, head.fractions(matrix)
        assert maps is not None
        self._program, self._readouts = program, raw.readouts
        self._coils, self._fractions, self._b1 = head.coils(matrix), fractions, maps.b1
        paths = (k * FIELD_OF_VIEW for k in nominal_paths(program))
        self._sampling = Sampling.of(paths, [r.sample_times for r in program.readouts], matrix)
        pure = fractions.max(axis=0) >= PURE
        self.truth = _by_label(head.tissues, pure * (1 + fractions.argmax(axis=0)))
        inside = (fractions.sum(axis=0) > 0.5) & (maps.t1 > 0)
        self.times = np.where(inside, [maps.t1, maps.t2], np.nan)
        self.measured = replace(measured, name=self.sequence.name)

    def _fingerprint(self, voxel: Voxel, times: Array) -> Fingerprint:
        """Each readout gridded at this one voxel, with its coils combined."""
        sampling, (head,), shares = self._sampling, self.cost.heads, self._fractions[:, *voxel]
        x, y = np.divide(voxel, sampling.matrix) - 0.5
        waves = np.exp(2j * np.pi * (sampling.k.real * x + sampling.k.imag * y))
        waves = (waves * sampling.weights).astype(np.complex64)
        by_coil = [
            readout @ waves[interleaf, : readout.shape[1]]
            for readout, interleaf in zip(self._readouts, sampling.interleaf, strict=True)
        ]
        series = np.array(by_coil) @ self._coils[:, *voxel].conj()
        tissue = head.tissues[shares.argmax()]
        b1 = self._b1[voxel], head.b1(sampling.matrix)[voxel]
        match, truth = play(self._program, [times[0], tissue.t1], [times[1], tissue.t2], b1)
        return Fingerprint(series, match, truth, times, tissue, float(shares.max()))


def _by_label(tissues: tuple[Tissue, ...], labels: Array) -> Array:
    return np.vstack([[np.nan, np.nan], relaxation_times(tissues)]).T[:, labels]
