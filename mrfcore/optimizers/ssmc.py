"""Continuous substochastic Monte Carlo: algorithm 1 of the paper."""

import numpy as np

from mrfcore._support.values import Array
from mrfcore.optimizers.objective import Objective

POPULATION = 20
# The paper's moves shrink from 0.1 of a variable's range to about 1e-4, by a schedule that it does
# not give. Here they shrink geometrically, over the budget.
FIRST_WIDTH = 0.1
SHRINKAGE = 1e-3  # the last width over the first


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


def ssmc(
    objective: Objective,
    rng: np.random.Generator,
    population: int = POPULATION,
    shrinkage: float = SHRINKAGE,
) -> None:
    """Alternate birth and death with diffusion, until the budget is spent."""
    if objective.start is None:
        walkers = rng.random((population, objective.size))
    else:
        walkers = np.tile(objective.start, (population, 1))
    while objective.remaining:
        costs = np.array([objective(walker) for walker in walkers])
        walkers = np.repeat(walkers, offspring(costs, population, rng), axis=0)
        width = FIRST_WIDTH * shrinkage ** (1 - objective.remaining / objective.budget)
        walkers = (walkers + width * rng.standard_normal(walkers.shape)).clip(0, 1)
