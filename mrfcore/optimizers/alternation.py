"""A search on two curves and an order: gradients move the curves, and trials change the order.

A point is three rows of equal length. The gradient says nothing of the last, which is discrete.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from mrfcore._support.values import Array
from mrfcore.optimizers.descent import Stage, adam, smoother
from mrfcore.optimizers.objective import Objective

STAGES = (Stage(20, 0.1, 0.36, 60), Stage(6, 0.07, 0.26, 120), Stage(2, 0.06, 0.38, 10**9))
ROUNDS = 3  # of the last stage, each of which ends with a new order
_START_KNOTS = 8
Rearrange = Callable[[Array, np.random.Generator], Array]


def alternate(
    objective: Objective, rng: np.random.Generator, orders: list[Array], rearrange: Rearrange | None
) -> None:
    """Shape many random starts, and refine the best. A given start is only refined.

    `orders` are rows to try, likeliest first. `rearrange` proposes a better row for a point.
    """
    n = objective.size // 3
    if objective.start is None:
        curves = smoother(n, _START_KNOTS).T
        rough, middle, _ = (int(stage.share * objective.remaining) for stage in STAGES)
        starts = (
            np.r_[rng.random((2, curves.shape[0])) @ curves * [[1], [0.1]], orders[:1]]
            for _ in range(max(rough // STAGES[0].length, 1))
        )
        points = _refined(objective, list(starts), STAGES[0], rough)
        points = points[: max(middle // STAGES[1].length, 1)]
        points = [_reordered(objective, x, orders[: max(middle // 16, 1)]) for x in points]
        x = _refined(objective, points, STAGES[1], middle)[0]
    else:
        x = objective.start.reshape(3, n)
        x = _reordered(objective, x, [x[2], *orders[: objective.remaining // 16]])
    for left in range(ROUNDS, 0, -1):
        if rearrange and objective.remaining > 2:
            x = _reordered(objective, x, [x[2], rearrange(x.ravel(), rng)])
        stage = STAGES[2]._replace(step=STAGES[2].step * left / ROUNDS)
        stage = stage._replace(samples_per_knot=stage.samples_per_knot if left == ROUNDS else 1)
        (x,) = _refined(objective, [x], stage, objective.remaining // left)


def _refined(objective: Objective, points: list[Array], stage: Stage, budget: int) -> list[Array]:
    """`points` after Adam has moved their curves, the best first."""

    def with_gradient(order: Array, curves: Array) -> tuple[float, Array]:
        value, gradient = objective.with_gradient(np.r_[curves, order])
        return value, gradient[: curves.size]

    results, steps = [], max(budget // len(points), 1)
    for x in points:
        part = Objective(
            objective, objective.kinds[: x[:2].size], steps, partial(with_gradient, x[2])
        )
        value, curves = adam(part, x[:2], stage, steps)
        results.append((value, np.r_[curves, x[2:]]))
    return [x for _, x in sorted(results, key=lambda result: result[0])]


def _reordered(objective: Objective, x: Array, orders: list[Array]) -> Array:
    """`x` with the best of `orders`."""
    points = [np.r_[x[:2], [order]] for order in orders]
    return min(points, key=lambda point: objective.with_gradient(point.ravel())[0])
