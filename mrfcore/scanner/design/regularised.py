"""The errors after the regularised reconstruction, which is the default of `mrfcore maps`.

Its penalty smooths away most noise, but not along the contrast of two tissues where they meet.
So with w the estimator of log T1 or log T2, and d the unit contrast at an edge, noise of variance
sigma^2 adds sigma^2 (w . d)^2 there, and only a small share of sigma^2 |w|^2. To that come partial
volumes, the blurred fat that is not taken out, and aliasing, as in `sources`, and any error in
the size of the bound pool.
"""

import autograd.numpy as anp
import numpy as np

from mrfcore._support.values import Array
from mrfcore.physics.spiral import Trajectory
from mrfcore.scanner.design.linear import combine, estimators, transposed
from mrfcore.scanner.design.readout import ReadoutTiming
from mrfcore.scanner.design.sources import Sources
from mrfcore.scanner.design.voxels import PhantomGroup

# How much of each term is left in the maps. These are set by comparison with the end-to-end
# simulation, whose errors at edges include aliasing and ringing: see docs/scanner.md.
FLAT_NOISE, EDGE_NOISE, CONTRAST_NOISE = 0.03, 0.21, 1.4
PARTIAL_VOLUME, FAT = 2.0, 0.007
BRAIN_ALIASING, SCALP_ALIASING = 0.003, 0.012
OUTSIDE_ALIASING = 1.5  # of the part of each signal that lies outside the subspace


