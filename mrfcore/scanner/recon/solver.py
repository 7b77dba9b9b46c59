"""Coefficient images from the normal equations, plainly or with the regulariser."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from mrfcore._support.progress import Report
from mrfcore._support.values import Array
from mrfcore.scanner.recon.prior import penalty
from mrfcore.scanner.recon.toeplitz import normal_operator, preconditioner

Operator = Callable[[Array], Array]
Rounds = tuple[tuple[int, float], ...]
PLAIN_ITERATIONS = 12
# The iterations with each set of the regulariser's weights, and the height of the edges that they
# keep. It falls, so that only the strong edges are free while there is still aliasing.
ROUNDS = ((3, 1.0), (3, 2.0), (3, 1.5), (3, 1.2), (4, 1.1))
_FIRST_STRENGTH, _STRENGTH = 0.1, 3.0


class Solver:
    """For the normal equations with these Toeplitz `kernels`, `coils` and segments' `phases`."""

    def __init__(self, kernels: Array, coils: Array, phases: Array) -> None:
        self._kernels, self._coils, self._inside = kernels, coils, np.asarray(coils.any(axis=0))
        self._data = normal_operator(kernels, coils, phases)

    def plain(self, projected: Array) -> Array:
        """Conjugate gradients on A'WA x = A'Wy, which is `projected`, with nothing else."""
        return conjugate_gradients(self._data, projected, PLAIN_ITERATIONS)[0]

    def regularised(
        self,
        projected: Array,
        edge: float,
        report: Report,
        rounds: Rounds = ROUNDS,
        start: Array | None = None,
    ) -> Array:
        """The images (rank, n, m) that minimise |Ax - y|^2, weighted by W, plus the penalty.

        Without a `start`, the first round smooths a little everywhere. Each other one takes its
        weights from the last, and keeps the edges that are high beside `edge`. Where the coils are
        zero, so is the result.
        """
        images = np.zeros_like(projected) if start is None else start * self._inside
        unexplained = projected if start is None else projected - self._data(images)
        for i, (n_iterations, height) in enumerate(rounds):
            report(f"Reconstructing: round {i + 1} of {len(rounds)}")
            later = i > 0 or start is not None
            smoothing = penalty(images, height * edge, _STRENGTH if later else _FIRST_STRENGTH)
            step, residual = conjugate_gradients(
                partial(_masked_sum, self._inside, (self._data, smoothing)),
                unexplained - smoothing(images) * self._inside,
                n_iterations,
                partial(_masked_sum, self._inside, (self._inverses[later],)),
            )
            images += step
            unexplained = residual + smoothing(images) * self._inside
        return images

    @cached_property
    def _inverses(self) -> tuple[Operator, Operator]:
        inverse = preconditioner(self._kernels.sum(axis=0), self._coils)
        # Edges are free, so on average the later rounds smooth by a fraction of their strength.
        return inverse(_FIRST_STRENGTH), inverse(0.3 * _STRENGTH)


def _masked_sum(inside: Array, operators: tuple[Operator, ...], images: Array) -> Array:
    first, *others = (operator(images) for operator in operators)
    return sum(others, first) * inside


def conjugate_gradients(
    operator: Operator, residual: Array, n_iterations: int, precondition: Operator | None = None
) -> tuple[Array, Array]:
    """From x = 0, approach operator(x) = `residual`. Returns x, and the residual that is left."""
    x, direction, before = np.zeros_like(residual), np.zeros_like(residual), 1.0
    for _ in range(n_iterations):
        descent = precondition(residual) if precondition else residual
        size = _dot(residual, descent)
        if size <= 0:
            break
        direction = descent + size / before * direction
        moved = operator(direction)
        step = size / _dot(direction, moved)
        x += step * direction
        residual, before = residual - step * moved, size
    return x, residual


def _dot(a: Array, b: Array) -> float:
    return float((a.real * b.real + a.imag * b.imag).sum())
