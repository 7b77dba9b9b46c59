"""One phantom's voxels as the cost needs them: which are scored, their B1 and their mixtures."""

from functools import cached_property
from itertools import combinations

import autograd.numpy as anp
import numpy as np
from scipy import fft

from mrfcore._support.threads import parallel_map
from mrfcore._support.values import Array
from mrfcore.scanner.design.nodes import Axis
from mrfcore.scanner.phantom.head import PURE, Head, scored_tissues

N_B1 = 3  # nodes of B1 at which errors are worked out
N_SAMPLED = 384  # pure voxels of each tissue whose aliasing is computed
N_PLACES = 48  # ...and around which B1 is estimated
SMOOTHING = 8 / 256  # of the field of view: the width over which evidence of B1 is pooled
_MIXING_STEPS = 6


def mixtures(n_tissues: int) -> Array:
    """(n_mixtures, n_tissues): the pure tissues, then each pair in equal steps."""
    pure, parts = np.eye(n_tissues), np.arange(1, _MIXING_STEPS) / _MIXING_STEPS
    mixed = [a + part * (b - a) for a, b in combinations(pure, 2) for part in parts]
    return np.array([*pure, *mixed])


class Voxels:
    """A phantom on the scan's `matrix`. Errors are worked out at the nodes of the axis `b1`."""

    def __init__(self, head: Head, matrix: int, b1: Axis) -> None:
        self.head, self.matrix, self.axis = head, matrix, b1
        self.fractions, self.b1 = head.fractions(matrix), head.b1(matrix)
        self.m0 = np.array([tissue.m0 for tissue in head.tissues])
        self.scored = scored_tissues(head.tissues)
        self.pure = [np.flatnonzero(self.fractions[i] >= PURE) for i in self.scored]
        for i, voxels in zip(self.scored, self.pure, strict=True):
            if not voxels.size:
                name = head.tissues[i].name
                raise ValueError(f"at a matrix of {matrix}, no voxel is {PURE:.0%} {name}")

    def arrays(self) -> tuple[Array, ...]:
        """Everything that the scan of this phantom depends on."""
        maps = self.fractions, self.b1, self.head.phase(self.matrix), self.head.coils(16)
        return *maps, self.m0, self.axis.nodes, self.sample(N_SAMPLED)

    def sample(self, count: int) -> Array:
        """(n_scored, count): flat indices of pure voxels, spread evenly through each tissue."""
        at = (np.arange(count) * 0.6180339887 + 0.5) % 1
        return np.array([voxels[(at * voxels.size).astype(int)] for voxels in self.pure])

    def shares(self, voxels: Array) -> Array:
        """(*voxels.shape, n_b1): each voxel shared between its two nearest nodes of B1."""
        b1, nodes = self.b1.flat[voxels], self.axis.nodes
        return np.stack([np.interp(b1, nodes, row) for row in np.eye(nodes.size)], axis=-1)

    @cached_property
    def spectra(self) -> Array:
        """Complex (n_tissues, matrix, matrix): each tissue's k-space, with unit power as 1."""
        images = self.m0[:, None, None] * self.fractions * np.exp(1j * self.head.phase(self.matrix))
        return fft.fft2(images, norm="forward")

    @cached_property
    def radius(self) -> Array:
        """|k| in cycles per field of view, for `spectra`."""
        k = fft.fftfreq(self.matrix, 1 / self.matrix)
        return np.hypot(*np.meshgrid(k, k))

    def impurity(self, k_max: float) -> Array:
        """(n_scored, n_tissues, n_tissues): the second moments of the tissues in pure voxels.

        They come from partial volumes and ringing, and are relative to the voxel's own m0.
        """
        images = fft.ifft2(self.spectra * (self.radius <= k_max), norm="forward")
        images = (images * np.exp(-1j * self.head.phase(self.matrix))).real
        rows = images.reshape(len(images), -1)
        parts = [rows[:, at] / self.m0[i] for i, at in zip(self.scored, self.pure, strict=True)]
        return np.array([part @ part.T / part.shape[1] for part in parts])

    def neighbourhoods(self) -> Array:
        """(n_scored, N_PLACES, n_b1 * n_mixtures): how much of each mixture lies around a voxel."""
        total = self.fractions.sum(axis=0)
        relative = np.moveaxis(self.fractions / total.clip(1e-6), 0, -1)[total > 0.5]
        kinds = mixtures(len(self.fractions))
        nearest = ((relative[:, None] - kinds) ** 2).sum(axis=2).argmin(axis=1)
        places = self.sample(N_PLACES)
        inside = np.array(np.nonzero(total > 0.5)).T
        offsets = np.stack(np.divmod(places, self.matrix), axis=-1)[:, :, None] - inside
        near = np.exp(-0.5 * (offsets**2).sum(axis=-1) / (SMOOTHING * self.matrix) ** 2)
        counts = near @ np.eye(len(kinds))[nearest] / near.sum(axis=-1, keepdims=True)
        return (self.shares(places)[..., None] * counts[:, :, None]).reshape(*places.shape, -1)


def on_grid(heads: tuple[Head, ...], matrix: int) -> list[Voxels]:
    """The phantoms on the scan's `matrix`, with nodes of B1 that span them all."""
    ranges = np.array([head.b1_range for head in heads])
    b1 = Axis(min(ranges.min() - 0.02, 0.95), max(ranges.max(), 1.05), N_B1)
    return parallel_map(lambda head: Voxels(head, matrix, b1), heads)


class PhantomGroup:
    """Several phantoms. `m0` is (n_heads, n_scored), and `shares` (n_heads, n_scored, n_b1)."""

    def __init__(self, heads: list[Voxels]) -> None:
        self.heads = heads
        self.scored = self.heads[0].scored
        self.m0 = np.array([voxels.m0[self.scored] for voxels in self.heads])
        self.shares = np.array([[v.shares(at).mean(axis=0) for at in v.pure] for v in self.heads])

    def over_b1(self, values: Array) -> Array:
        """The mean over each tissue's voxels, of (n_heads, n_scored, n_b1, n) values."""
        return anp.sum(values * self.shares[..., None], axis=2)
