"""The result of a search."""

from dataclasses import dataclass
from typing import Any

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import Array
from mrfcore.cost.protocol import Score
from mrfcore.files.schedule.native import ACQUISITION, write_sequence
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import N_INTERLEAVES
from mrfcore.physics.spiral_density import PAPER_DENSITY, dense_spiral

_USUAL = N_INTERLEAVES, PAPER_DENSITY, 2.0, 8.0


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The best sequence that a search met.

    `sequence` lies at `point` in the search space. `cost` is by the exact method, or for the
    scanner its prediction, and `evaluation` has the errors in the worst scene. `history` is
    the value of every evaluation, and `milestones` the best so far and its errors, at steps along
    the way. `settings` are the search's, and `complete` is False if it was stopped.
    """

    sequence: Sequence
    point: Array
    cost: float
    evaluation: Score
    history: Array
    milestones: list[dict[str, Any]]
    settings: dict[str, Any]
    complete: bool

    def record(self) -> dict[str, Any]:
        """What `save` puts in the file's `#` lines."""
        return {
            **_acquisition(self.settings["cost"]),
            **self.settings,
            "complete": self.complete,
            "evaluations_used": len(self.history),
            f"{self.evaluation.method}_cost": self.cost,
            "evaluation": self.evaluation.to_dict(),
            "milestones": self.milestones,
        }

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the sequence file to `path`, with settings and scores. `overwrite` replaces one."""
        write_sequence(self.sequence, path, record=self.record(), overwrite=overwrite)

    def __repr__(self) -> str:
        return repr(self.evaluation)

    def _repr_html_(self) -> str:
        return self.evaluation._repr_html_()


def _acquisition(cost: dict[str, Any]) -> dict[str, Any]:
    """The record of a design for the scanner with a built-in spiral, unless all is as usual."""
    if "scanner" not in cost:
        return {}
    stated = {"spiral_density": PAPER_DENSITY} | cost | cost["scanner"]
    values = [stated[key] for key in ACQUISITION]
    if (
        tuple(values[1:]) == _USUAL
        or dense_spiral(*values[:3]).digest() != cost["trajectory_digest"]
    ):
        return {}
    return {"acquisition": dict(zip(ACQUISITION, values, strict=True))}
