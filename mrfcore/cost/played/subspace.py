"""What matching gets wrong after a subspace reconstruction: amplified noise, and what is left of
aliasing and of the neighbours' tissue.
"""

import autograd.numpy as anp
import numpy as np

from mrfcore.cost.played.linear import combine, estimators, transposed
from mrfcore.cost.played.rings import Rings
from mrfcore.cost.played.voxels import Cohort
from mrfcore.physics.spiral import Trajectory
from mrfcore.values import Array


class Subspace:
    """Mean square errors in log T1 and log T2, each (n_heads, n_scored, 2). See `Signals.jets`."""

    def __init__(self, cohort: Cohort, jets: Array, trajectory: Trajectory, sigma: float) -> None:
        self._cohort, self._sigma, self._n_arms = cohort, sigma, trajectory.n_interleaves
        self._own, self._tissues = (
            jets[:, cohort.scored],
            jets[..., 0, :].swapaxes(1, 2),
        )
        self._rings = Rings(cohort.heads, trajectory)
        self._impurity = np.array([voxels.impurity(self._rings.k_max) for voxels in cohort.heads])

    def errors(self, nodes: Array, basis: Array) -> tuple[Array, Array, Array]:
        """The random and systematic errors, and (n_heads, n_scored, n_b1, 2) dlog T / dB1."""
        coefficients = anp.dot(nodes, basis.T)
        jets = combine(self._own, coefficients)
        probes = estimators(jets[..., :3, :])
        folded = (
            anp.reshape(x, (*x.shape[:-1], self._n_arms, -1))
            for x in (basis, combine(self._tissues, nodes))
        )
        noise, aliased = self._rings.covariances(*folded)
        scaled = probes / self._cohort.m0[..., None, None, None]
        leaks = anp.matmul(probes, transposed(combine(self._tissues, coefficients))[:, None])
        random = self._sigma**2 * self._form(scaled, noise)
        systematic = self._form(scaled, aliased[:, None, None])
        systematic = systematic + self._form(leaks, self._impurity[:, :, None])
        return random, systematic, anp.sum(probes * jets[..., 3:, :], axis=-1)

    def couplings(self, nodes: Array, basis: Array, slots: Array, stakes: Array) -> Array:
        """As `Rings.couplings`, for `stakes` times the errors. Pulse s is column slots[s]."""
        probes = estimators(combine(self._own[..., :3, :], nodes @ basis.T))
        stakes = stakes / self._cohort.m0[..., None] ** 2
        stakes = np.einsum("hsp,hsb,hsbpk,hsbpl->hkl", stakes, self._cohort.shares, probes, probes)
        tissues = combine(self._tissues, nodes[:, slots])
        return self._rings.couplings(basis[:, slots], tissues, stakes, self._sigma)

    def _form(self, rows: Array, matrix: Array) -> Array:
        return self._cohort.over_b1(anp.sum(anp.matmul(rows, matrix) * rows, axis=-1))
