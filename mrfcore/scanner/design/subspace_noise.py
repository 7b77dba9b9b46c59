"""The error left by a subspace reconstruction with plain conjugate gradients.

The coils blur k-space by about one cycle per field of view, so each place in it is seen by the
nearest interleaf and, more weakly, by its neighbours. With B the basis and g(d) the reach to an
interleaf d away, the place on interleaf j has the normal matrix A_j = sum_s g(j - interleaf(s))
B(s) B(s)^T. A dozen iterations invert it, apart from its smallest eigenvalues. The errors are the
noise that this amplifies, and what it gets wrong of each tissue's signal, weighed by the tissue's
power there.
"""

import autograd.numpy as anp
import numpy as np
from scipy.spatial import KDTree

from mrfcore._support.values import Array
from mrfcore.physics.spiral import Trajectory
from mrfcore.scanner.design.voxels import Voxels

ANNULI = (0, 0.03, 0.1, 0.35, 0.7, 1)  # parts of the largest |k|
# These are set by comparison with the end-to-end simulation: see docs/scanner.md.
REACH = 0.9  # the standard deviation of g, in cycles per field of view
DAMPING = 0.075  # eigenvalues of A below this have not converged
GATHER = 3.5  # aliased power in the phantom over its mean in the field of view
UNFOLDING = 1.15  # noise from parting coils whose reach is not the same everywhere


class SubspaceNoise:
    """Annuli of k-space: how far the interleaves reach in each, and its noise and signal."""

    def __init__(self, heads: list[Voxels], trajectory: Trajectory) -> None:
        k, n_interleaves = trajectory.k, trajectory.n_interleaves
        self.k_max = np.abs(k).max()
        edges = self.k_max * np.array(ANNULI)
        annulus = np.digitize(np.abs(k[0]), edges[1:-1])
        points = np.stack([k.real, k.imag], axis=-1)
        near = np.exp(
            -0.5 * (np.array([KDTree(p).query(points[0])[0] for p in points]) / REACH) ** 2
        )
        near *= n_interleaves / near.sum(axis=0)
        members = annulus == np.arange(len(edges) - 1)[:, None]
        noise = members @ trajectory.area[0] ** 2
        self._noise = noise / noise.sum()
        reach = (members @ near.T + 1e-9) / (members.sum(axis=1, keepdims=True) + 1e-9)
        self._spread = reach[
            :, np.subtract.outer(range(n_interleaves), range(n_interleaves)) % n_interleaves
        ]
        power = []
        for voxels in heads:
            annuli = np.digitize(voxels.radius, edges[1:])
            parts = [voxels.spectra[:, annuli == i] for i in range(len(noise))]
            power.append([GATHER * (part @ part.conj().T).real for part in parts])
        self._power = np.array(power)  # (n_heads, n_annuli, n_tissues, n_tissues)

    def covariances(self, basis: Array, signals: Array) -> tuple[Array, Array]:
        """Of a voxel's coefficients: (rank, rank) from unit noise, and (n_heads, rank, rank) from
        aliasing.

        `basis` is (rank, n_interleaves, depth), and `signals` (n_heads, n_b1, n_tissues,
        n_interleaves, depth), with the pulses of each interleaf along the last axis. Each node of
        B1 counts equally.
        """
        (rank, n_interleaves, _), (heads, levels, tissues) = basis.shape, signals.shape[:3]
        rows = anp.swapaxes(basis, 0, 1)
        columns = anp.concatenate([basis, anp.reshape(signals, (-1, *basis.shape[1:]))])
        folded = anp.matmul(rows, anp.transpose(columns, (1, 2, 0)))
        seen = anp.dot(
            self._spread.reshape(-1, n_interleaves), anp.reshape(folded, (n_interleaves, -1))
        )
        seen = anp.reshape(seen, (-1, n_interleaves, *folded.shape[1:]))
        normal = seen[..., :rank]
        damped = anp.linalg.inv(normal + DAMPING * np.eye(rank))
        inverse = damped + DAMPING * anp.matmul(damped, damped)
        solved = anp.matmul(inverse, seen)
        noise = anp.mean(anp.matmul(solved[..., :rank], inverse), axis=1)
        wrong = solved[..., rank:] - anp.sum(folded[..., rank:], axis=0)
        wrong = anp.reshape(wrong, (-1, n_interleaves, rank, heads, levels, tissues))
        wrong = anp.reshape(
            anp.transpose(wrong, (3, 0, 2, 1, 4, 5)), (heads, len(noise), -1, tissues)
        )
        weighed = anp.reshape(anp.matmul(wrong, self._power), (heads, len(noise), rank, -1))
        bias = anp.matmul(weighed, anp.swapaxes(anp.reshape(wrong, weighed.shape), 2, 3))
        noise = UNFOLDING**2 * anp.tensordot(self._noise, noise, 1)
        return noise, anp.sum(bias, axis=1) / (n_interleaves * levels)

    def couplings(self, basis: Array, signals: Array, stakes: Array, sigma: float) -> Array:
        """(n_pulses, n_pulses, n_interleaves): as `Aliasing.couplings`, for the sum of `stakes`
        times the covariances, to second order in how far each normal matrix is from the identity.

        Here the last axis of `basis` and `signals` is the pulses, in order.
        """
        n_interleaves, n = self._spread.shape[1], basis.shape[1]
        overlaps = (self._spread @ self._spread.mT)[:, :, 0] / n_interleaves
        pairs = basis.T @ stakes @ basis
        noise = (UNFOLDING * sigma) ** 2 * pairs.sum(axis=0) * (basis.T @ basis)
        by_annulus = self._noise[:, None, None] * noise
        outside = signals - signals @ basis.T @ basis
        for pair, rest, power in zip(pairs, outside, self._power, strict=True):
            weighed = (power[:, None] @ rest).reshape(len(power), -1, n)
            by_annulus += pair * (rest.reshape(-1, n).T @ weighed) / len(rest)
        return np.tensordot(by_annulus.astype(np.float32), overlaps.astype(np.float32), (0, 0))
