"""B0 from three echoes, and B1 from the Bloch-Siegert shift (Sacolick et al., MRM 63, 2010)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array
from mrfcore.scanner.images.maps import typical_size
from mrfcore.scanner.pulseq.calibration import B0, B1
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.sampling import Sampling
from mrfcore.scanner.recon.encoding import Encoding
from mrfcore.scanner.recon.geometry import Geometry

_B0_WINDOW, _B1_WINDOW = 0.005, 0.012  # of the field of view, over which voxels are pooled
_WATER_BIAS = 0.02  # where the echoes can hardly tell water from fat, a voxel counts as water
_COHERENT = 0.9  # between two images that should differ only by a smooth phase
_PLAUSIBLE_B1 = 0.5, 1.5


@dataclass(frozen=True, eq=False)
class FieldImager:
    """Makes maps of `matrix` voxels over `field_of_view` metres, from the whitened `samples` of
    each readout of the calibration `program`. A map is NaN where there is too little signal.
    """

    program: Program
    samples: list[Array]
    geometry: Geometry
    matrix: int
    field_of_view: float

    def b0(self, fat_hz: float) -> Array | None:
        """In Hz: the frequency at which water, and fat at `fat_hz` from it, best fit the echoes.

        It is sought within half of fat's shift, so that neither can pass for the other.
        """
        images, firsts = self._images(B0)
        if len(images) != 3:
            return None
        times = np.array([self.program.readouts[i].te for i in firsts])
        pooled = self._pooled(images[:, None] * images.conj(), _B0_WINDOW)
        strong = self._strong(pooled)
        hz = np.linspace(-1, 1, 201) * min(abs(fat_hz), 1 / np.ptp(times)) / 2
        water = np.exp(-2j * np.pi * np.outer(hz, times)) / 3**0.5
        neither = np.cross(water, water * np.exp(-2j * np.pi * fat_hz * times)).conj()
        neither /= np.linalg.norm(neither, axis=1, keepdims=True)
        forms = neither.conj()[:, :, None] * neither[:, None]
        separable = abs(1 + np.exp(-2j * np.pi * fat_hz * np.ptp(times))) > 1.5  # they are in phase
        if not separable:
            forms -= _WATER_BIAS * water.conj()[:, :, None] * water[:, None]
        misfits = (forms.reshape(len(hz), -1) @ pooled[..., strong].reshape(9, -1)).real
        energy = np.trace(pooled).real[strong]
        if not strong.any() or np.median(misfits.min(axis=0) / energy) > 1 - _COHERENT:
            return None
        field = np.full(strong.shape, np.nan)
        field[strong] = hz[misfits.argmin(axis=0)]
        return field

    def b1(self) -> Array | None:
        """The factor on the pulse that explains the phase between its two frequencies."""
        images, firsts = self._images(B1)
        if len(images) != 2:
            return None
        pooled = self._pooled(images[:, None] * images.conj(), _B1_WINDOW)
        strong = self._strong(pooled)
        product, energy = pooled[0, 1][strong], np.trace(pooled).real[strong] / 2
        pulse = self.program.pulses[self.program.readouts[firsts[0]].last_pulse].pulse
        factors, offset = np.linspace(0, 2, 201), abs(pulse.frequency)
        rf = np.outer(factors, np.abs(pulse.amplitude * pulse.envelope.samples))
        phases = 4 * np.pi * pulse.envelope.raster * (np.hypot(offset, rf) - offset).sum(axis=1)
        found = np.interp(np.angle(product) * np.sign(product.sum().imag), phases, factors)
        if not strong.any() or np.median(np.abs(product) / energy) < _COHERENT:
            return None
        if not _PLAUSIBLE_B1[0] < np.median(found) < _PLAUSIBLE_B1[1]:
            return None
        field = np.full(strong.shape, np.nan)
        field[strong] = found
        return field

    def _images(self, part: int) -> tuple[Array, list[int]]:
        """(n_echoes, n_coils, matrix, matrix), and the first readout of each echo."""
        labels, images, firsts = self.program.labels, [], []
        members = labels.get("SET", np.zeros(0)) == part
        for echo in np.unique(labels["ECO"][members]) if members.any() else ():
            columns = np.flatnonzero(members & (labels["ECO"] == echo))
            readouts = [self.program.readouts[i] for i in columns]
            paths = self.geometry.paths(self.program, columns)
            samples = np.array([self.samples[i] for i in columns], np.complex64)
            self.geometry.demodulate(samples, readouts, paths)
            times = [readout.sample_times for readout in readouts]
            sampling = Sampling.of([k * self.field_of_view for k in paths], times, self.matrix)
            radius = np.abs(sampling.k[sampling.interleaf, None])
            samples *= np.cos(0.45 * np.pi * radius / radius.max())  # against ringing
            mean = np.full((len(columns), 1), 1 / len(columns))
            images.append(Encoding.on_resonance(sampling).back_project(samples, mean)[:, 0])
            firsts.append(int(columns[0]))
        return np.array(images), firsts

    def _pooled(self, products: Array, width: float) -> Array:
        """(n_echoes, n_echoes, matrix, matrix): summed over the coils and a Gaussian window."""
        return ndimage.gaussian_filter(products.sum(axis=2), width * self.matrix, axes=(2, 3))

    @staticmethod
    def _strong(pooled: Array) -> Array:
        size = np.sqrt(np.trace(pooled).real)
        return size > 0.25 * typical_size(size)
