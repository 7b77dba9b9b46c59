"""SciPy's local optimisers on finite differences, restarted from random points."""

import warnings

import numpy as np
from scipy.optimize import Bounds, minimize

from mrfcore.optimizers.objective import Objective

# Matching makes the cost a fine staircase. At SciPy's default step of 1e-8 it looks flat, and both
# optimisers stop where they start.
STEP = 3e-3


def _restart(objective: Objective, rng: np.random.Generator, method: str, step: float) -> None:
    while objective.remaining:
        start = rng.random(objective.size)
        # SLSQP's first step is the raw gradient, so it needs values near 1.
        scale = abs(objective(start)) or 1.0
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            minimize(
                lambda x, scale=scale: objective(x) / scale,
                start,
                method=method,
                bounds=Bounds(0, 1),
                options={"eps": step, "maxiter": objective.budget},
            )


def lbfgsb(objective: Objective, rng: np.random.Generator, step: float = STEP) -> None:
    """L-BFGS-B. Every finite difference counts against the budget."""
    _restart(objective, rng, "L-BFGS-B", step)


def slsqp(objective: Objective, rng: np.random.Generator, step: float = STEP) -> None:
    """SLSQP. Every finite difference counts against the budget."""
    _restart(objective, rng, "SLSQP", step)
