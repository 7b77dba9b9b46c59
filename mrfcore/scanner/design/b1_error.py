"""The error in B1 when it is taken from the data.

Each voxel's best squared correlation, as a function of B1, has a slope and a curvature at the true
value. Pooling neighbours moves the estimate by the sum of their slopes over the sum of their
curvatures. Noise averages out of that, but partial volumes do not: a mixture of two tissues fits
best at a wrong B1. So the cost matches each mixture, and pools them as they lie in each phantom.
"""

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from mrfcore._support.values import Array
from mrfcore.physics.matching import normalise
from mrfcore.scanner.design.linear import inverse_gram
from mrfcore.scanner.design.nodes import Patch
from mrfcore.scanner.design.voxels import Voxels, mixtures

# These are set by comparison with the end-to-end simulation: see docs/scanner.md.
FLOOR = 0.012  # from pooling across a slope of B1, and from its steps
MISFIT = 0.003  # of a voxel's signal: error that pooling does not remove, in no known direction
DOUBT = 0.5  # of each mixture's slope, so that no design counts on two of them cancelling
_RARE = 5e-3  # a mixture that nowhere makes up this much of a neighbourhood is left out
_COARSE = 40  # atoms along each axis of the first match
_NEWTON_STEPS = 2


class B1Error:
    """For `heads`, with signals interpolated on `patch`."""

    def __init__(self, heads: list[Voxels], patch: Patch) -> None:
        self._patch, levels = patch, heads[0].axis.nodes
        self._levels = patch.b1.weights(levels).reshape(-1, patch.b1.n)
        kinds = mixtures(len(heads[0].m0))
        around = np.array([voxels.neighbourhoods() for voxels in heads])
        around = around.reshape(*around.shape[:-1], levels.size, len(kinds))
        kept = around.max(axis=(0, 1, 2, 3)) > _RARE
        self._around = around[..., kept]
        self._amounts = np.array([kinds[kept] * voxels.m0 for voxels in heads])
        self._bounds = np.array([[patch.t1.low, patch.t2.low], [patch.t1.high, patch.t2.high]])
        axes = np.linspace(self._bounds[0], self._bounds[1], _COARSE).T
        self._coarse = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        self._coarse_weights = self._weights(self._coarse)[:, 0]

    def variance(self, nodes: Array, tissues: Array) -> Array:
        """(n_heads, n_scored): the mean square error of the pooled B1 over each tissue.

        `nodes` is (n_nodes, rank) and `tissues` (n_heads, n_b1, n_tissues, rank), in one
        orthonormal basis.
        """
        series = anp.matmul(self._amounts[:, None], tissues)
        series = series / anp.sqrt(anp.sum(series**2, axis=-1, keepdims=True) + 1e-30)
        planes = anp.dot(self._levels, anp.reshape(nodes, (self._patch.b1.n, -1)))
        planes = anp.reshape(planes, (tissues.shape[1], 2, -1, nodes.shape[1]))
        # The match is found without tracing. One more Newton step, which goes nowhere, then
        # carries the derivative of where it lies.
        x, newton = self._match(getval(planes)[:, 0], getval(series))
        slopes = _slopes(_times(self._weights(x), planes[:, 0]), series)
        weights = self._weights(x + anp.sum(newton * (slopes - getval(slopes))[..., None, :], -1))
        derivatives = _times(weights, planes[:, 0]), _times(weights[..., :1, :], planes[:, 1])
        derivatives = anp.concatenate(derivatives, axis=-2)
        length = _squares(derivatives[..., 0, :])
        fit = anp.sum(derivatives[..., 0, :] * series, axis=-1) ** 2 / length
        pull = fit * _slopes(derivatives, series)[..., 2]
        curvature = fit / (length * inverse_gram(derivatives)[..., 3, 3])

        pulls = anp.einsum("hspbm,hbm->hspm", self._around, pull)
        pooled = anp.einsum("hspbm,hbm->hsp", self._around, curvature) + 1e-12
        bias = anp.sum(pulls, axis=-1) ** 2 + DOUBT**2 * _squares(pulls)
        return FLOOR**2 + anp.mean(bias / pooled**2 + MISFIT**2 / pooled, axis=2)

    def _weights(self, x: Array) -> Array:
        """(..., 3, n_nodes of a plane): for a signal and its two slopes, at log T1 and T2."""
        first, second = self._patch.t1.weights(x[..., 0]), self._patch.t2.weights(x[..., 1])
        both = second[..., :, None, :, None] * first[..., None, :, None, :]
        return anp.reshape(both, (*x.shape[:-1], 4, -1))[..., :3, :]

    def _match(self, planes: Array, series: Array) -> tuple[Array, Array]:
        """The best log T1 and T2 (..., 2), and the matrix that turns slopes into a Newton step."""
        atoms = normalise(self._coarse_weights @ planes)
        x = self._coarse[np.abs(series @ atoms.mT).argmax(axis=-1)]
        cell, nudges = np.ptp(self._bounds, axis=0) / _COARSE, 1e-5 * np.eye(3, 2, -1)
        for step in range(_NEWTON_STEPS + 1):
            derivatives = _times(self._weights(x[..., None, :] + nudges), planes)
            slopes = _slopes(derivatives, series[..., None, :])
            hessian, slopes = (slopes[..., 1:, :] - slopes[..., :1, :]) / 1e-5, slopes[..., 0, :]
            free = np.where(slopes < 0, x > self._bounds[0], x < self._bounds[1])
            both = free[..., None] & free[..., None, :]
            hessian = np.where(both, hessian, -np.eye(2))
            peaked = (np.linalg.det(hessian) > 1e-9) & (hessian[..., 0, 0] < 0)
            hessian = np.where(peaked[..., None, None], hessian, -np.eye(2))
            newton = -np.linalg.inv(hessian) * both
            if step < _NEWTON_STEPS:
                x = (x + (newton @ slopes[..., None])[..., 0].clip(-cell, cell)).clip(*self._bounds)
        return x, newton


def _times(weights: Array, planes: Array) -> Array:
    """(n_heads, n_b1, ..., rank), from weights of the nodes of (n_b1, n_nodes, rank) `planes`."""
    rows = anp.reshape(weights, (*weights.shape[:2], -1, weights.shape[-1]))
    return anp.reshape(anp.matmul(rows, planes), (*weights.shape[:-1], -1))


def _squares(vectors: Array) -> Array:
    return anp.sum(vectors**2, axis=-1) + 1e-30


def _slopes(derivatives: Array, series: Array) -> Array:
    """The derivatives of log(correlation), from (..., n, rank) derivatives of an atom."""
    inner = anp.sum(derivatives * series[..., None, :], axis=-1)
    own = anp.sum(derivatives * derivatives[..., :1, :], axis=-1)
    return inner[..., 1:] / (inner[..., :1] + 1e-30) - own[..., 1:] / (own[..., :1] + 1e-30)
