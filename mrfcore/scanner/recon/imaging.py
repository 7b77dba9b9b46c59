"""One way from samples to coefficient images: its basis, its coils, and the part of the grid."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from mrfcore._support.limits import MAX_ARRAY_BYTES, check_limit
from mrfcore._support.values import Array
from mrfcore.scanner.images.maps import typical_size
from mrfcore.scanner.recon import coils as receive
from mrfcore.scanner.recon.atoms import Atoms
from mrfcore.scanner.recon.encoding import back_project, transfer
from mrfcore.scanner.recon.measurement import Measurement
from mrfcore.scanner.recon.solver import solve, solve_plainly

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


class Imager:
    """Makes coefficient images within `box`, the slices of the grid around the object.

    `inside` marks the object in the box. `coils` (n_coils, matrix, matrix) are the true
    sensitivities, if known. `gain` converts the images to the raw data's unit.
    """

    def __init__(self, data: Measurement, atoms: Atoms, method: str, coils: Array | None) -> None:
        self.data, self.atoms, self.method, basis = data, atoms, method, atoms.basis
        rank, matrix = basis.shape[1], data.sampling.matrix
        n_bytes = 8 * matrix**2 * rank * (8 if method == "gridding" else 8 + 5 * rank)
        check_limit("bytes for this matrix and rank", n_bytes, MAX_ARRAY_BYTES)
        images = back_project(data.samples, data.sampling, basis)
        reference = np.einsum("r,crij->cij", atoms.reference(), images)
        inside = receive.support(reference, margin=4)
        if method == "plain":
            inside[:] = True
        self.box = ndimage.find_objects(inside.astype(int))[0]
        self.inside = inside[self.box]
        if coils is None:
            maps = receive.sensitivities(reference, _COIL_WINDOW)[:, *self.box]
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
        signal = typical_size(np.abs(self.projected[0])) / len(basis) ** 0.5
        self.edge = _edge(signal, data.sampling.noise_gain)
        if method != "gridding":
            self.kernel = transfer(data.sampling, basis, self.inside.shape)

    def images(self, report: Callable[[str], None], noise: Array | None = None) -> Array:
        """(rank, n, m), from the samples with any further `noise` of their shape."""
        projected = self.projected
        if noise is not None:
            more = back_project(noise, self.data.sampling, self.atoms.basis)
            projected = projected + self._combine(more)
        if self.method == "gridding":
            return projected
        if self.method == "plain":
            return solve_plainly(projected, self.kernel, self.coils)
        return solve(projected, self.kernel, self.coils, self.edge, report)

    def spread(self, values: Array) -> Array:
        """(matrix, matrix): a value for each voxel `inside`, and zero elsewhere."""
        whole = np.zeros((self.data.sampling.matrix,) * 2)
        whole[self.box][self.inside] = values
        return whole

    def _combine(self, images: Array) -> Array:
        return np.einsum("crij,cij->rij", images[:, :, *self.box], self.coils.conj())
