"""What a search needs of a cost. The paper's cost and the scanner's both follow it."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeVar

from mrfcore._support.values import Array
from mrfcore.physics.sequence import Sequence

COMBINATIONS: dict[str, Callable[[list[float]], float]] = {
    "mean": lambda costs: sum(costs) / len(costs),
    "worst": max,
}


class Score(Protocol):
    """The evaluation of one sequence in one scene: its `cost`, and the `method` that gave it."""

    @property
    def cost(self) -> float: ...

    @property
    def method(self) -> str: ...

    def to_dict(self) -> dict[str, Any]: ...

    def summary(self) -> dict[str, Array]: ...

    def _repr_html_(self) -> str: ...


S = TypeVar("S", bound=Score)


class CostFunction(Protocol[S]):
    """A cost supplies `evaluations` and `settings`, and inherits the rest.

    One that has variables of its own to optimise also has a method `task(space, optimizer)`: see
    `design.task`.
    """

    n_interleaves: int
    combine: str

    def evaluations(self, sequence: Sequence) -> list[S]: ...

    def settings(self) -> dict[str, Any]: ...

    def __call__(self, sequence: Sequence) -> float:
        """The cost of `sequence`, over all scenes."""
        return self.combined(self.evaluations(sequence))

    def evaluate(self, sequence: Sequence) -> S:
        """The errors of `sequence` in detail. With several scenes, they are the worst one's."""
        return max(self.evaluations(sequence), key=lambda evaluation: evaluation.cost)

    def combined(self, evaluations: Iterable[S]) -> float:
        """The mean or the worst of the costs of `evaluations`."""
        return COMBINATIONS[self.combine]([evaluation.cost for evaluation in evaluations])
