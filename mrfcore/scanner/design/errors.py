"""Every phantom's errors in T1 and T2, as a differentiable function of the sequence.

sequence -> simulated nodes -> noise and aliasing, by the reconstruction ------------+-> errors
                            -> the error in B1, if there is no map ------------------+
"""

from collections.abc import Callable, Iterable
from functools import partial

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox

from mrfcore._support.threads import parallel_map
from mrfcore._support.values import Array
from mrfcore.physics.spiral import Trajectory
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.design.b1_error import B1Error
from mrfcore.scanner.design.gridding import Gridding
from mrfcore.scanner.design.linear import combine, principal_basis
from mrfcore.scanner.design.readout import ReadoutTiming
from mrfcore.scanner.design.regularised import Regularised
from mrfcore.scanner.design.signals import Signals, by_interleaf
from mrfcore.scanner.design.subspace import Subspace
from mrfcore.scanner.design.voxels import PhantomGroup, Voxels
from mrfcore.scanner.pulseq.system import Scanner

Images = Gridding | Subspace | Regularised
RANK_WITH_MAP, RANK_WITHOUT = 5, 8  # those of `mrfcore maps --method plain`
RANK_REGULARISED = 6  # the least of the default method, and its usual one
_GROUP = 3  # phantoms that one thread takes together


class Errors:
    """The errors of `heads` on `trajectory`, with noise `sigma`, by a `method` of `maps`."""

    def __init__(
        self,
        heads: list[Voxels],
        trajectory: Trajectory,
        sigma: float,
        method: str,
        b1_map: bool,
        scanner: Scanner,
        fat_hz: float,
        model: TissueModel,
    ) -> None:
        gridded, regularised = method == "gridding", method == "regularised"
        self._n_interleaves, wide = trajectory.n_interleaves, not (gridded and b1_map)
        self._rank = wide * (RANK_WITH_MAP if b1_map else RANK_WITHOUT)
        self.signals = signals = Signals(heads, wide, gridded, model)
        if regularised:
            self._rank, timing = RANK_REGULARISED, ReadoutTiming.of(trajectory, scanner)
            self._samples = signals.weighted_samples()
        elif wide:
            self._samples = signals.samples, np.ones((1, 1))
        self._slices = [slice(i, i + _GROUP) for i in range(0, len(heads), _GROUP)]

        def group(some: slice) -> _Group:
            phantoms, derivatives = PhantomGroup(heads[some]), signals.derivatives[some]
            images: Images
            if regularised:
                scan = trajectory, timing, sigma, fat_hz
                images = Regularised(phantoms, derivatives, signals.scalp(), *scan)
            else:
                kind = Gridding if gridded else Subspace
                images = kind(phantoms, derivatives, trajectory, sigma)
            # Even for gridded maps, B1 is estimated from a subspace reconstruction.
            b1 = None if b1_map else B1Error(phantoms.heads, signals.patch)
            return _Group(phantoms, derivatives, images, b1)

        self._groups = parallel_map(group, self._slices)

    def __call__(self, simulated: Array, interleaves: Array) -> Array:
        """(n_heads, 3, n_scored, 2): mean square relative errors from noise, from aliasing and
        partial volumes, and from B1. `simulated` comes from `signals.play`.
        """
        nodes, _ = by_interleaf(simulated, interleaves, self._n_interleaves)
        functions = [partial(group.errors, len(nodes)) for group in self._groups]
        return _side_by_side(functions, anp.concatenate([nodes, self._basis(nodes)]))

    def couplings(self, simulated: Array, interleaves: Array, stakes: Array) -> Array:
        """(n_pulses, n_pulses, n_interleaves): what the order adds to `stakes` times the errors."""
        nodes, slots = by_interleaf(simulated, interleaves, self._n_interleaves)
        basis, total = self._basis(nodes), np.zeros((), np.float32)
        for group, some in zip(self._groups, self._slices, strict=True):
            total = total + group.images.couplings(nodes, basis, slots, stakes[some])
        return total

    def _basis(self, nodes: Array) -> Array:
        if not self._rank:
            return np.empty((0, nodes.shape[1]))
        samples, weights = self._samples
        return principal_basis(anp.dot(samples, nodes[: samples.shape[1]]), self._rank, weights)


class _Group:
    def __init__(
        self,
        phantoms: PhantomGroup,
        derivatives: Array,
        images: Images,
        b1: B1Error | None,
    ) -> None:
        self._phantoms, self._tissues = phantoms, derivatives[..., 0, :].swapaxes(1, 2)
        self.images, self._b1 = images, b1

    def errors(self, n_nodes: int, rows: Array) -> Array:
        """`rows` is the nodes, and then the basis."""
        nodes, basis = anp.split(rows, [n_nodes])
        random, systematic, by_b1 = self.images.errors(nodes, basis)
        from_b1 = np.zeros(random.shape)
        if self._b1:
            coefficients = anp.dot(nodes, basis.T)[: self._tissues.shape[-1]]
            variance = self._b1.variance(coefficients, combine(self._tissues, coefficients))
            from_b1 = self._phantoms.over_b1(by_b1**2) * variance[..., None]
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
