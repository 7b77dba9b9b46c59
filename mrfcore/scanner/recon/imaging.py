"""One way from samples to coefficient images: its basis, its coils, and the part of the grid."""

import numpy as np
from scipy import ndimage

from mrfcore._support.limits import MAX_ARRAY_BYTES
from mrfcore._support.progress import Report, reporter
from mrfcore._support.values import Array
from mrfcore.scanner.images.maps import typical_size
from mrfcore.scanner.recon import coils as receive
from mrfcore.scanner.recon.atoms import Atoms
from mrfcore.scanner.recon.fat import Fat, find_fat
from mrfcore.scanner.recon.measurement import Measurement
from mrfcore.scanner.recon.solver import ROUNDS, Solver
from mrfcore.scanner.recon.toeplitz import transfer

METHODS = ("regularised", "gridding", "plain")
OTHER_SPELLINGS = {"subspace": "regularised", "regularized": "regularised"}
MAX_RANK = 32
_COIL_WINDOW = 3.0  # voxels


def choose_rank(method: str, left: Array, n_readouts: int, finds_b1: bool) -> int:
    """How many coefficients to use, where `left` is the dictionary's energy left after each.

    Gridding keeps nearly all. A solver has to resolve each one, so it takes few from a short scan.
    """
    if method == "gridding":
        rank = 1 + (left > 2e-5).sum()
    elif method == "plain":
        rank = 8 if finds_b1 else 5
    else:
        rank = np.clip(1 + (left > 1.5 / n_readouts).sum(), 6, 12)
    return int(min(rank, len(left)))


def _edge(signal: float, noise: float) -> float:
    """The height above which the regulariser keeps an edge, from one readout's gridded image.

    It is about the noise. Clean data still has aliasing to remove, so there is a floor. It grows
    more slowly than the noise, or else it would reach the contrast of grey and white matter.
    """
    floor = signal / 4.5
    return 1.2 * floor**0.25 * max(noise, floor) ** 0.75


def check_memory(matrix: int, rank: int, method: str, n_segments: int) -> None:
    """Refuse at once a grid whose arrays would not fit, for an object that fills it."""
    per_voxel = 8 * 8 * rank + (method != "gridding") * 4 * rank**2 * (4 * n_segments + 12)
    if (n_bytes := matrix**2 * per_voxel) > MAX_ARRAY_BYTES:
        raise ValueError(
            f"too many bytes: a matrix of {matrix} at rank {rank}"
            f"{' with B0 correction' * (n_segments > 1)} needs about "
            f"{n_bytes / 2**30:.1f} GiB, and the limit is "
            f"{MAX_ARRAY_BYTES / 2**30:g}: lower --matrix or --rank, or use --method gridding"
        )


