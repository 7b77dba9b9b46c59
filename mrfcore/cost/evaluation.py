"""The record of everything that went into one cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.cost.table import Table, by_tissue
from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.tissues import Dictionary


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Table):
    """One `sequence` in one `scene`, with its `cost` by the fast or exact `method`.

    `min_magnitude` is the mean |signal| at m0 = 1 of the weakest tissue, CSF aside. The tables are
    (n_tissues, 2), for T1 and T2. `quality` is the paper's q. `systematic` is the RMS error over
    voxels from undersampling and phase, and `random` the standard deviation from noise, both in
    seconds.
    """

    sequence: Sequence
    scene: Scene
    method: str
    cost: float
    min_magnitude: float
    quality: Array
    systematic: Array
    random: Array
    _indices: Array
    _dictionary: Dictionary
    _noise_model: str = "paper"

    @property
    def matched(self) -> Array:
        """(n_voxels, 2): the T1 and T2 matched to each of `scene.voxels`."""
        return self._dictionary.atoms[self._indices]

    @property
    def t1_map(self) -> Array:
        """The matched T1 in seconds, with NaN for air."""
        return self.scene.to_image(self.matched[:, 0])

    @property
    def t2_map(self) -> Array:
        """The matched T2 in seconds, with NaN for air."""
        return self.scene.to_image(self.matched[:, 1])

    def to_dict(self) -> dict[str, Any]:
        """The record that `mrfcore evaluate --json` prints."""
        names = [tissue.name for tissue in self.scene.tissues]
        return {
            "name": self.sequence.name,
            "n_pulses": len(self.sequence),
            "duration_s": self.sequence.duration,
            "min_magnitude": self.min_magnitude,
            "cost": self.cost,
            "method": self.method,
            "quality": by_tissue(names, self.quality),
            "systematic_ms": by_tissue(names, self.systematic * 1e3),
            "random_ms": by_tissue(names, self.random * 1e3),
        }

    def summary(self) -> dict[str, Array]:
        """The errors that a design's milestones keep."""
        return {"systematic_ms": 1e3 * self.systematic, "random_ms": 1e3 * self.random}

    def _title(self) -> str:
        return (
            f"{self.sequence.name}: cost {self.cost:.1f} ({self.method}), {len(self.sequence)} "
            f"pulses in {self.sequence.duration:.2f} s, min magnitude {self.min_magnitude:.4f}"
        )

    def _rows(self) -> list[list[str]]:
        header = ["tissue", "T1 syst. ms", "T2 syst. ms", "T1 rand. ms", "T2 rand. ms", "q1", "q2"]
        errors = np.hstack([self.systematic, self.random]) * 1e3
        return [header] + [
            [tissue.name, *(f"{e:.2f}" for e in row), *(f"{value:.3g}" for value in q)]
            for tissue, row, q in zip(self.scene.tissues, errors, self.quality, strict=True)
        ]

    def _notes(self) -> list[str]:
        note = (
            "rand. is really a rate in 1/s, read as ms as in the paper: see --noise-model physical"
        )
        return [note] if self._noise_model == "paper" else []
