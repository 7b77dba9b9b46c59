"""Differentiable linear algebra: the least-squares fit of a signal's slopes, and a basis."""

from collections.abc import Callable

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval

from mrfcore._support.values import Array


def transposed(matrices: Array) -> Array:
    return anp.swapaxes(matrices, -1, -2)


def inverse_gram(derivatives: Array) -> Array:
    """(..., n, n): the inverse of J J^T for rows J, kept finite where they are dependent."""
    return anp.linalg.inv(
        anp.matmul(derivatives, transposed(derivatives)) + 1e-12 * np.eye(derivatives.shape[-2])
    )


def estimators(derivatives: Array) -> Array:
    """(..., 2, n): rows w such that w . y is the change in log T1 and log T2 that matching makes of
    a small change y in the signal. `derivatives` (..., 3, n) is the signal and its slopes in those.
    """
    return anp.matmul(inverse_gram(derivatives)[..., 1:, :], derivatives)


def combine(weights: Array, rows: Array) -> Array:
    """(..., n): `rows` (n_rows, n) summed with `weights` (..., n_rows)."""
    flat = anp.dot(weights.reshape(-1, weights.shape[-1]), rows)
    return anp.reshape(flat, (*weights.shape[:-1], -1))


def principal_basis(atoms: Array, rank: int, weights: Array | float = 1.0) -> Array:
    """(rank, n_pulses): orthonormal rows that span the leading components of `atoms`, each scaled
    to the length in `weights` (n_atoms, 1).
    """
    units = weights * atoms / anp.sqrt(anp.sum(atoms**2, axis=1, keepdims=True) + 1e-30)
    gram = anp.dot(units, units.T)
    rows = anp.dot(_leading(gram, np.linalg.eigh(getval(gram)), rank).T, units)
    lengths = anp.linalg.cholesky(anp.dot(rows, rows.T) + 1e-12 * np.eye(rank))
    return anp.dot(anp.linalg.inv(lengths), rows)


@primitive
def _leading(gram: Array, eigen: tuple[Array, Array], rank: int) -> Array:
    return eigen[1][:, -rank:]


def _leading_backward(top: Array, gram: Array, eigen: tuple[Array, Array], rank: int) -> Callable:
    """Only the span counts, so turns within it are left out: they diverge at equal eigenvalues."""
    values, rest = eigen[0], eigen[1][:, :-rank]
    gaps = values[-rank:] - values[:-rank, None] + 1e-12
    return lambda upstream: rest @ (rest.T @ upstream / gaps) @ top.T


defvjp(_leading, _leading_backward)