class Imager:
    """Makes coefficient images within `box`, the slices of the grid around the object.

    `inside` marks the object in the box. `coils` (n_coils, matrix, matrix) are the true
    sensitivities, if known. `gain` converts the images to the raw data's unit.
    """

    def __init__(self, data: Measurement, atoms: Atoms, method: str, coils: Array | None) -> None:
        self.data, self.atoms, self.method, basis = data, atoms, method, atoms.basis
        matrix, phases = data.sampling.matrix, data.encoding.field.phases
        check_memory(matrix, basis.shape[1], method, len(phases))
        images = data.encoding.back_project(data.samples, basis)
        reference = np.einsum("r,crij->cij", atoms.reference(), images)
        scale = max(matrix / (2 * data.sampling.reach), 1)  # voxels for each that is resolved
        inside = receive.support(reference, scale)
        if method == "plain":
            inside[:] = True
        self.box = ndimage.find_objects(inside.astype(int))[0]
        self.inside = inside[self.box]
        if coils is None:
            maps = receive.sensitivities(reference, _COIL_WINDOW * scale)[:, *self.box]
            self.gain = np.linalg.norm(data.mixing) / len(data.mixing) ** 0.5 * self.inside
        else:
            if coils.shape != (shape := (data.mixing.shape[1], matrix, matrix)):
                raise ValueError(f"the sensitivities must be {shape}, not {coils.shape}")
            maps = np.tensordot(data.mixing, coils[:, *self.box], 1)
            self.gain = np.linalg.norm(maps, axis=0)
            self.inside = self.inside & (self.gain > 0)
            maps /= np.where(self.inside, self.gain, 1)
        self.coils = (maps * self.inside).astype(np.complex64)
        self.projected = self._combine(images)
        self.fat: Fat | None = None
        signal = typical_size(np.abs(self.projected[0])) / len(basis) ** 0.5
        self.edge = _edge(signal, data.sampling.noise_gain)
        if method != "gridding":
            kernels = transfer(data.encoding, basis, self.inside.shape)
            self.solver = Solver(kernels, self.coils, phases[:, *self.box])

    def images(self, report: Report, noise: Array | None = None) -> Array:
        """(rank, n, m), from the samples with any further `noise` of their shape."""
        projected = self.projected if noise is None else self.projected + self._gridded(noise)
        if self.method == "gridding":
            return projected
        if self.method == "plain":
            return self.solver.plain(projected)
        return self.solver.regularised(projected, self.edge, report)

    def water_images(self, report: Report, b1: Array, fat_hz: float) -> Array:
        """Regularised `images`, but any `fat` that the first rounds show is taken out for good."""
        report("Reconstructing")
        quiet, encoding, basis = reporter(False), self.data.encoding, self.atoms.basis
        images = self.solver.regularised(self.projected, self.edge, quiet, ROUNDS[:2])
        whole, coils = self._on_grid(images), self._on_grid(self.coils)
        self.fat = find_fat(whole, coils, encoding, self.atoms, b1, fat_hz)
        if self.fat is None:
            return self.solver.regularised(self.projected, self.edge, quiet, ROUNDS[2:], images)
        report("Taking out the fat, and reconstructing again")
        self.projected = self.projected - self._gridded(self.fat.samples(encoding, basis))
        return self.images(quiet)

    def with_fat(self, images: Array) -> Array:
        """The images for matching, in which the fat is back, but in focus."""
        if self.fat is None:
            return images
        amount = np.linalg.norm(self.fat.images[:, *self.box], axis=0) * self.inside
        phase = np.angle(np.einsum("r,rij->ij", self.fat.coefficients.conj(), images))
        return images + np.multiply.outer(self.fat.coefficients, amount * np.exp(1j * phase))

    def predicted(self, images: Array) -> Array:
        """The samples that `images` and the fat would give."""
        encoding, basis = self.data.encoding, self.atoms.basis
        samples = encoding.project(self._on_grid(images), self._on_grid(self.coils), basis)
        return samples if self.fat is None else samples + self.fat.samples(encoding, basis)

    def turned(self, images: Array) -> Array:
        """How those samples change as the subject turns, per radian, by the main coefficients."""
        main = self._on_grid(images[:3])
        x = np.arange(main.shape[1], dtype=np.float32) - main.shape[1] / 2
        slope = x * np.gradient(main, axis=1) - x[:, None] * np.gradient(main, axis=2)
        return self.data.encoding.project(slope, self._on_grid(self.coils), self.atoms.basis[:, :3])

    def gridded_sum(self, samples: Array, weights: Array) -> Array:
        """(n_readouts,): each one's gridded image times the conjugate of `weights`, which are for
        the voxels `inside`, and summed.
        """
        image, sampling = np.zeros((1, *self.inside.shape), np.complex64), self.data.sampling
        image[0, self.inside] = weights
        ones = np.ones((len(samples), 1))
        seen = self.data.encoding.project(self._on_grid(image), self._on_grid(self.coils), ones)
        return np.einsum(
            "tcs,tcs,ts->t", samples, seen.conj(), sampling.weights[sampling.interleaf]
        )

    def spread(self, values: Array) -> Array:
        """(matrix, matrix): a value for each voxel `inside`, and zero elsewhere."""
        whole = np.zeros((self.data.sampling.matrix,) * 2)
        whole[self.box][self.inside] = values
        return whole

    def _on_grid(self, images: Array) -> Array:
        margins = [(side.start, self.data.sampling.matrix - side.stop) for side in self.box]
        return np.pad(images, [(0, 0), *margins])

    def _gridded(self, samples: Array) -> Array:
        return self._combine(self.data.encoding.back_project(samples, self.atoms.basis))

    def _combine(self, images: Array) -> Array:
        return np.einsum("crij,cij->rij", images[:, :, *self.box], self.coils.conj())
