"""Adaptive non-isotropic simulated annealing: algorithms 2 to 5 of the paper."""

import numpy as np

from mrfcore._support.values import Array
from mrfcore.optimizers.objective import Objective

SCALES = 0.03 * np.exp(-2.0 * np.arange(1, 5))
TRIALS = 499  # for each scale and type of variable
CALIBRATION_SHARE = 0.05  # of the budget, at most
COOLING = 1e-3  # R, the last temperature over the first; the paper does not give it
LOG_COOLING = 2e-2


def perturb(x: Array, variable: int, scale: float, rng: np.random.Generator) -> Array:
    """Algorithm 2, on a copy."""
    moved = x.copy()
    moved[variable] = min(max(x[variable] + scale * rng.standard_normal(), 0.0), 1.0)
    return moved


def median_difference(
    objective: Objective, scale: float, kind: int, trials: int, rng: np.random.Generator
) -> float:
    """Algorithm 3: how much a move of one variable typically changes the cost."""
    variables, differences = np.flatnonzero(objective.kinds == kind), []
    for _ in range(trials):
        x = rng.random(objective.size)
        before = objective(x)
        differences.append(abs(objective(perturb(x, rng.choice(variables), scale, rng)) - before))
    return float(np.median(differences))


def scale_factors(objective: Objective, trials: int, rng: np.random.Generator) -> Array:
    """Algorithm 4: the change in cost per unit move, for each type of variable."""
    kinds = np.unique(objective.kinds)
    medians = [[median_difference(objective, s, k, trials, rng) for k in kinds] for s in SCALES]
    return SCALES @ np.array(medians) / (SCALES @ SCALES)


def anisa(objective: Objective, rng: np.random.Generator, cooling: float = COOLING) -> None:
    """Algorithm 5, with as many sweeps as the budget allows after calibration.

    From a given start, it enters the cooling as far in as the budget has been spent.
    """
    spent = 0.0 if objective.start is None else 1 - objective.remaining / objective.budget
    kinds, kind_of = np.unique(objective.kinds, return_inverse=True)
    per_trial = 2 * SCALES.size * kinds.size
    trials = min(max(int(CALIBRATION_SHARE * objective.remaining / per_trial), 1), TRIALS)
    affordable = objective.remaining >= 2 * per_trial
    factors = scale_factors(objective, trials, rng) if affordable else np.zeros(kinds.size)
    x = rng.random(objective.size) if objective.start is None else objective.start
    energy = objective(x)
    # A type that showed no effect, or had no calibration, borrows a scale.
    factors = np.where(factors > 0, factors, factors.max() or abs(energy) or 1.0)
    temperature = 0.1 * factors[0] * cooling**spent
    sweeps = -(-objective.remaining // objective.size)
    for _ in range(sweeps):
        for variable in np.argsort(kind_of, kind="stable"):
            moved = perturb(x, variable, temperature / factors[kind_of[variable]], rng)
            new_energy = objective(moved)
            if new_energy - energy <= temperature * rng.standard_exponential():  # Metropolis
                x, energy = moved, new_energy
        temperature *= cooling ** ((1 - spent) / sweeps)


def anisa_log(objective: Objective, rng: np.random.Generator) -> None:
    """The same algorithm on the logarithm of a positive cost. This is not in the paper.

    ANISA calibrates at random points, where the cost and its slopes are ten times those near a
    good design, so its later moves are ten times too short. The logarithm has no such scale.
    """

    def logarithm(x: Array) -> float:
        return float(np.log(max(objective(x), 1e-300)))

    inner = Objective(logarithm, objective.kinds, objective.budget, start=objective.start)
    inner.values.extend(np.log(np.maximum(objective.values, 1e-300)))
    anisa(inner, rng, LOG_COOLING)
