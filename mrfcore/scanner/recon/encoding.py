"""The subspace model of a scan. Readout t of coil c, at the sample with position k and time u, is

    y_tc(k, u) = sum over n and r of  B_tn s_c(r) x_n(r) exp(-2 pi i k.r - 2 pi i f(r) u)

with a temporal basis B, sensitivities s, coefficient images x and off-resonance f.
"""

from dataclasses import dataclass, replace

import numpy as np

from mrfcore._support.threads import one_thread, parallel_map
from mrfcore._support.values import Array
from mrfcore.scanner.raw.sampling import Sampling
from mrfcore.scanner.recon.off_resonance import OffResonance


@dataclass(frozen=True, eq=False)
class Encoding:
    """Where and when the samples are taken, and the off-resonance `field` that acts on them.

    Samples are (n_readouts, n_coils, n_samples), and a basis is (n_readouts, rank). The readouts of
    one interleaf share their transforms, so there is one for each coil, coefficient and segment.
    """

    sampling: Sampling
    field: OffResonance

    @classmethod
    def on_resonance(cls, sampling: Sampling) -> "Encoding":
        return cls(sampling, OffResonance.none(sampling))

    def shifted(self, hz: float) -> "Encoding":
        """That of spins with a chemical shift of `hz`."""
        return replace(self, field=self.field.shifted(hz, self.sampling))

    def one_of_each(self) -> "Encoding":
        """That of a scan which reads each interleaf once."""
        once = replace(self.sampling, interleaf=np.arange(len(self.sampling.k)))
        return replace(self, sampling=once)

    def back_project(self, samples: Array, basis: Array) -> Array:
        """(n_coils, rank, matrix, matrix): every readout gridded with its density weights and with
        the conjugate phase of off-resonance, and projected on the basis.
        """
        sampling, field = self.sampling, self.field
        n_coils, rank, shape = samples.shape[1], basis.shape[1], (sampling.matrix,) * 2
        projector, groups = basis.conj().T.astype(np.complex64), sampling.readouts_of_interleaves()
        weights = sampling.weights.astype(np.float32) * field.carrier.conj() * field.interpolators
        images = np.zeros((n_coils, rank, *shape), np.complex64)

        def grid(coil: int) -> None:
            nufft = sampling.nufft(shape)
            for first in range(0, rank, 8):
                rows = projector[first : first + 8]
                folded = np.stack([rows[:, t] @ samples[t, coil] for t in groups], axis=1)
                for r, values in enumerate(folded, first):
                    for weight, phase in zip(weights, field.phases, strict=True):
                        images[coil, r] += nufft.adjoint(values * weight) * phase.conj()

        with one_thread():
            parallel_map(grid, range(n_coils))
        return images

    def project(self, images: Array, coils: Array, basis: Array) -> Array:
        """The samples of `images` (rank, matrix, matrix), seen by `coils` (n_coils, matrix,
        matrix).

        The images are in the unit of `back_project`'s.
        """
        sampling, field = self.sampling, self.field
        samples = np.empty((len(basis), len(coils), sampling.k.shape[1]), np.complex64)
        groups, weights = sampling.readouts_of_interleaves(), field.carrier * field.interpolators
        basis = basis.astype(np.complex64)

        def receive(coil: int) -> None:
            nufft = sampling.nufft(images.shape[1:])
            spectra = np.zeros((len(images), *sampling.k.shape), np.complex64)
            for weight, seen in zip(weights, coils[coil] * field.phases, strict=True):
                for spectrum, image in zip(spectra, images, strict=True):
                    spectrum += weight * nufft.forward(seen * image)
            for interleaf, t in enumerate(groups):
                samples[t, coil] = basis[t] @ spectra[:, interleaf]

        with one_thread():
            parallel_map(receive, range(len(coils)))
        return samples
