"""A gradient delay that is still in the data, from the samples near the centre of k-space.

There the interleaves sample more densely than the field of view needs, so they agree only on the
right trajectory. Further out a delay mostly turns a spiral's image, which nothing can show.
"""

import numpy as np
from scipy import ndimage
from scipy.linalg import cho_factor, cho_solve

from mrfcore._support.values import Array
from mrfcore.scanner.recon.measurement import Measurement

TRIALS = np.array([-20, -14, -9, -5, -2, 0, 2, 5, 9, 14, 20]) * 1e-6
_FAINTEST = 1e-6  # the weight of a function that is kept
_REACH, _RANK = 3.5, 8  # cycles per field of view, and temporal components
_MOST_SAMPLES = 64  # of each readout


def remaining_delay(data: Measurement, basis: Array, inside: Array) -> tuple[float, float]:
    """The delay of all axes, in seconds, that fits best, and how many standard errors it is.

    The misfit is that of a smooth k-space for each coil and column of the temporal `basis`, of
    an object that lies where `inside` (matrix, matrix) is true.
    """
    sampling = data.sampling
    near = np.flatnonzero(((np.abs(sampling.k) < _REACH) & (sampling.area > 0)).all(axis=0))
    near = near[:: 1 + len(near) // _MOST_SAMPLES]
    if len(near) < 8:
        return 0.0, 0.0
    samples, basis = data.samples[:, :, near].astype(complex), basis[:, :_RANK]
    groups, times = sampling.readouts_of_interleaves(), sampling.time[:, near]
    grams = np.array([basis[t].conj().T @ basis[t] for t in groups])
    folded = np.array([np.einsum("tr,tcs->rcs", basis[t].conj(), samples[t]) for t in groups])
    energy, places = (np.abs(samples) ** 2).sum(), _places(inside)
    count = (_smooth_functions(sampling.k[:, near], times, places)[1] > _FAINTEST).sum()

    def misfit(delay: float) -> float:
        paths = zip(times, sampling.time, sampling.k, strict=True)
        k = np.array([np.interp(at - delay, time, path) for at, time, path in paths])
        waves = _smooth_functions(k, times, places)[0][..., -count:]
        normal = np.tensordot(grams, waves.conj().swapaxes(1, 2) @ waves, (0, 0)).swapaxes(1, 2)
        pull = np.einsum("jsm,jrcs->rmc", waves.conj(), folded, optimize=True)
        pull = pull.reshape(-1, samples.shape[1])
        normal = normal.reshape(len(pull), -1)
        normal += 1e-9 * normal.diagonal().real.max() * np.eye(len(pull))
        return float(energy - np.vdot(pull, cho_solve(cho_factor(normal), pull)).real)

    misfits, none = np.array([misfit(delay) for delay in TRIALS]), len(TRIALS) // 2
    best = none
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
