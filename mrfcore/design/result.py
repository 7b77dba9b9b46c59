"""The result of a search."""

from dataclasses import dataclass
from typing import Any

from mrfcore.cost.evaluation import Evaluation
from mrfcore.files.atomic import PathLike
from mrfcore.files.native import write_sequence
from mrfcore.physics.sequence import Sequence
from mrfcore.values import Array


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The best sequence that a search met. `cost` and `evaluation` are by the exact method."""

    sequence: Sequence
    point: Array  # where it lies in the search space
    cost: float
    evaluation: Evaluation  # of the worst scene, if there are several
    history: Array  # the value of every evaluation, in order
    milestones: list[dict[str, Any]]  # the best so far and its errors, at steps along the way
    settings: dict[str, Any]
    complete: bool  # False if Ctrl-C ended the search

    def record(self) -> dict[str, Any]:
        """What `save` puts in the file's `#` lines."""
        return {
            **self.settings,
            "complete": self.complete,
            "evaluations_used": len(self.history),
            "exact_cost": self.cost,
            "evaluation": self.evaluation.to_dict(),
            "milestones": self.milestones,
        }

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the sequence file, with the settings, the seed and the scores."""
        write_sequence(self.sequence, path, record=self.record(), overwrite=overwrite)

    def __repr__(self) -> str:
        return repr(self.evaluation)

    def _repr_html_(self) -> str:
        return self.evaluation._repr_html_()
