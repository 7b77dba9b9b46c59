"""What matching gets wrong after gridding: noise, aliasing, and matches to distant entries."""

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from mrfcore._support.cache import cached
from mrfcore._support.threads import parallel_map
from mrfcore._support.values import Array
from mrfcore.physics.spiral import Trajectory
from mrfcore.physics.tissues import relaxation_times
from mrfcore.scanner.design.aliasing import Aliasing, aliasing_moments
from mrfcore.scanner.design.linear import combine, estimators, transposed
from mrfcore.scanner.design.signals import RIVALS
from mrfcore.scanner.design.voxels import PhantomGroup

# A distant entry that is z standard deviations behind is matched in exp(-TAIL z) / 2 of the voxels.
# Aliasing is far from Gaussian, so this is fitted to the end-to-end simulation (docs/scanner.md).
TAIL = 2.2
_VERSION = 1  # of `aliasing_moments`, for the cache


class Gridding:
    """Mean square errors in log T1 and log T2, each (n_heads, n_scored, 2)."""

    def __init__(
        self, phantoms: PhantomGroup, derivatives: Array, trajectory: Trajectory, sigma: float
    ) -> None:
        self._phantoms, self._derivatives, self._n_interleaves = (
            phantoms,
            derivatives,
            trajectory.n_interleaves,
        )
        self._noise = (sigma / phantoms.m0[..., None]) ** 2
        times = np.array([relaxation_times(voxels.head.tissues) for voxels in phantoms.heads])
        self._jumps = (RIVALS / times[:, phantoms.scored, None] - 1) ** 2

        def moments(i: int) -> Array:
            voxels = phantoms.heads[i]
            inputs = trajectory.k, trajectory.area, *voxels.arrays()
            return cached(
                "aliasing", _VERSION, inputs, lambda: aliasing_moments(voxels, trajectory)
            )

        all_moments = np.array(parallel_map(moments, range(len(phantoms.heads))))
        self._aliasing = Aliasing(all_moments, self._n_interleaves)

    def errors(self, nodes: Array, basis: Array) -> tuple[Array, Array, Array]:
        """The random and systematic errors, and (n_heads, n_scored, n_b1, 2) dlog T / dB1."""
        derivatives, probes, sources = self._probes(nodes)
        random, aliased = self._variances(probes, sources)
        chances = 0.5 * anp.exp(-TAIL * (random + aliased + 1e-30)[..., 2:] ** -0.5)
        far = anp.sum(chances[..., None] * self._jumps, axis=2)
        by_b1 = anp.sum(probes[..., :2, :] * derivatives[..., 3:, :], axis=-1)
        return random[..., :2], aliased[..., :2] + far, by_b1

    def couplings(self, nodes: Array, basis: Array, slots: Array, stakes: Array) -> Array:
        """As `Aliasing.couplings`, for `stakes` times the errors. Pulse s is column slots[s]."""
        _, probes, sources = self._probes(nodes)
        z = (np.add(*self._variances(probes, sources)) + 1e-30)[..., 2:] ** -0.5
        far = (self._jumps @ stakes[..., None])[..., 0] * 0.25 * TAIL * np.exp(-TAIL * z) * z**3
        stakes = np.concatenate([stakes, far], axis=-1)
        return self._aliasing.couplings(probes[..., slots], sources[..., slots], stakes)

    def _probes(self, nodes: Array) -> tuple[Array, Array, Array]:
        """The derivatives, the probes, and the sources (n_heads, ..., n).

        The probes are (n_heads, n_scored, n_b1, 2 + n_rivals, n). The first two are the estimators.
        Each other one reaches 1 where its distant dictionary entry matches best.
        """
        weights, (nodes, rivals) = (
            self._derivatives,
            anp.split(nodes, [self._derivatives.shape[-1]]),
        )
        derivatives = combine(weights[:, self._phantoms.scored], nodes)
        sources = combine(weights[..., 0, :].reshape(len(weights), -1, len(nodes)), nodes)
        rivals = anp.reshape(rivals, (weights.shape[2], len(RIVALS), -1))
        rivals, size = rivals / _length(rivals), _length(derivatives[..., :1, :])
        own = derivatives[..., :1, :] / size
        cosines = anp.matmul(rivals, transposed(own))
        signs = np.where(getval(cosines) < 0, -1.0, 1.0)
        far = (signs * rivals - own) * (1 / ((1 - signs * cosines) * size + 1e-9))
        return (
            derivatives,
            anp.concatenate([estimators(derivatives[..., :3, :]), far], axis=3),
            sources,
        )

    def _variances(self, probes: Array, sources: Array) -> tuple[Array, Array]:
        random = self._noise * self._phantoms.over_b1(anp.sum(probes**2, axis=-1))
        folded = (
            anp.reshape(x, (*x.shape[:-1], self._n_interleaves, -1)) for x in (probes, sources)
        )
        return random, anp.abs(self._aliasing.variance(*folded))


def _length(rows: Array) -> Array:
    return anp.sqrt(anp.sum(rows**2, axis=-1, keepdims=True) + 1e-30)
