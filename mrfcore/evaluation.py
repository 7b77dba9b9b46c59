"""Equation 1 of the paper, and the record of everything that went into it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from html import escape
from typing import Any

import numpy as np

from mrfcore.physics.noise import NOISE_MODELS
from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.tissues import Dictionary, Tissue
from mrfcore.values import Array, check_choice, check_number, json_ready


@dataclass(frozen=True)
class Weights:
    """The constants of eq. 1. The defaults are those of the paper's sequence o.

    `t2` weighs T2 errors against T1 errors; `wm` and `csf` weigh those tissues against GM, and
    `others` any further tissue by name (1 if absent). `sigma` is the noise level sigma_eta.
    """

    t2: float = 12.02
    wm: float = 1.0
    csf: float = 0.02452
    magnitude: float = 0.0
    sigma: float = 0.19556
    noise_model: str = "paper"
    others: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "others", dict(self.others))
        for key in ("t2", "wm", "csf", "magnitude", "sigma"):
            check_number(f"the weight {key}", getattr(self, key), 0)
        for name, weight in self.others.items():
            check_number(f"the weight of {name}", weight, 0)
        check_choice("noise model", self.noise_model, NOISE_MODELS)

    def per_error(self, tissues: tuple[Tissue, ...]) -> Array:
        """(n_tissues, 2): the weight of each tissue's T1 and T2 error."""
        by_name = {"WM": self.wm, "CSF": self.csf, **self.others}
        return np.outer([by_name.get(tissue.name, 1.0) for tissue in tissues], [1, self.t2])

    def cost(
        self, tissues: tuple[Tissue, ...], errors: Array, duration: float, min_magnitude: float
    ) -> float:
        """Eq. 1, for total `errors` (n_tissues, 2) in seconds. It is in ms sqrt(s)."""
        weights = self.per_error(tissues)
        main = 1e3 * float(weights[weights > 0] @ errors[weights > 0]) * duration**0.5
        if not self.magnitude:
            return main
        return main + (self.magnitude / min_magnitude if min_magnitude > 0 else np.inf)

    def settings(self) -> dict[str, Any]:
        return json_ready(asdict(self))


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


def magnitudes(tissues: tuple[Tissue, ...], signals: Array) -> Array:
    """Each tissue's mean |signal|. CSF gets infinity: Table 4 leaves it out of the minimum."""
    left_out = [tissue.name == "CSF" and len(tissues) > 1 for tissue in tissues]
    return np.where(left_out, np.inf, np.abs(signals).mean(axis=1))
