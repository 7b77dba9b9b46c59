"""Every head's errors in T1 and T2, as a differentiable function of the sequence.

sequence -> played nodes -> noise and aliasing, after gridding or in a subspace --+-> errors
                         -> the error in B1, if there is no map ------------------+
"""

from collections.abc import Callable, Iterable
from functools import partial

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox

from mrfcore.cost.played.b1 import B1Error
from mrfcore.cost.played.gridding import Gridding
from mrfcore.cost.played.linear import combine, principal_basis
from mrfcore.cost.played.signals import Signals, by_arm
from mrfcore.cost.played.subspace import Subspace
from mrfcore.cost.played.voxels import Cohort, Voxels
from mrfcore.fast.threads import parallel_map
from mrfcore.physics.spiral import Trajectory
from mrfcore.values import Array

RANK_WITH_MAP, RANK_WITHOUT = 5, 8  # those of `mrfcore maps --method plain`
_GROUP = 3  # heads that one thread takes together


class Errors:
    """The errors of `heads` on `trajectory`, with noise `sigma`, `gridded` or in a subspace."""

    def __init__(
        self, heads: list[Voxels], trajectory: Trajectory, sigma: float, gridded: bool, b1_map: bool
    ) -> None:
        self._n_arms, wide = trajectory.n_interleaves, not (gridded and b1_map)
        self._rank = wide * (RANK_WITH_MAP if b1_map else RANK_WITHOUT)
        self.signals = signals = Signals(heads, wide, rivals=gridded)
        self._slices = [slice(i, i + _GROUP) for i in range(0, len(heads), _GROUP)]

        def group(some: slice) -> _Group:
            cohort, jets = Cohort(heads[some]), signals.jets[some]
            images = (Gridding if gridded else Subspace)(cohort, jets, trajectory, sigma)
            # Even for gridded maps, B1 is estimated from a subspace reconstruction.
            b1 = None if b1_map else B1Error(cohort.heads, signals.patch)
            return _Group(cohort, jets, images, b1)

        self._groups = parallel_map(group, self._slices)

    def __call__(self, played: Array, arms: Array) -> Array:
        """(n_heads, 3, n_scored, 2): mean square relative errors from noise, from aliasing and
        partial volumes, and from B1. `played` comes from `signals.play`.
        """
        nodes, _ = by_arm(played, arms, self._n_arms)
        functions = [partial(group.errors, len(nodes)) for group in self._groups]
        return _side_by_side(functions, anp.concatenate([nodes, self._basis(nodes)]))

    def couplings(self, played: Array, arms: Array, stakes: Array) -> Array:
        """(n_pulses, n_pulses, n_arms): how `stakes` times the errors depends on the order."""
        nodes, slots = by_arm(played, arms, self._n_arms)
        basis, total = self._basis(nodes), np.zeros((), np.float32)
        for group, some in zip(self._groups, self._slices, strict=True):
            total = total + group.images.couplings(nodes, basis, slots, stakes[some])
        return total

    def _basis(self, nodes: Array) -> Array:
        if not self._rank:
            return np.empty((0, nodes.shape[1]))
        samples = self.signals.samples
        return principal_basis(anp.dot(samples, nodes[: samples.shape[1]]), self._rank)


class _Group:
    def __init__(
        self, cohort: Cohort, jets: Array, images: Gridding | Subspace, b1: B1Error | None
    ) -> None:
        self._cohort, self._tissues = cohort, jets[..., 0, :].swapaxes(1, 2)
        self.images, self._b1 = images, b1

    def errors(self, n_nodes: int, rows: Array) -> Array:
        """`rows` is the nodes, and then the basis."""
        nodes, basis = anp.split(rows, [n_nodes])
        random, systematic, by_b1 = self.images.errors(nodes, basis)
        from_b1 = np.zeros(random.shape)
        if self._b1:
            coefficients = anp.dot(nodes, basis.T)[: self._tissues.shape[-1]]
            variance = self._b1.variance(coefficients, combine(self._tissues, coefficients))
            from_b1 = self._cohort.over_b1(by_b1**2) * variance[..., None]
        return anp.stack([random, systematic, from_b1], axis=1)


def _side_by_side(functions: Iterable[Callable[[Array], Array]], x: Array) -> Array:
    """Each function of `x`, end to end. They run on all cores, and so do their derivatives."""
    if not isbox(x):
        return np.concatenate(parallel_map(lambda function: function(x), functions))
    return _joined(x, parallel_map(lambda function: make_vjp(function)(getval(x)), functions))


@primitive
def _joined(x: Array, traced: list[tuple[Callable, Array]]) -> Array:
    return np.concatenate([value for _, value in traced])


def _joined_backward(traced: list[tuple[Callable, Array]], upstream: Array) -> Array:
    pushes = np.split(upstream, np.cumsum([len(value) for _, value in traced])[:-1])
    return np.sum(parallel_map(lambda i: traced[i][0](pushes[i]), range(len(traced))), axis=0)


defvjp(_joined, lambda _, x, traced: partial(_joined_backward, traced))
