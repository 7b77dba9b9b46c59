"""The size of the bound pool in this subject: one factor for white matter, and one for grey.

A voxel alone cannot tell the pool from T1 and T2 without doubling their noise. The mean signal of a
whole tissue can, as it has almost no noise or aliasing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from mrfcore._support.chebyshev import Axis
from mrfcore._support.values import Array
from mrfcore.scanner.bloch.fat import FAT
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.images.maps import typical_size
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.recon.atoms import Atoms, Match, Nodes
from mrfcore.scanner.recon.dictionary import ScanDictionary
from mrfcore.scanner.recon.imaging import Imager

TISSUES = {"WhiteMatter": (0.55, 1.0), "GreyMatter": (1.15, 1.7)}  # ranges of T1 in seconds
SCALES = Axis((0.35, 1.65), 3, None)
_PRIOR_SD = 0.3  # of the scale between subjects
_LONGEST_T2, _FLUID = 0.12, (3.5, 1.0)
_FEWEST_VOXELS, _VOXELS_LOOKED_AT = 50, 600


@dataclass(frozen=True, eq=False)
class PoolFit:
    """The `scales` of the brain model's pool, for tissues with these `t1` in seconds."""

    t1: Array
    scales: Array

    def scale(self, t1: Array) -> Array:
        """A straight line in log T1 through the tissues, which levels off beyond them."""
        ends = np.log(self.t1)
        place = ((np.log(t1) - ends[0]) / (ends[1] - ends[0])).clip(-0.6, 1.6)
        return (self.scales[0] + place * (self.scales[1] - self.scales[0])).clip(0.15, 1.85)

    def nodes(self, scaled: list[Nodes]) -> Nodes:
        """From the dictionaries at the nodes of `SCALES`."""
        scales = self.scale(np.exp(scaled[0].axes[0]))
        powers = np.vander(scales, 3) @ np.linalg.inv(np.vander(SCALES.nodes, 3))
        parts = (w[:, None, None, None] * n.signals for w, n in zip(powers.T, scaled, strict=True))
        return replace(scaled[0], signals=np.sum(list(parts), axis=0))


def fit_pool(
    imager: Imager, images: Array, field: Array, dictionary: ScanDictionary, program: Program
) -> tuple[PoolFit, Nodes] | None:
    """The scales and the dictionary with them, or None if the maps show no brain.

    `images` are the coefficient images of `imager`, and `field` is B1.
    """
    series, b1 = images[:, imager.inside].T, field[imager.box][imager.inside]
    b1 = b1.clip(*imager.atoms.b1_range)
    match = imager.atoms.match(series, b1)
    members = _members(imager.inside, match)
    if min(map(len, members)) < _FEWEST_VOXELS:
        return None
    models = (TissueModel("brain", pool_scale=float(scale)) for scale in SCALES.nodes)
    scaled = [dictionary.under(model, program, imager.data.columns) for model in models]
    wide = np.linalg.qr(np.hstack([dictionary.basis, *(n.basis(10)[0] for n in scaled[::2])]))[0]
    splines = [Atoms(nodes, wide) for nodes in scaled]
    left = imager.data.samples - imager.predicted(images)
    found = []
    for voxels in members:
        signal = _mean_signal(imager, series, left, voxels, match.m0)
        some = voxels[:: 1 + len(voxels) // _VOXELS_LOOKED_AT]
        at = np.column_stack([np.log(match.t1[some]), np.log(match.t2[some]), b1[some]])
        found.append(_scale(wide.conj().T @ signal, splines, at, np.abs(match.m0[some])))
    t1 = np.array([np.median(match.t1[voxels]) for voxels in members])
    fit = PoolFit(t1, np.array(found))
    return fit, fit.nodes(scaled)


def _members(inside: Array, match: Match) -> list[Array]:
    """For each of `TISSUES`, its voxels among those `inside`, without the scalp's muscle."""
    size, (low, high) = np.abs(match.m0), np.array(list(TISSUES.values())).T
    tissue = np.zeros_like(inside)
    tissue[inside] = (size > 0.5 * typical_size(size)) & (match.t2 < _LONGEST_T2)
    tissue[inside] &= (match.t1 > low.min()) & (match.t1 < high.max())
    labels = ndimage.label(ndimage.binary_opening(tissue))[0][inside]
    counts = np.bincount(labels) * (np.arange(labels.max() + 1) > 0)
    brain = counts[labels] > 0.5 * counts.max()
    ranges = zip(low, high, strict=True)
    return [np.flatnonzero(brain & (match.t1 > a) & (match.t1 < b)) for a, b in ranges]


def _mean_signal(imager: Imager, series: Array, left: Array, voxels: Array, m0: Array) -> Array:
    """(n_readouts,): the mean over `voxels`, in phase, with what the subspace has `left` out."""
    phases = np.zeros(len(series), np.complex64)
    phases[voxels] = np.exp(1j * np.angle(m0[voxels])) / len(voxels)
    return imager.atoms.basis @ (phases.conj() @ series) + imager.gridded_sum(left, phases)


def _scale(signal: Array, splines: list[Atoms], at: Array, m0: Array) -> float:
    """Gauss-Newton steps on the scale and on common changes of log T1, log T2 and B1.

    `at` holds those three for some of the voxels. Partial volumes of the other tissue, of fluid
    and of fat are free, so that they are not taken for a pool.
    """
    b1, weights, scale = np.median(at[:, 2]), m0 / len(m0), 1.0
    times = (0.85, 0.045), (1.35, 0.065), _FLUID, (FAT.t1, FAT.t2)
    others = [splines[1].spline([*np.log(pair), b1]) for pair in times]
    others.pop(int(np.median(at[:, 0]) > np.log(1.07)))
    orders = (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)
    for _ in range(3):
        means = np.array([[weights @ s.spline(at, nu=nu) for nu in orders] for s in splines])
        here = np.tensordot(SCALES.weights([scale])[0], means, 1)
        slope = SCALES.weights([scale], 1)[0] @ means[:, 0]
        columns = np.array([slope, *here, *others]).T
        columns, target = (np.concatenate([x.real, x.imag]) for x in (columns, signal - here[0]))
        step, *_ = np.linalg.lstsq(columns, target)
        variance = np.square(target - columns @ step).sum() / max(len(signal) - len(step), 1)
        prior = np.eye(len(step))[:1] * variance**0.5 / _PRIOR_SD
        step, *_ = np.linalg.lstsq(np.r_[columns, prior], np.r_[target, prior[0, 0] * (1 - scale)])
        scale = float(np.clip(scale + step[0], *SCALES.bounds))
        at, weights = at + np.r_[step[2:4].clip(-0.2, 0.2), 0], weights * (1 + step[1])
    return scale
