"""Off-resonance during a readout, by time segmentation (Fessler et al., IEEE TSP 53, 2005).

    exp(-2 pi i f t)  ~  sum over segments l of  b_l(t) exp(-2 pi i f tau_l)

The real interpolators b are fitted to the differences of f between voxels. So the same ones also
serve the normal operator, which stays a sum of convolutions.
"""

from dataclasses import dataclass

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.raw.sampling import Sampling

MAX_SEGMENTS = 24
_TOLERANCE = 0.006  # the RMS error of the sum
_EVEN_SHARE = 0.05  # of the histogram is spread evenly, so that rare frequencies count too


@dataclass(frozen=True, eq=False)
class OffResonance:
    """`interpolators` (n_segments, n_interleaves, n_samples), and the `phases` (n_segments, n, m)
    of the voxels in each segment. `carrier` is the phase of the mean frequency at each sample.
    """

    interpolators: Array
    phases: Array
    carrier: Array

    @classmethod
    def none(cls, sampling: Sampling) -> "OffResonance":
        ones = np.ones((1, 1, 1), np.float32)
        return cls(ones, np.broadcast_to(ones, (1, sampling.matrix, sampling.matrix)), ones[0])

    @classmethod
    def of(cls, b0: Array, inside: Array, sampling: Sampling) -> "OffResonance":
        """For the map `b0` in Hz, of which the voxels `inside` the object count."""
        mean, time = b0[inside].mean(), sampling.time - sampling.time.min()
        counts, edges = np.histogram(b0[inside] - mean, 64)
        shares = (1 - _EVEN_SHARE) * counts / counts.sum() + _EVEN_SHARE / counts.size

        def overlap(lags: Array) -> Array:
            turns = np.multiply.outer(lags, (edges[1:] + edges[:-1]) / 2)
            return np.abs(np.exp(2j * np.pi * turns) @ shares) ** 2

        times = np.linspace(0, time.max(), 400)
        for count in range(1, MAX_SEGMENTS + 1):
            nodes = time.max() * (np.polynomial.legendre.leggauss(count)[0] + 1) / 2
            wanted = overlap(nodes[:, None] - times)
            fitted = np.linalg.lstsq(overlap(nodes[:, None] - nodes), wanted, rcond=1e-9)[0]
            if 1 - (fitted * wanted).sum(axis=0).mean() < _TOLERANCE**2:
                break
        else:
            raise ValueError(
                f"a B0 map that spans {np.ptp(b0[inside]):.0f} Hz cannot be corrected over "
                f"{time.max() * 1e3:.1f} ms of readouts and echo times: check that it is in Hz"
            )
        interpolators = np.array([np.interp(time, times, row) for row in fitted], np.float32)
        phases = np.exp(-2j * np.pi * np.multiply.outer(nodes, b0 - mean)).astype(np.complex64)
        return cls(interpolators, phases, np.exp(-2j * np.pi * mean * time).astype(np.complex64))

    def shifted(self, hz: float, sampling: Sampling) -> "OffResonance":
        """That of spins with a chemical shift of `hz`."""
        carrier = self.carrier * np.exp(-2j * np.pi * hz * sampling.time).astype(np.complex64)
        return OffResonance(self.interpolators, self.phases, carrier)
