"""The samples against the reconstruction, by radius and by readout.

The reconstruction absorbs most of any fault, so what is left of one is small. But motion and a
gradient delay each leave a pattern of their own, which tissue outside the model does not.
"""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.files.read_report import listing
from mrfcore.scanner.recon.checks.delay import REACH, remaining_delay
from mrfcore.scanner.recon.imaging import Imager

BANDS = (0, 1, 4, 12, 32)  # edges in |k|, in cycles per field of view
DOUBTFUL, HOPELESS = 0.2, 0.42  # RMS shares of the signal that are left, for |k| from 1 to 8
# The least delay that is a fault, in seconds. Any misfit at the very start of a spiral looks like
# gradients that run early, so a negative delay counts only if it explains most of what is left.
LEAST_DELAY = {"nominal": 1.3e-6, "given response": 2.5e-6, "measured": 2.5e-6}
LEAST_MOTION = 0.4e-3  # metres in the residual
OUTLIER = 0.5  # what one readout leaves, over the RMS signal of all
_MIMICKED = 8e-3  # metres of motion that another misfit can mimic, per RMS share of the signal
_SURE = 7.0  # standard errors
_NOISE = 2.2  # the power of whitened noise, with a margin for the error of its estimate
_BLOCKS = 8
_HEAD_RADIUS = 0.25  # of the field of view: where a rotation is measured
_CALIBRATE = "scan a file from export --calibration, or correct --girf, --trajectory or the delays"


def check(imager: Imager, images: Array, name: str, trajectory: str) -> dict[str, Any]:
    """Warn of, or refuse, `images` that do not explain the samples. Returns the figures of fit.

    `trajectory` says where that came from, as in the maps' record.
    """
    data, residual = imager.data, Residual(imager, images)
    share, by_readout = residual.share(1, 8), residual.by_readout()
    outliers = np.flatnonzero(by_readout > OUTLIER)
    inside = imager.spread(np.ones(imager.inside.sum())) > 0
    delay, late = remaining_delay(data, residual.predicted, imager.atoms.basis, inside)
    motion, moved = residual.motion()
    mainly = late > 0.75 * residual.most_errors and abs(delay) > 1e-6
    delayed = mainly or (late > _SURE and delay >= LEAST_DELAY.get(trajectory, np.inf))
    least_motion = max(LEAST_MOTION, 0.15 * data.voxel, _MIMICKED * residual.share(4, 12))
    misfit = f"the maps leave {share:.0%} of the signal away from the centre of k-space unexplained"
    if share > HOPELESS and not mainly:
        raise ValueError(
            f"{misfit}: the interleaves were played in another order or on another trajectory "
            f"than in {name}. Pass the file that was played as --seq"
        )
    if delayed:
        text = "the trajectory is wrong: the interleaves disagree at the centre of k-space, as "
        text += f"under a gradient delay. That distorts the maps of T1 and T2: {_CALIBRATE}"
    elif 0 < len(outliers) < 0.05 * len(data.samples):
        numbers = listing(map(str, data.columns[outliers] + 1), 6)
        text = f"readout {numbers} does not fit the others, as after a burst of interference or a "
        text += "dropout of the receiver. That can bias T1 and T2 everywhere: scan again"
    elif motion > least_motion and moved > _SURE:
        text = f"the subject moved during the scan, by {1e3 * motion:.1f} mm or more. That puts T1 "
        text += "and T2 out near every edge: pad the head, and scan again"
    elif share > DOUBTFUL:
        text = f"{misfit}. Check that {name} was played, that the subject kept still and lies "
        text += f"within the field of view, and the trajectory: {_CALIBRATE}"
    else:
        text = ""
    if text:
        warnings.warn(text, stacklevel=2)
    return {
        "UnexplainedByRadius": [round(residual.share(*edges), 3) for edges in pairwise(BANDS)],
        "ResidualOverNoise": round(residual.over_noise(), 3),
        "WorstReadout": round(float(by_readout.max()), 3),
        "ApparentDelayMicroseconds": round(1e6 * delay, 2) + 0,
        "ApparentMotionMillimetres": round(1e3 * motion, 2),
        "Significance": {"Delay": round(late, 1), "Motion": round(moved, 1)},
    }


