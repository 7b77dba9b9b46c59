"""The record of everything that went into one cost."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.tissues import Dictionary
from mrfcore.values import Array


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """One sequence in one scene. Tables are (n_tissues, 2), for T1 and T2; errors in seconds."""

    sequence: Sequence
    scene: Scene
    method: str
    cost: float
    min_magnitude: float  # the mean |signal| at m0 = 1 of the weakest tissue, CSF aside
    quality: Array
    systematic: Array  # RMS over voxels, from undersampling and phase
    random: Array  # standard deviation, from noise
    _indices: Array
    _dictionary: Dictionary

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

        def by_tissue(table: Array) -> dict[str, dict[str, float]]:
            rows = zip(self.scene.tissues, table.tolist(), strict=True)
            return {tissue.name: {"T1": t1, "T2": t2} for tissue, (t1, t2) in rows}

        return {
            "name": self.sequence.name,
            "n_pulses": len(self.sequence),
            "duration_s": self.sequence.duration,
            "min_magnitude": self.min_magnitude,
            "cost": self.cost,
            "method": self.method,
            "quality": by_tissue(self.quality),
            "systematic_ms": by_tissue(self.systematic * 1e3),
            "random_ms": by_tissue(self.random * 1e3),
        }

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

    def __repr__(self) -> str:
        lines = (f"  {name:<8}" + "".join(f"{c:>13}" for c in row) for name, *row in self._rows())
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
            for i, row in enumerate(self._rows())
            for tag in ["td" if i else "th"]
        )
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<p><b>{escape(self._title())}</b></p><table>{body}</table>"