class Regularised:
    """Mean square errors in log T1 and log T2, each (n_heads, n_scored, 2).

    `derivatives` are the tissues', as in `Signals`, and `scalp` (2, n_b1, n_nodes) turns nodes into
    the signals of fat and muscle. Fat lies `fat_hz` from water.
    """

    def __init__(
        self,
        phantoms: PhantomGroup,
        derivatives: Array,
        scalp: Array,
        trajectory: Trajectory,
        timing: ReadoutTiming,
        sigma: float,
        fat_hz: float,
    ) -> None:
        self._phantoms, self._sigma, self._own = phantoms, sigma, derivatives[:, phantoms.scored]
        every = [np.concatenate([tissues, scalp]) for tissues in derivatives[..., 0, :]]
        self._signals = np.swapaxes(every, 1, 2)  # (n_heads, n_b1, n_sources, n_nodes)
        self._m0 = np.array([voxels.m0 for voxels in phantoms.heads])
        self._sources = sources = Sources.stack(
            [Sources.of(voxels, trajectory, timing, fat_hz) for voxels in phantoms.heads]
        )
        shares = np.sqrt([BRAIN_ALIASING] * self._m0.shape[1] + [SCALP_ALIASING] * 2)
        self._powers = (
            sources.aliased * np.outer(shares, shares),
            sources.smoothed * OUTSIDE_ALIASING,
        )
        n = trajectory.n_interleaves
        angles = 2 * np.pi / n * np.outer(np.arange(1, n // 2 + 1), np.arange(n))
        self._waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)

    def errors(self, nodes: Array, basis: Array) -> tuple[Array, Array, Array]:
        """The random and systematic errors, and (n_heads, n_scored, n_b1, 2) dlog T / dB1."""
        phantoms, sources, n = self._phantoms, self._sources, self._m0.shape[1]
        coefficients, pools = anp.split(anp.dot(nodes, basis.T), [self._own.shape[-1]])
        nodes = nodes[: len(coefficients)]
        derivatives = combine(self._own, coefficients)
        probes = estimators(derivatives[..., :3, :])
        by_b1 = anp.sum(probes * derivatives[..., 3:, :], axis=-1)
        by_pool = 0
        if len(pools):
            usual, larger = anp.split(pools, 2)
            by_pool = anp.sum(probes * (larger - usual)[:, None, None], axis=-1)
        probes = probes / phantoms.m0[..., None, None, None]
        inside = combine(self._signals, coefficients)
        leaks = anp.matmul(probes, transposed(inside)[:, None])

        tissues = inside[:, :, :n] * self._m0[:, None, :, None]
        own = derivatives[..., :1, :] * phantoms.m0[..., None, None, None]
        contrasts = anp.sum((tissues[:, None] - own) ** 2, axis=-1)[..., None, :] + 1e-9
        along = (leaks[..., :n] * self._m0[:, None, None, None]) ** 2 / contrasts
        edges = sources.edges[:, :, None, None]
        random = CONTRAST_NOISE * anp.sum(along * edges, axis=-1)
        random = random + (FLAT_NOISE + EDGE_NOISE * edges.sum(-1)) * anp.sum(probes**2, axis=-1)

        systematic = (
            by_pool**2
            + PARTIAL_VOLUME * _form(leaks[..., :n], sources.mixing[:, :, None])
            + FAT * sources.fat[..., None, None] * leaks[..., n] ** 2
            + _form(probes, self._aliasing(nodes, basis, inside)[:, None, None])
        )
        return self._sigma**2 * phantoms.over_b1(random), phantoms.over_b1(systematic), by_b1

    def couplings(self, nodes: Array, basis: Array, slots: Array, stakes: Array) -> Array:
        """As `Aliasing.couplings`, for `stakes` times the errors. Pulse s is column slots[s]."""
        phantoms, n, nodes = self._phantoms, slots.size, nodes[: self._own.shape[-1]]
        probes = estimators(combine(self._own[..., :3, :], nodes @ basis.T))
        stakes = stakes / phantoms.m0[..., None] ** 2
        stakes = np.einsum("hsp,hsb,hsbpk,hsbpl->hkl", stakes, phantoms.shares, probes, probes)
        basis, signals = basis[:, slots], combine(self._signals, nodes[:, slots])
        parts = np.array([signals, signals - signals @ basis.T @ basis], np.float32)
        powers = np.array(self._powers, np.float32) / np.float32(signals.shape[1])
        out = np.zeros((len(self._waves), n, n), np.float32)
        for head, pairs in enumerate((basis.T @ stakes @ basis).astype(np.float32)):
            rows = parts[:, head]
            for harmonic, total in enumerate(out):
                weighed = powers[:, head, harmonic, None] @ rows
                total += pairs * (rows.reshape(-1, n).T @ weighed.reshape(-1, n))
        return np.tensordot(out, self._waves[:, 0].astype(np.float32), (0, 0))

    def _aliasing(self, nodes: Array, basis: Array, inside: Array) -> Array:
        """(n_heads, rank, rank): the covariance of a voxel's coefficients from aliasing."""
        (heads, levels, n_sources, rank), (harmonics, _, n) = inside.shape, self._waves.shape
        signals = combine(self._signals, nodes)
        rows = anp.swapaxes(anp.reshape(basis, (rank, n, -1)), 0, 1)
        total, outside = 0, signals - anp.dot(inside, basis)
        for part, power in zip((signals, outside), self._powers, strict=True):
            columns = anp.transpose(anp.reshape(part, (-1, n, rows.shape[-1])), (1, 2, 0))
            folded = anp.reshape(anp.matmul(rows, columns), (n, -1))
            waves = anp.dot(self._waves.reshape(-1, n), folded)
            waves = anp.reshape(waves, (harmonics, 2, rank, heads, levels, n_sources))
            waves = anp.transpose(waves, (3, 0, 2, 1, 4, 5))
            weighed = anp.matmul(anp.reshape(waves, (heads, harmonics, -1, n_sources)), power)
            a, b = (anp.reshape(x, (heads, harmonics, rank, -1)) for x in (waves, weighed))
            total = total + anp.sum(anp.matmul(a, transposed(b)), axis=1)
        return total / levels


def _form(rows: Array, matrix: Array) -> Array:
    return anp.sum(anp.matmul(rows, matrix) * rows, axis=-1)