class Residual:
    """What the coefficient `images` leave of the samples."""

    def __init__(self, imager: Imager, images: Array) -> None:
        self.imager, self.images, self.data = imager, images, imager.data
        self.predicted = imager.predicted(images)
        self.values = self.data.samples - self.predicted
        sampling = self.data.sampling
        self.k, self.used = sampling.k[sampling.interleaf], sampling.area[sampling.interleaf] > 0
        self.radius = np.abs(self.k)
        self.left, self.power = (_inner(y, y) for y in (self.values, self.data.samples))
        self.noise = _NOISE * self.data.samples.shape[1]
        # The standard errors of a delay that explains all that is left near the centre.
        self.most_errors = np.sqrt(2 * self.data.samples.shape[1] * self._band(0, REACH).sum())

    def share(self, low: float, high: float) -> float:
        """The RMS share of the signal that is left beyond the noise, for |k| between these."""
        where = self._band(low, high)
        excess = (self.left[where] - self.noise).sum()
        return float(np.sqrt(max(excess, 0) / max(self.power[where].sum(), 1e-30)))

    def over_noise(self) -> float:
        """The RMS of what is left in the outer half of k-space, over that of the noise."""
        where = self._band(self.radius[self.used].max() / 2, np.inf)
        return float(np.sqrt(self.left[where].mean() / (2 * self.data.samples.shape[1])))

    def by_readout(self) -> Array:
        """(n_readouts,): what each leaves beyond the noise, over the RMS signal of a readout."""
        where = self._band(0, 4)
        excess = ((self.left - 2 * self.noise) * where).sum(axis=1).clip(0)
        return np.sqrt(excess / max((self.power * where).sum(axis=1).mean(), 1e-30))

    def motion(self) -> tuple[float, float]:
        """How far apart, in metres, blocks of readouts place the subject, and how many standard
        errors that is. Each block gets the shift and rotation that best explain what is left.
        """
        band = self._band(2, np.clip(self.data.sampling.reach / 3, 6, 32))
        weights = (band * self.radius).astype(np.float32)
        turned = self.imager.turned(self.images) / np.float32(_HEAD_RADIUS)
        found, explained = [], 0.0
        for t in np.array_split(np.arange(len(self.k)), _BLOCKS):
            ramps = (-2j * np.pi * part[:, None] for part in (self.k[t].real, self.k[t].imag))
            slopes = [*(ramp.astype(np.complex64) * self.predicted[t] for ramp in ramps), turned[t]]
            gram = [[(weights[t] * _inner(a, b)).sum() for a in slopes] for b in slopes]
            pull = np.array([(weights[t] * _inner(a, self.values[t])).sum() for a in slopes])
            found.append(np.linalg.pinv(gram) @ pull)
            explained += found[-1] @ pull
        apart = np.linalg.norm(np.array(found)[:, None] - found, axis=2).max()
        left = weights * self.left
        variance = (weights * left).sum() / max(weights.sum(), 1e-30) / (2 * self.values.shape[1])
        errors = np.sqrt(max(explained / max(variance, 1e-30) - 3 * _BLOCKS, 0))
        return float(apart * self.data.voxel * self.data.sampling.matrix), float(errors)

    def _band(self, low: float, high: float) -> Array:
        return self.used & (self.radius >= low) & (self.radius < high)


def _inner(a: Array, b: Array) -> Array:
    """(n_readouts, n_samples): the real part of the sum over coils of `a` times `b` conjugated."""
    return (a.real * b.real + a.imag * b.imag).sum(axis=1, dtype=float)
