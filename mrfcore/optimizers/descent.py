"""Plain Adam on curves within bounds, and the search by it that checkpoints of format 1 replay.

The variables of each type are taken to be samples of one curve. A start is first shaped through a
few smooth knots, then through more, and at last sample by sample.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import Bounds, minimize
from scipy.sparse import csr_array, eye_array

from mrfcore._support.values import Array
from mrfcore.optimizers.objective import Objective


class Stage(NamedTuple):
    samples_per_knot: int
    step: float  # Adam's largest step
    share: float  # of the budget
    length: int  # evaluations for each candidate, at least


STAGES: tuple[Stage, ...] = (
    Stage(20, 0.1, 0.45, 100),
    Stage(6, 0.04, 0.25, 200),
    Stage(1, 0.015, 0.3, 800),
)
POLISH_SHARE = 0.03
START_KNOTS = 8


def smoother(n: int, n_knots: int) -> csr_array:
    """(n, n_knots) quadratic B-splines. They average the knots, so limits on those carry over."""
    if n_knots >= n:
        return csr_array(eye_array(n))
    edges = np.r_[0, 0, np.linspace(0, 1, n_knots - 1), 1, 1]
    return csr_array(BSpline.design_matrix(np.linspace(0, 1, n), edges, 2))


def log_gradient(objective: Objective, x: Array) -> tuple[float, Array]:
    """arcsinh of the objective, which is its logarithm if large, and a gradient shaped as `x`."""
    value, gradient = objective.with_gradient(x.ravel())
    size = np.hypot(value, 1)
    return float(np.arcsinh(value)), np.nan_to_num(gradient / size).reshape(x.shape)


def adam(objective: Objective, x: Array, stage: Stage, n_steps: int) -> tuple[float, Array]:
    """The best point of a run of Adam from the curves `x`, with a step that rises and falls.

    Single voxels put spikes in the gradient and jumps in the cost. Clipped, averaged gradients
    ride over those, where a line search stops.
    """
    n = x.shape[1]
    splines = smoother(n, max(n // stage.samples_per_knot, START_KNOTS))
    knots = x @ splines / splines.sum(axis=0)
    mean, square, usual = np.zeros_like(knots), np.zeros_like(knots), 0.0
    # Later curves take shorter steps. TR is the second, and its useful range is the lower third.
    scale = 0.3 ** np.arange(len(x)).clip(max=1)[:, None]
    best = np.inf, x
    for i in range(1, n_steps + 1):
        x = knots @ splines.T
        value, gradient = log_gradient(objective, x)
        if value < best[0]:
            best = value, x
        gradient = gradient @ splines
        length = float(np.linalg.norm(gradient)) + 1e-30
        allowed = min(length, 2 * usual) if i > 1 else length
        gradient *= allowed / length
        usual += (allowed - usual) * max(1 / i, 0.1)
        mean += 0.1 * (gradient - mean)
        square += 0.03 * (gradient**2 - square)
        direction = mean / (1 - 0.9**i) / (np.sqrt(square / (1 - 0.97**i)) + 1e-9)
        envelope = min(i / 8, 1) * (0.52 + 0.48 * np.cos(np.pi * i / n_steps))
        knots = (knots - stage.step * envelope * scale * direction).clip(0, 1)
    return best


def polish(objective: Objective, rng: np.random.Generator) -> None:
    """L-BFGS-B from the best point, hopping to one nearby whenever it stalls."""
    scale = 0.01  # its first step has length 1

    def scaled(y: Array) -> tuple[float, Array]:
        value, gradient = log_gradient(objective, y * scale)
        return value, gradient * scale

    x, bounds = objective.best_x, Bounds(0, 1 / scale)
    options = {"maxls": 6, "maxcor": 30, "ftol": 0, "gtol": 0}
    while objective.remaining:
        minimize(scaled, x / scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        x = (objective.best_x + rng.normal(0, 3e-4, x.size)).clip(0, 1)


def descend(objective: Objective, rng: np.random.Generator) -> None:
    """Run the stages, keeping fewer candidates at each. A given start skips the first stage."""
    n_curves = np.unique(objective.kinds).size
    if objective.start is None:
        stages, splines = STAGES, smoother(objective.size // n_curves, START_KNOTS)
        count = max(int(stages[0].share * objective.remaining) // stages[0].length, 1)
        candidates = [rng.random((n_curves, splines.shape[1])) @ splines.T for _ in range(count)]
    else:
        stages, candidates = STAGES[1:], [objective.start.reshape(n_curves, -1)]
        objective.with_gradient(objective.start)
    budget = (1 - POLISH_SHARE) * objective.remaining / sum(stage.share for stage in stages)
    for stage in stages:
        evaluations = max(int(stage.share * budget), 1)
        kept = candidates[: max(evaluations // stage.length, 1)]
        results = [adam(objective, x, stage, evaluations // len(kept)) for x in kept]
        candidates = [x for _, x in sorted(results, key=lambda result: result[0])]
    polish(objective, rng)
