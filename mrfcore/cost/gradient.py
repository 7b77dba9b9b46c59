"""A smooth stand-in for the cost, with its gradient for every flip angle and TR."""

from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from mrfcore._support.threads import one_thread, parallel_map
from mrfcore._support.values import Array
from mrfcore.cost.paper import Cost
from mrfcore.cost.weights import magnitudes
from mrfcore.fast.smooth import Grid, SmoothMatch
from mrfcore.physics import noise
from mrfcore.physics.sequence import Sequence

WORST_POWER = 12  # the worst scene is softened to this power mean of all


class SmoothCost:
    """`cost` with matching on the continuous dictionary. It needs RF phase 0."""

    def __init__(self, cost: Cost) -> None:
        with one_thread():
            self._cost, self._grid = cost, Grid(cost.matcher)

    def __call__(self, sequence: Sequence) -> tuple[float, Array]:
        """The value, and (2, n_pulses): d/d(flip angle) and d/d(TR)."""
        if sequence.rf_phase.any():
            raise ValueError("the gradient is only available at RF phase 0")
        with one_thread():
            return self._evaluate(sequence)

    def _evaluate(self, sequence: Sequence) -> tuple[float, Array]:
        cost, weights, tissues = self._cost, self._cost.weights, self._cost.tissues
        compressed = cost.matcher.compress(sequence)
        jacobians, n_tissues = compressed.jacobians, len(tissues)
        q = noise.quality(jacobians)
        if not q.all():
            return np.inf, np.zeros((2, len(sequence)))
        variance = noise.random_errors(q, tissues, weights.sigma, weights.noise_model) ** 2
        means = magnitudes(tissues, jacobians[:, 0])
        tables = parallel_map(partial(self._grid.along_t2, compressed), range(n_tissues))
        matches = parallel_map(
            lambda voxels: SmoothMatch(self._grid, compressed, tables[voxels.tissue], voxels),
            cost.packed,
        )
        squares = np.reshape([match.mean_square for match in matches], (-1, n_tissues, 2))
        errors = np.sqrt(variance + squares)
        costs = np.array([weights.cost(tissues, e, sequence.duration, means.min()) for e in errors])
        value, by_costs = self._combine(costs)

        # From here on, by_x is d(value)/dx.
        by_errors = (
            by_costs[:, None, None] * weights.per_error(tissues) * 1e3 * sequence.duration**0.5
        )
        by_squares = by_errors / (2 * errors + 1e-30)
        by_subspaces = parallel_map(
            lambda i: matches[i].backward(by_squares[divmod(i, n_tissues)]), range(len(matches))
        )

        def through_dictionary(tissue: int) -> tuple[Array, Array, Array]:
            by_scene = zip(*by_subspaces[tissue::n_tissues], strict=True)
            return cost.matcher.backward(compressed, tissue, *(np.sum(x, 0) for x in by_scene))

        left, right, by_signals = zip(
            *parallel_map(through_dictionary, range(n_tissues)), strict=True
        )
        # Each variance is proportional to 1/q, a diagonal entry of the inverse of J^T J.
        inverse = np.linalg.inv(jacobians @ jacobians.mT)[:, :, 1:]
        by_inverse = by_squares.sum(axis=0) * variance * q
        by_jacobians = -2 * (inverse * by_inverse[:, None]) @ inverse.mT @ jacobians
        by_jacobians[:, 0] += sum(by_signals)
        weakest = means.argmin()
        by_mean = -by_costs.sum() * weights.magnitude / means[weakest] ** 2
        by_jacobians[weakest, 0] += by_mean * np.sign(jacobians[weakest, 0]) / len(sequence)

        by_jacobians *= compressed.echo_decay[:, None, None]
        left += (by_jacobians.reshape(3 * n_tissues, -1).T,)
        right += (cost.matcher.jacobian_weights.T,)
        by_nodes = np.hstack(left, dtype=np.float32) @ np.hstack(right).T
        assert compressed.graph is not None
        gradient = compressed.graph.backward(by_nodes)
        gradient[1] += (by_errors * errors).sum() / (2 * sequence.duration)
        return value, gradient

    def _combine(self, costs: Array) -> tuple[float, Array]:
        if self._cost.combine == "mean":
            return float(costs.mean()), np.full(costs.size, 1 / costs.size)
        logs = WORST_POWER * np.log(costs)
        value = float(np.exp(logsumexp(logs, b=1 / costs.size) / WORST_POWER))
        return value, value * softmax(logs) / costs
