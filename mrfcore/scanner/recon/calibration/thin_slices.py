"""The gradient response, from the phase of thin slices (Duyn et al., JMR 132, 1998).

A slice at the distance d has the phase -2 pi k(t) d. The two polarities of a waveform differ by
twice that, and by nothing that off-resonance does. The difference between two slices then removes
what they share, such as the phase of a shifted field of view. A response that is smooth in
frequency is fitted to what is left, for each direction in the plane.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.gradients.response import Waveform
from mrfcore.scanner.pulseq.calibration import THIN_SLICES
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.slab import path

_KNOTS = np.r_[0:3000:250, 3000, 3500, 4200, 5200, 6500, 8500, 12000, 18000.0]
_BEND = 0.002 * (1 + (_KNOTS[1:-1] / 2500) ** 2)  # the usual second difference between knots
_TRUST = 0.03  # in the phase, relative to its noise alone, since the slices are not uniform
_DELAYS, _GAINS = np.linspace(-40e-6, 40e-6, 81), np.linspace(0.93, 1.07, 15)
_COHERENT = 0.75  # the least mean cosine of the phase that a fit leaves


@dataclass(frozen=True, eq=False)
class MeasuredResponse:
    """Along each of `normals` (n, 2), a delay of `delays` (n,) seconds times `gains` at `_KNOTS`.

    `coherence` is the mean cosine of the phase that the fit leaves.
    """

    normals: Array
    delays: Array
    gains: Array
    coherence: float

    def matrices(self, frequency: Array) -> Array:
        along = [np.interp(frequency, _KNOTS, gain) for gain in self.gains]
        along = np.exp(-2j * np.pi * np.outer(self.delays, frequency)) * along
        x, y = self.normals.T
        xx, yy, xy = np.linalg.pinv(np.c_[x * x, y * y, 2 * x * y], 1e-6) @ along
        zero = np.zeros_like(xx)
        return np.array([[xx, xy, zero], [xy, yy, zero], [zero, zero, zero + 1]]).T


def measured_response(program: Program, samples: list[Array]) -> MeasuredResponse | None:
    """From the whitened `samples` of each calibration readout, or None if they do not show it."""
    groups: dict[tuple, dict[int, dict[float, list[int]]]] = {}
    for i in np.flatnonzero(program.labels.get("SET", np.zeros(0)) == THIN_SLICES).tolist():
        rf = program.pulses[program.readouts[i].excitation]
        gradient = np.diff(path(rf)[[0, -1], :2], axis=0)[0] / np.ptp(rf.pulse.envelope.times)
        normal = gradient / np.linalg.norm(gradient)
        normal = (normal * np.sign(normal @ (2, 1.0))).round(4) + 0
        position = round(rf.pulse.frequency / (gradient @ normal), 5)
        waveforms = groups.setdefault(tuple(normal), {})
        waveforms.setdefault(program.labels["LIN"][i], defaultdict(list))[position].append(i)
    fits = {
        normal: _fit([_Pairs(program, samples, np.array(normal), s) for s in waveforms.values()])
        for normal, waveforms in groups.items()
    }
    fits = {normal: fit for normal, fit in fits.items() if fit[2] > _COHERENT}
    if len(fits) < 3 and not {(1, 0), (0, 1)} <= set(fits):
        return None
    delays, gains, coherences = map(np.array, zip(*fits.values(), strict=True))
    return MeasuredResponse(np.array(list(fits)), delays, gains, float(coherences.min()))


class _Pairs:
    """One waveform along `normal`, seen by each pair of slices.

    `phasors` (n_pairs, n_samples) turn as exp(-i `levers` k), with the inverse variance `weights`.
    """

    def __init__(
        self, program: Program, samples: list[Array], normal: Array, slices: dict[float, list[int]]
    ) -> None:
        first = program.readouts[next(iter(slices.values()))[0]]
        self.k, self._waveform = first.k[:, :2] @ normal, Waveform(program, first)
        self._spectrum = self._waveform.spectrum[:, :2] @ normal
        sums = []
        for indices in slices.values():
            same = [program.readouts[i].k[:, :2] @ normal @ self.k > 0 for i in indices]
            plus, minus = (np.compress(side, indices) for side in (same, np.logical_not(same)))
            both = (samples[i] * samples[j].conj() for i, j in zip(plus, minus, strict=True))
            sums.append(np.sum(list(both), axis=(0, 1)))
        products, positions = np.array(sums), np.array(list(slices))
        sizes, (a, b) = (
            np.abs(products) + 1e-9,
            np.transpose(list(combinations(range(len(slices)), 2))),
        )
        self.phasors = products[a] * products[b].conj() / (sizes[a] * sizes[b])
        self.weights = sizes[a] * sizes[b] / (2 * sizes.sum(axis=0))
        self.levers = 4 * np.pi * (positions[a] - positions[b])[:, None]

    def changes(self, responses: Array) -> Array:
        """(n_samples, m): the k that `responses` (n_frequencies, m) make of the waveform."""
        return self._waveform.moment(self._spectrum[:, None] * responses)

    @property
    def frequency(self) -> Array:
        return self._waveform.frequency


def _fit(waveforms: list[_Pairs]) -> tuple[float, Array, float]:
    """The best delay and gain on a grid, and then Gauss-Newton steps on the wrapped phase."""
    scores = sum(_scores(pairs) for pairs in waveforms)
    side, d, g = np.unravel_index(np.argmax(scores), np.shape(scores))
    sign, delay, n = (1, -1)[side], _DELAYS[d], _KNOTS.size
    starts, slopes = [], []
    for pairs in waveforms:
        late = np.exp(-2j * np.pi * pairs.frequency * delay)[:, None]
        hats = np.transpose([np.interp(pairs.frequency, _KNOTS, row) for row in np.eye(n)]) * late
        starts.append(pairs.k + pairs.changes(late - 1)[:, 0])
        slopes.append(pairs.changes(np.c_[hats, 1j * hats]))
    bends = np.diff(np.eye(n), 2, axis=0) / _BEND[:, None]
    prior = np.kron(np.eye(2), bends.T @ bends + np.eye(n) / 0.3**2)
    prior[n, n] += 1e9  # the response is real at zero frequency
    gains = np.r_[np.full(n, _GAINS[g] - 1), np.zeros(n)]
    for _ in range(8):
        matrix, pull, agreement = prior.copy(), -prior @ gains, 0.0
        for pairs, start, slope in zip(waveforms, starts, slopes, strict=True):
            levers = sign * pairs.levers
            left = pairs.phasors * np.exp(1j * levers * (start + slope @ gains))
            matrix += _TRUST * (slope.T * (pairs.weights * levers**2).sum(axis=0)) @ slope
            pull -= _TRUST * slope.T @ (pairs.weights * levers * left.imag).sum(axis=0)
            agreement += (pairs.weights * left.real).sum()
        gains += np.linalg.solve(matrix, pull)
    total = sum(pairs.weights.sum() for pairs in waveforms)
    return float(delay), 1 + gains[:n] + 1j * gains[n:], agreement / total


def _scores(pairs: _Pairs) -> Array:
    """(2, n_delays, n_gains): how well each fits, for either sign of the phase."""
    every = slice(None, None, len(pairs.k) // 150 + 1)
    late = np.exp(-2j * np.pi * np.outer(pairs.frequency, _DELAYS))
    k = (pairs.k[:, None] + pairs.changes(late - 1))[every]
    angles = (pairs.levers[..., None, None] * k[..., None] * _GAINS).astype(np.float32)
    data = (pairs.weights * pairs.phasors)[:, every]
    even, odd = np.tensordot(data.real, np.cos(angles)), np.tensordot(data.imag, np.sin(angles))
    return np.array([even - odd, even + odd])
