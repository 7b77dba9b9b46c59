"""What an optimiser sees: typed variables in the unit cube, a function, and a budget."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mrfcore._support.values import Array, frozen

# Stands in for an infinite or undefined value, so that differences stay finite.
HUGE = 1e12


class Stop(Exception):
    """Ends a search from inside any optimiser's loop."""


class Objective:
    """Counts evaluations, keeps the best point, and raises `Stop` once the budget is spent.

    `function(x)` returns a number, and `with_gradient(x)` a number and its gradient. Both get a
    read-only copy of the point. An optimiser that can refine a given point finds it in `start`.
    """

    def __init__(
        self,
        function: Callable[[Array], float],
        kinds: Array,
        budget: int,
        with_gradient: Callable[[Array], tuple[float, Array]] | None = None,
        start: Array | None = None,
    ) -> None:
        self.start = start
        self._function, self._with_gradient = function, with_gradient
        self.kinds, self.budget = frozen(kinds, np.int64), budget
        self.values: list[float] = []
        self.best_value, self.best_x = np.inf, np.full(self.kinds.size, np.nan)

    @property
    def size(self) -> int:
        return self.kinds.size

    @property
    def remaining(self) -> int:
        return self.budget - len(self.values)

    def __call__(self, x: Array) -> float:
        point = self._admit(x)
        return self._record(point, self._function(point))

    def with_gradient(self, x: Array) -> tuple[float, Array]:
        if self._with_gradient is None:
            raise ValueError("this optimiser needs a gradient, and the function has none")
        point = self._admit(x)
        value, gradient = self._with_gradient(point)
        return self._record(point, value), gradient

    def minimise(self, optimizer: "Optimizer", rng: np.random.Generator) -> "Objective":
        """Run an optimiser until it returns or the budget is spent."""
        with suppress(Stop):
            optimizer(self, rng)
        return self

    def _admit(self, x: Array) -> Array:
        if self.remaining <= 0:
            raise Stop
        return frozen(np.nan_to_num(x).clip(0, 1))

    def _record(self, point: Array, value: float) -> float:
        value = float(value) if value < HUGE else HUGE
        self.values.append(value)
        if value < self.best_value:
            self.best_value, self.best_x = value, point
        return value


Optimizer = Callable[[Objective, np.random.Generator], None]
