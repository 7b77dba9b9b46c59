"""A cost on a space, as an optimiser sees it: functions of a point of the unit cube."""

from functools import cached_property
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.cost.gradient import SmoothCost
from mrfcore.cost.paper import Cost
from mrfcore.cost.protocol import CostFunction
from mrfcore.design.space import Space
from mrfcore.optimizers import OPTIMIZERS, RELEASED
from mrfcore.optimizers.objective import Optimizer
from mrfcore.physics.sequence import Sequence

BUDGET, GRADIENT_BUDGET, SCANNER_BUDGET = 20_000, 3000, 1000


def make_task(cost: CostFunction, space: Space, optimizer: str) -> "Task":
    """The cost's own task if it has one, and else the flip angles and TRs of `space`."""
    return cost.task(space, optimizer) if hasattr(cost, "task") else Task(cost, space)


class Task:
    """The flip angles and TRs of `space`, for `cost`.

    `budgets` are the default numbers of evaluations, without and with a gradient.
    """

    budgets, designs_delay = (BUDGET, GRADIENT_BUDGET), False

    def __init__(self, cost: Any, space: Space) -> None:
        self.cost, self.space, self.kinds = cost, space, space.kinds
        self._recent: dict[bytes, float] = {}

    def sequence(self, x: Array) -> Sequence:
        return self.space.sequence(x)

    def locate(self, sequence: Sequence) -> Array:
        return self.space.locate(sequence)

    def optimizer(self, name: str, released: bool) -> Optimizer:
        """The optimiser `name`, or if `released`, the one that a format 1 checkpoint replays."""
        return (RELEASED if released else OPTIMIZERS)[name]

    def value(self, x: Array) -> Array:
        """[cost]"""
        # Moving a knot where its curve is clipped changes nothing, and need not be simulated.
        sequence, recent = self.sequence(x), self._recent
        key = sequence.flip_angle.tobytes() + sequence.tr.tobytes()
        recent[key] = recent.pop(key) if key in recent else self.cost(sequence)
        if len(recent) > 64:
            del recent[next(iter(recent))]
        return np.array([recent[key]])

    def with_gradient(self, x: Array) -> Array:
        """[smooth cost, *gradient]"""
        number, gradient = self._smooth(self.sequence(x))
        return np.r_[number, self.space.pull_back(x, gradient)]

    def scorer(self, method: str) -> Any:
        """The cost by the "fast" or the "exact" method, where it has both."""
        if isinstance(self.cost, Cost) and self.cost.method != method:
            return self.cost.replace(method=method)
        return self.cost

    @cached_property
    def _smooth(self) -> SmoothCost:
        return SmoothCost(self.cost)
