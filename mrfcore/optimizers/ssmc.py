"""Continuous substochastic Monte Carlo: algorithm 1 of the paper."""

import numpy as np

from mrfcore.optimizers.objective import Objective
from mrfcore.values import Array

POPULATION = 20
# The paper gives no schedule s(t). Here 1 - s falls geometrically to this, over the budget.
FINAL_WIDTH = 1e-2


def offspring(costs: Array, target: int, rng: np.random.Generator) -> Array:
    """How many copies of each walker live on: 0, 1 or 2."""
    spread = np.ptp(costs)
    relative = (costs - costs.mean()) / spread if spread > 0 else np.zeros(costs.size)
    feedback = 0.96 if costs.size > target else 1.05
    expected = np.minimum(feedback * np.exp(-relative), 2)
    copies = np.floor(expected + rng.random(costs.size)).astype(int)
    if not copies.any():  # the pseudocode lets a population die out, if very rarely
        copies[costs.argmin()] = 1
    return copies


def ssmc(objective: Objective, rng: np.random.Generator, population: int = POPULATION) -> None:
    """Alternate birth and death with diffusion, until the budget is spent."""
    walkers = rng.random((population, objective.size))
    while objective.remaining:
        costs = np.array([objective(walker) for walker in walkers])
        walkers = np.repeat(walkers, offspring(costs, population, rng), axis=0)
        width = 0.1 * FINAL_WIDTH ** (1 - objective.remaining / objective.budget)
        walkers = (walkers + width * rng.standard_normal(walkers.shape)).clip(0, 1)
