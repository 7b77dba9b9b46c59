"""A gradient delay that is still in the data, from the samples near the centre of k-space.

There the interleaves sample more densely than the field of view needs, so they agree only on the
right trajectory. Further out a delay mostly turns a spiral's image, which nothing can show.
"""

import numpy as np
from scipy import ndimage
from scipy.linalg import cho_factor, cho_solve

from mrfcore._support.values import Array
from mrfcore.scanner.raw.sampling import Sampling
from mrfcore.scanner.recon.measurement import Measurement

TRIALS = np.array([-20, -14, -9, -5, -2, 0, 2, 5, 9, 14, 20]) * 1e-6
_FAINTEST = 1e-6  # the weight of a function that is kept
REACH, _RANK = 3.5, 8  # cycles per field of view, and temporal components
_MOST_SAMPLES = 64  # of each readout


class _SmoothFit:
    """Fits the samples `near` the centre by a smooth k-space for each coil and coefficient."""

    def __init__(self, sampling: Sampling, near: Array, basis: Array, inside: Array) -> None:
        self.sampling, self.basis, self.times = sampling, basis, sampling.time[:, near]
        self.places, self.groups = _places(inside), sampling.readouts_of_interleaves()
        self.grams = np.array([basis[t].conj().T @ basis[t] for t in self.groups])
        weights = _smooth_functions(sampling.k[:, near], self.times, self.places)[1]
        self.count = (weights > _FAINTEST).sum()

    def left(self, samples: Array, delay: float) -> Array:
        """What the fit leaves of `samples`, if the gradients are late by `delay` seconds."""
        paths = zip(self.times, self.sampling.time, self.sampling.k, strict=True)
        k = np.array([np.interp(at - delay, time, path) for at, time, path in paths])
        waves = _smooth_functions(k, self.times, self.places)[0][..., -self.count :]
        folded = np.array(
            [np.tensordot(self.basis[t].conj(), samples[t], (0, 0)) for t in self.groups]
        )
        pull = np.einsum("jsm,jrcs->rmc", waves.conj(), folded, optimize=True)
        size = pull[..., 0].size
        normal = np.tensordot(self.grams, waves.conj().swapaxes(1, 2) @ waves, (0, 0))
        normal = normal.swapaxes(1, 2).reshape(size, size)
        normal += 1e-9 * normal.diagonal().real.max() * np.eye(size)
        found = cho_solve(cho_factor(normal), pull.reshape(size, -1)).reshape(pull.shape)
        left = samples.astype(complex)
        for t, wave in zip(self.groups, waves, strict=True):
            left[t] -= np.tensordot(self.basis[t], wave @ found, 1).swapaxes(1, 2)
        return left


def remaining_delay(
    data: Measurement, predicted: Array, basis: Array, inside: Array
) -> tuple[float, float]:
    """The delay of all axes, in seconds, that fits best, and how many standard errors it is.

    The object lies where `inside` (matrix, matrix) is true, and its signal within the temporal
    `basis`. What is not smooth in the `predicted` samples, such as fat, is no sign of a delay.
    """
    sampling = data.sampling
    near = np.flatnonzero(((np.abs(sampling.k) < REACH) & (sampling.area > 0)).all(axis=0))
    near = near[:: 1 + len(near) // _MOST_SAMPLES]
    if len(near) < 8:
        return 0.0, 0.0
    fit = _SmoothFit(sampling, near, basis[:, :_RANK], inside)
    samples = data.samples[:, :, near] - fit.left(predicted[:, :, near], 0.0)
    misfits = np.array([np.linalg.norm(fit.left(samples, delay)) ** 2 for delay in TRIALS])
    best = none = len(TRIALS) // 2
    for _ in range(none - 1):  # downhill from no delay
        best += int(misfits[best - 1 : best + 2].argmin()) - 1
    around = slice(best - 1, best + 2)
    delays, values = np.polynomial.Polynomial.fit(TRIALS[around], misfits[around], 2).linspace(101)
    gain = max(1 - values.min() / misfits[none], 0)
    return float(delays[values.argmin()]), float(np.sqrt(2 * samples.size * gain))


def _places(inside: Array) -> Array:
    """Points x + iy, in fields of view, that cover the object `inside` with a margin."""
    n = len(inside)
    near = ndimage.distance_transform_edt(~inside) < 0.05 * n
    steps = np.linspace(0, n - 1, 17).astype(int)
    x, y = (steps[at] / n - 0.5 for at in np.nonzero(near[np.ix_(steps, steps)]))
    return x + 1j * y


def _smooth_functions(k: Array, times: Array, places: Array) -> tuple[Array, Array]:
    """(n_interleaves, n_samples, n) orthonormal functions, and their weights, which rise.

    They span the spectra of points at `places`, and the slow changes with time that off-resonance,
    fat and decay add. Each interleaf may also have an offset that turns with it: otherwise a trial
    that moves the first samples off the centre would fit better just by that freedom.
    """
    u = (times - times[:, :1]).reshape(-1, 1) / np.ptp(times, axis=1).max()
    at = k.reshape(-1, 1)
    parts = [np.exp(-2j * np.pi * (at * places.conj()).real), u, u**2, u * at.real, u * at.imag]
    angles = np.repeat(np.angle(k[:, -1]), k.shape[1])
    waves = np.hstack([*parts, np.exp(1j * np.outer(angles, [-2, -1, 1, 2]))])
    sizes, turn = np.linalg.eigh(waves.conj().T @ waves)
    sizes = sizes.clip(1e-13 * sizes[-1])
    return (waves @ (turn / sizes**0.5)).reshape(*k.shape, -1), sizes / sizes[-1]
