"""The errors after the plain reconstruction: amplified noise, aliasing and partial volumes."""

import autograd.numpy as anp
import numpy as np

from mrfcore._support.values import Array
from mrfcore.physics.spiral import Trajectory
from mrfcore.scanner.design.linear import combine, estimators, transposed
from mrfcore.scanner.design.subspace_noise import SubspaceNoise
from mrfcore.scanner.design.voxels import PhantomGroup


class Subspace:
    """Mean square errors in log T1 and log T2, each (n_heads, n_scored, 2)."""

    def __init__(
        self, phantoms: PhantomGroup, derivatives: Array, trajectory: Trajectory, sigma: float
    ) -> None:
        self._phantoms, self._sigma, self._n_interleaves = phantoms, sigma, trajectory.n_interleaves
        self._own, self._tissues = (
            derivatives[:, phantoms.scored],
            derivatives[..., 0, :].swapaxes(1, 2),
        )
        self._subspace_noise = SubspaceNoise(phantoms.heads, trajectory)
        self._impurity = np.array(
            [voxels.impurity(self._subspace_noise.k_max) for voxels in phantoms.heads]
        )

    def errors(self, nodes: Array, basis: Array) -> tuple[Array, Array, Array]:
        """The random and systematic errors, and (n_heads, n_scored, n_b1, 2) dlog T / dB1."""
        coefficients = anp.dot(nodes, basis.T)
        derivatives = combine(self._own, coefficients)
        probes = estimators(derivatives[..., :3, :])
        folded = (
            anp.reshape(x, (*x.shape[:-1], self._n_interleaves, -1))
            for x in (basis, combine(self._tissues, nodes))
        )
        noise, aliased = self._subspace_noise.covariances(*folded)
        scaled = probes / self._phantoms.m0[..., None, None, None]
        leaks = anp.matmul(probes, transposed(combine(self._tissues, coefficients))[:, None])
        random = self._sigma**2 * self._form(scaled, noise)
        systematic = self._form(scaled, aliased[:, None, None])
        systematic = systematic + self._form(leaks, self._impurity[:, :, None])
        return random, systematic, anp.sum(probes * derivatives[..., 3:, :], axis=-1)

    def couplings(self, nodes: Array, basis: Array, slots: Array, stakes: Array) -> Array:
        """As `SubspaceNoise.couplings`, for `stakes` times the errors. Pulse s is at slots[s]."""
        probes = estimators(combine(self._own[..., :3, :], nodes @ basis.T))
        stakes = stakes / self._phantoms.m0[..., None] ** 2
        stakes = np.einsum(
            "hsp,hsb,hsbpk,hsbpl->hkl", stakes, self._phantoms.shares, probes, probes
        )
        tissues = combine(self._tissues, nodes[:, slots])
        return self._subspace_noise.couplings(basis[:, slots], tissues, stakes, self._sigma)

    def _form(self, rows: Array, matrix: Array) -> Array:
        return self._phantoms.over_b1(anp.sum(anp.matmul(rows, matrix) * rows, axis=-1))
