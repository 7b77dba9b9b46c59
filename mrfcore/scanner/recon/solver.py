"""Coefficient images from the normal equations, plainly or with the regulariser."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.recon.encoding import normal_operator, preconditioner
from mrfcore.scanner.recon.prior import penalty

Operator = Callable[[Array], Array]
PLAIN_ITERATIONS = 12
ROUNDS = (3, 4, 4, 4)  # iterations with each set of the regulariser's weights
_FIRST_STRENGTH, _STRENGTH = 0.1, 3.0


def solve_plainly(projected: Array, kernel: Array, coils: Array) -> Array:
    """Conjugate gradients on A'WA x = A'Wy, which is `projected`, with nothing else."""
    return conjugate_gradients(normal_operator(kernel, coils), projected, PLAIN_ITERATIONS)[0]


def solve(
    projected: Array,
    kernel: Array,
    coils: Array,
    edge: float,
    report: Callable[[str], None],
    rounds: tuple[int, ...] = ROUNDS,
) -> Array:
    """The images (rank, n, m) that minimise |Ax - y|^2, weighted by W, plus the penalty.

    The first round smooths a little everywhere. Each later one takes its weights from the last,
    and keeps the edges that are higher than `edge`. Where `coils` are zero, so is the result.
    """
    inside: Any = coils.any(axis=0)
    data, inverse = normal_operator(kernel, coils), preconditioner(kernel, coils)
    # Edges are free, so on average the later rounds smooth by a fraction of their strength.
    first, later = inverse(_FIRST_STRENGTH), inverse(0.3 * _STRENGTH)
    images, unexplained = np.zeros_like(projected), projected
    for i, n_iterations in enumerate(rounds):
        report(f"Reconstructing: round {i + 1} of {len(rounds)}")
        smoothing = penalty(images, edge, _STRENGTH if i else _FIRST_STRENGTH)
        step, residual = conjugate_gradients(
            partial(_masked_sum, inside, (data, smoothing)),
            unexplained - smoothing(images) * inside,
            n_iterations,
            partial(_masked_sum, inside, (later if i else first,)),
        )
        images += step
        unexplained = residual + smoothing(images) * inside
    return images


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
