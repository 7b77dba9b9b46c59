"""The `gradient` optimiser: rounds of descent, each longer than the last, on fewer candidates.

The variables of each type are taken to be samples of one curve. The first round shapes smooth
curves from random starts, and the others move every sample.
"""

from typing import NamedTuple

import numpy as np

from mrfcore._support.values import Array
from mrfcore.optimizers.descent import smoother
from mrfcore.optimizers.objective import Objective
from mrfcore.optimizers.whitening import whitened_adam


class Round(NamedTuple):
    samples_per_knot: int
    share: float  # of the budget
    length: int  # evaluations for each candidate, at least


ROUNDS = (Round(16, 0.21, 60), Round(1, 0.41, 400))  # the winner then has the rest
START_KNOTS = 10
LONGEST_STEP = 0.3  # in radians, of the angles in `whitened_adam`
GENTLE = 0.5  # scales the steps from a start or a winner, whose shape is to survive


def random_curves(n_curves: int, n: int, rng: np.random.Generator) -> Array:
    """(n_curves, n): smooth curves. The first begins low, and the others stay low throughout.

    Good flip angles begin low and good TRs are mostly the shortest. A start need not find that out.
    """
    splines = smoother(n, START_KNOTS)
    knots = rng.random((n_curves, splines.shape[1]))
    knots[0] *= np.linspace(0.2, 3, splines.shape[1]).clip(max=1) ** 2
    knots[1:] = 0.3 * knots[1:] ** 3
    return knots @ splines.T


def _step(n_steps: int) -> float:
    """A long run has time to settle after long steps, and those carry it to better valleys."""
    return min(0.0125 * n_steps**0.5, LONGEST_STEP)


def _refine(objective: Objective, x: Array, scale: float) -> None:
    whitened_adam(objective, x, 1, scale * _step(objective.remaining), objective.remaining)


def tournament(objective: Objective, rng: np.random.Generator) -> None:
    """Hold the rounds, and refine the winner. A given start is refined at once."""
    n_curves, budget = np.unique(objective.kinds).size, objective.remaining
    if objective.start is not None:
        objective.with_gradient(objective.start)
        return _refine(objective, objective.start.reshape(n_curves, -1), GENTLE)
    count = max(int(ROUNDS[0].share * budget) // ROUNDS[0].length, 1)
    candidates = [random_curves(n_curves, objective.size // n_curves, rng) for _ in range(count)]
    for samples_per_knot, share, length in ROUNDS:
        evaluations = int(share * budget)
        kept = candidates[: max(evaluations // length, 1)]
        if len(kept) == 1 and samples_per_knot == 1:  # a small budget goes into one long run
            return _refine(objective, kept[0], 1)
        n_steps = evaluations // len(kept)
        results = [
            whitened_adam(objective, x, samples_per_knot, _step(n_steps), n_steps) for x in kept
        ]
        candidates = [x for _, x in sorted(results, key=lambda result: result[0])]
    return _refine(objective, candidates[0], GENTLE)
