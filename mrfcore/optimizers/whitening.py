"""Adam in the principal axes of the recent gradients, on variables that have no bounds.

A few directions of the cost are far steeper than the rest, and they limit the step of plain Adam.
Here each of those gets a step size of its own, so the step in all others can be far longer.
"""

import numpy as np

from mrfcore._support.values import Array
from mrfcore.optimizers.descent import log_gradient, smoother
from mrfcore.optimizers.objective import Objective

RANK = 128  # the most principal axes
REFRESH = 10  # steps between updates of the axes
MEMORY = 0.997  # of the gradients' covariance, at each step
MARGIN = 0.003  # a start keeps this far from the bounds, where sin^2 has no slope


class Whitener:
    """Turns each gradient of `size` numbers into a direction whose entries are about 1 or less.

    `inertia` is the number of steps over which gradients are averaged.
    """

    def __init__(self, size: int, inertia: float) -> None:
        self._inertia, self._count, self._usual = inertia, 0, 0.0
        self._mean, self._square = np.zeros(size), np.zeros(size)
        self._axes, self._axis_square = np.zeros((0, size)), np.zeros(0)
        self._sketch: list[Array] = []  # rows whose covariance is that of the recent gradients

    def __call__(self, gradient: Array) -> Array:
        self._count += 1
        gradient = self._clipped(gradient)
        self._sketch.append(gradient)
        if self._count % REFRESH == 0:
            self._turn()
        axes, quick, slow = self._axes, 1 / self._inertia, 0.25 / self._inertia
        along = axes @ gradient
        self._mean += quick * (gradient - self._mean)
        self._axis_square += slow * (along**2 - self._axis_square)
        self._square += slow * ((gradient - along @ axes) ** 2 - self._square)
        along = axes @ self._mean
        rest = (self._mean - along @ axes) / (np.sqrt(self._square) + 1e-10)
        direction = rest + (along / (np.sqrt(self._axis_square) + 1e-10) - axes @ rest) @ axes
        return direction * np.sqrt(1 - (1 - slow) ** self._count) / (1 - (1 - quick) ** self._count)

    def _clipped(self, gradient: Array) -> Array:
        """At most twice its usual length, since single voxels put spikes in it."""
        length = float(np.linalg.norm(gradient)) + 1e-30
        allowed = min(length, 2 * self._usual) if self._usual > 1e-20 else length
        self._usual += (allowed - self._usual) * max(1 / self._count, 0.1)
        return gradient * (allowed / length)

    def _turn(self) -> None:
        """Find the axes anew, and carry the mean squares over to them."""
        rows = np.array(self._sketch)
        squares, mixtures = np.linalg.eigh(rows @ rows.T)
        kept = np.flatnonzero(squares > 1e-12 * squares[-1] + 1e-60)[::-1]
        kept = kept[: min(RANK, self._count // 2, self._mean.size // 2)]
        rows = mixtures[:, kept].T @ rows
        axes = rows / np.sqrt(squares[kept, None])
        overlap = (axes @ self._axes.T) ** 2
        new = (1 - overlap.sum(axis=1)).clip(0)
        self._axis_square = overlap @ self._axis_square + new * (axes**2 @ self._square)
        self._axes, self._sketch = axes, list(rows * MEMORY ** (REFRESH / 2))


def whitened_adam(
    objective: Objective, x: Array, samples_per_knot: int, step: float, n_steps: int
) -> tuple[float, Array]:
    """The best value and point of a run from the curves `x`, which are (n_curves, n_samples).

    Each curve is sin^2 of a spline of angles. So no step is cut short at a bound, values near a
    bound move finely, and a few samples can rise from it as a spike. The step of the angles rises
    to `step` radians, and then falls. The value is arcsinh of the objective.
    """
    n = x.shape[1]
    splines = smoother(n, max(n // samples_per_knot, 8))
    knots = np.arcsin(np.sqrt(x.clip(MARGIN, 1 - MARGIN))) @ splines / splines.sum(axis=0)
    whiten = Whitener(knots.size, inertia=min(max(n_steps / 10, 5), 25))
    rise = min(max(n_steps / 8, 1), 40)
    best = np.inf, x
    for i in range(1, n_steps + 1):
        angles = knots @ splines.T
        x = np.sin(angles) ** 2
        value, gradient = log_gradient(objective, x)
        if value < best[0]:
            best = value, x
        direction = whiten(((gradient * np.sin(2 * angles)) @ splines).ravel())
        envelope = min(i / rise, 1) * (0.51 + 0.49 * np.cos(np.pi * i / n_steps))
        knots = knots - step * envelope * direction.reshape(knots.shape)
    return best
