"""Every head's errors in T1 and T2, as a differentiable function of the sequence.

sequence -> played nodes -> noise and aliasing, after gridding or in a subspace --+-> errors
                         -> the error in B1, if there is no map ------------------+
"""

import autograd.numpy as anp
import numpy as np

from mrfcore.cost.played.b1 import B1Error
from mrfcore.cost.played.gridding import Gridding
from mrfcore.cost.played.linear import combine, principal_basis
from mrfcore.cost.played.signals import Signals, by_arm
from mrfcore.cost.played.subspace import Subspace
from mrfcore.cost.played.voxels import Cohort
from mrfcore.physics.spiral import Trajectory
from mrfcore.values import Array

RANK_WITH_MAP, RANK_WITHOUT = 5, 8  # those of `mrfcore maps --method plain`


class Errors:
    """The errors of `cohort` on `trajectory`, with noise `sigma`, `gridded` or in a subspace."""

    def __init__(
        self, cohort: Cohort, trajectory: Trajectory, sigma: float, gridded: bool, b1_map: bool
    ) -> None:
        self._cohort, self._n_arms, self._wide = (
            cohort,
            trajectory.n_interleaves,
            not (gridded and b1_map),
        )
        self._rank = RANK_WITH_MAP if b1_map else RANK_WITHOUT
        self.signals = Signals(cohort.heads, self._wide, rivals=gridded)
        self._images = (Gridding if gridded else Subspace)(cohort, self.signals, trajectory, sigma)
        # Even for gridded maps, B1 is estimated from a subspace reconstruction.
        self._b1 = None if b1_map else B1Error(cohort.heads, self.signals.patch)

    def __call__(self, played: Array, arms: Array) -> Array:
        """(3, n_heads, n_scored, 2): mean square relative errors from noise, from aliasing and
        partial volumes, and from B1. `played` comes from `signals.play`.
        """
        nodes, _ = by_arm(played, arms, self._n_arms)
        basis = self._basis(nodes)
        random, systematic, by_b1 = self._images.errors(nodes, basis)
        from_b1 = np.zeros(random.shape)
        if self._b1:
            coefficients = anp.dot(nodes[: self.signals.n_nodes], basis.T)
            tissues = combine(self.signals.jets[..., 0, :].swapaxes(1, 2), coefficients)
            variance = self._b1.variance(coefficients, tissues)
            from_b1 = self._cohort.over_b1(by_b1**2) * variance[..., None]
        return anp.stack([random, systematic, from_b1])

    def couplings(self, played: Array, arms: Array, stakes: Array) -> Array:
        """(n_pulses, n_pulses, n_arms): how `stakes` times the errors depends on the order."""
        nodes, slots = by_arm(played, arms, self._n_arms)
        return self._images.couplings(nodes, self._basis(nodes), slots, stakes)

    def _basis(self, nodes: Array) -> Array:
        if not self._wide:
            return np.empty((0, nodes.shape[1]))
        atoms = anp.dot(self.signals.samples, nodes[: self.signals.n_nodes])
        return principal_basis(atoms, self._rank)
