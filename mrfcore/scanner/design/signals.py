"""The signals of every phantom's tissues, with their slopes, from one set of simulated nodes."""

import math
from functools import lru_cache

import numpy as np
from autograd.extend import defvjp, primitive

from mrfcore._support.values import Array
from mrfcore.physics.tissues import relaxation_times
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.design.nodes import Axis, NodeSignals, Patch
from mrfcore.scanner.design.voxels import N_B1, Voxels
from mrfcore.scanner.phantom.scalp import SCALP_TISSUES
from mrfcore.scanner.pulseq.system import Scanner

# Seconds that a dictionary spans at the least, and the atoms along each axis that choose its basis.
_WIDE_T1, _WIDE_T2, _SAMPLES = (0.25, 4.0), (0.015, 2.4), 6
_B1_MARGIN = 0.05
POOL_ERROR = 0.05  # of a subject's bound pool: what is taken to remain after `maps` has fitted it
_SCALP_B1 = np.linspace(-0.05, 0.05, N_B1)  # around the lowest in the brain
# T1 and T2 of the distant dictionary entries that a gridded voxel is likeliest to match.
RIVALS = np.array(
    [
        (0.06, 0.003),
        (0.2, 0.003),
        (0.7, 0.003),
        (1.3, 0.003),
        (2.6, 0.003),
        (1.1, 0.012),
        (1.2, 0.25),
    ]
)


class Signals:
    """Simulates what `heads` need. If `wide`, that is a whole dictionary, on `patch`. Otherwise it
    is a small patch around each tissue, which is several times quicker. `rivals` adds RIVALS.
    If the tissue `model` has a bound pool, the last nodes are each scored tissue with the model's
    pool, and then with one that is larger by POOL_ERROR.

    `derivatives` (n_heads, n_tissues, n_b1, 4, n_nodes) turns nodes into signals, as in
    `Patch.derivatives`. `samples` (n_samples, n_nodes) turns wide nodes into the atoms that choose
    a basis.
    """

    def __init__(self, heads: list[Voxels], wide: bool, rivals: bool, model: TissueModel) -> None:
        times = np.array([relaxation_times(voxels.head.tissues) for voxels in heads])
        levels, logs = heads[0].axis, np.log(times)
        t1, t2, self._lowest_b1 = times[..., :1], times[..., 1:], levels.low
        if wide:
            b1 = Axis(levels.low - _B1_MARGIN, levels.high + _B1_MARGIN, levels.n + 1)
            axes = _wide(logs[..., 1], _WIDE_T2, 8), _wide(logs[..., 0], _WIDE_T1, 6)
            self.patch = patch = Patch(b1, *axes)
            self.derivatives, atoms = patch.derivatives(t1, t2, levels.nodes), [patch.atoms]
            grids = [np.exp(np.linspace(a.low + 0.1, a.high - 0.15, _SAMPLES)) for a in axes]
            t2, t1, level = np.meshgrid(*grids, (levels.low, 1, levels.high))
            self.samples = patch.derivatives(t1[t2 < t1], t2[t2 < t1], level[t2 < t1])[:, 0]
        else:
            counts = [3 if i in heads[0].scored else 2 for i in range(times.shape[1])]
            patches = [
                Patch(levels, _narrow(logs[:, i, 1], n), _narrow(logs[:, i, 0], n))
                for i, n in enumerate(counts)
            ]
            own = [p.derivatives(t1[:, i], t2[:, i], levels.nodes) for i, p in enumerate(patches)]
            rows = np.eye(len(patches))
            self.derivatives = np.concatenate(
                [np.einsum("t,hbjn->htbjn", *pair) for pair in zip(rows, own, strict=True)], axis=-1
            )
            atoms = [patch.atoms for patch in patches]
        if rivals:
            atoms.append(np.array([(b1, t2, t1) for b1 in levels.nodes for t1, t2 in RIVALS]))
        scales = [np.ones(sum(map(len, atoms)))]
        self.pooled = model.name == "brain"
        if self.pooled:
            typical = [(1.0, t2, t1) for t1, t2 in times[:, heads[0].scored].mean(axis=0)]
            atoms.append(np.array(2 * typical))
            scales.append(np.repeat([1, 1 + POOL_ERROR], len(typical)))
        self._atoms = np.concatenate(atoms)
        ratios = model.bound_ratio(self._atoms[:, 2], np.concatenate(scales))
        self._simulator = lru_cache(4)(
            lambda pulse, flip, tr: NodeSignals(pulse, self._atoms, flip, tr, ratios)
        )

    def scalp(self) -> Array:
        """(2, n_b1, n_nodes): from wide nodes to the signals of the scalp's fat and muscle."""
        t1, t2 = relaxation_times(SCALP_TISSUES[:2]).T[..., None]
        return self.patch.derivatives(t1, t2, self._lowest_b1 + _SCALP_B1)[..., 0, :]

    def weighted_samples(self) -> tuple[Array, Array]:
        """Finer `samples`, and their (n_samples, 1) weights in the basis of `mrfcore maps`."""
        patch = self.patch
        axes = (np.linspace(a.low, a.high, n) for a, n in ((patch.t1, 8), (patch.t2, 10)))
        t1, t2, b1 = np.meshgrid(*axes, (self._lowest_b1, 1, patch.b1.high - _B1_MARGIN))
        t1, t2, b1 = (values[t2 < t1] for values in (t1, t2, b1))
        tissue, fluid = (
            np.exp(-((t1 - a) ** 2 + (t2 - b) ** 2) / (2 * 0.6**2))
            for a, b in np.log([(1.0, 0.06), (3.5, 1.0)])
        )
        weights = np.sqrt(tissue + 0.3 * fluid + 0.005)[:, None]
        return patch.derivatives(np.exp(t1), np.exp(t2), b1)[:, 0], weights

    def play(self, timing: Array, te: Array, scanner: Scanner, flip: float, tr: float) -> Array:
        """(n_nodes + n_b1 * n_rivals, n_pulses). `flip` is the largest, and `tr` the shortest."""
        # Limits in coarse steps, so that one simulator serves a whole search.
        flip = max(math.ceil(flip / 0.45), 3) * 0.45
        tr = 0.01 * 2.0 ** min(math.floor(math.log2(tr / 0.0099)), 0)
        return self._simulator(scanner, flip, tr)(timing, te)


def by_interleaf(rows: Array, interleaves: Array, n_interleaves: int) -> tuple[Array, Array]:
    """The columns of `rows` in `n_interleaves` equal runs, padded with zeros, and their places."""
    order, counts = (
        np.argsort(interleaves, kind="stable"),
        np.bincount(interleaves, minlength=n_interleaves),
    )
    within = np.arange(interleaves.size) - np.repeat(np.cumsum(counts) - counts, counts)
    slots = np.empty(interleaves.size, int)
    slots[order] = interleaves[order] * counts.max() + within
    return _scatter(rows, slots, n_interleaves * counts.max()), slots


@primitive
def _scatter(rows: Array, slots: Array, size: int) -> Array:
    out = np.zeros((len(rows), size))
    out[:, slots] = rows
    return out


defvjp(_scatter, lambda _, rows, slots, size: lambda upstream: upstream[:, slots])


def _narrow(logs: Array, n: int) -> Axis:
    return Axis(logs.min() - 0.03, logs.max() + 0.03, n + int(np.ptp(logs) / 0.5))


def _wide(logs: Array, bounds: tuple[float, float], n: int) -> Axis:
    low, high = np.log(bounds)
    wider = min(low, logs.min() - 0.5), max(high, logs.max())
    return Axis(*wider, round(n * (wider[1] - wider[0]) / (high - low)))
