"""SciPy's local optimisers on finite differences, restarted from random points."""

import warnings

import numpy as np
from scipy.optimize import Bounds, minimize

from mrfcore._support.values import Array
from mrfcore.optimizers.objective import Objective

# Matching makes the cost a fine staircase. At SciPy's default step of 1e-8 it looks flat, and both
# optimisers stop where they start. Of 3e-4, 3e-3 and 3e-2, the last was best or near it for both.
STEP = 3e-2


def _restart(objective: Objective, rng: np.random.Generator, method: str, **options: float) -> None:
    def logarithm(x: Array) -> float:
        """Both take the raw gradient as a first step, so they need slopes near 1."""
        return float(np.arcsinh(objective(x)))

    start = rng.random(objective.size) if objective.start is None else objective.start
    while objective.remaining:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            minimize(logarithm, start, method=method, bounds=Bounds(0, 1), options=options)
        start = rng.random(objective.size)


def lbfgsb(objective: Objective, rng: np.random.Generator, step: float = STEP) -> None:
    """L-BFGS-B. Each trial step costs it a whole gradient, so line searches are kept short."""
    _restart(objective, rng, "L-BFGS-B", eps=step, maxls=5, ftol=1e-5)


def slsqp(objective: Objective, rng: np.random.Generator, step: float = STEP) -> None:
    """SLSQP, restarted once an iteration gains less than 0.01%."""
    _restart(objective, rng, "SLSQP", eps=step, ftol=1e-4)
