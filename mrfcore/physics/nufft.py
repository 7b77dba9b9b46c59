"""Non-uniform Fourier transforms of one interleaf, through pynufft."""

import warnings

import numpy as np

from mrfcore._support.values import Array
from mrfcore.physics.spiral import Trajectory, check_matrix


def check_reach(trajectory: Trajectory, matrix: int) -> None:
    """Refuse samples outside the matrix's k-space, which pynufft would wrap without a word."""
    reach = max(np.abs(trajectory.k.real).max(), np.abs(trajectory.k.imag).max())
    if reach > matrix / 2 * (1 + 1e-6):
        raise ValueError(
            f"the trajectory reaches {reach:.1f} cycles per field of view, "
            f"beyond the {matrix // 2} of a {matrix} matrix"
        )


class Readout:
    """One interleaf as a pair of transforms. The image centre is index matrix / 2."""

    def __init__(self, trajectory: Trajectory, interleaf: int, matrix: int) -> None:
        check_matrix(matrix)
        check_reach(trajectory, matrix)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pynufft's source has invalid escape sequences
            from pynufft import NUFFT

            k = trajectory.k[interleaf] * (2 * np.pi / matrix)
            self._nufft = NUFFT()
            self._nufft.plan(
                np.column_stack([k.real, k.imag]), (matrix,) * 2, (2 * matrix,) * 2, (6, 6)
            )
        self._shape = (matrix, matrix)
        # pynufft's adjoint divides by (2 matrix)^2, and the inverse transform by matrix^2.
        self._weights = 4 * trajectory.n_interleaves * trajectory.area[interleaf]

    def sample(self, image: Array) -> Array:
        """The sum of image(x) exp(-2 pi i k.x / matrix) at each sample."""
        if image.shape != self._shape:
            raise ValueError(f"expected one image of shape {self._shape}, not {image.shape}")
        return self._nufft.forward(image.astype(np.complex64))

    def reconstruct(self, samples: Array) -> Array:
        """The aliased image, scaled so that its mean over all interleaves is the object."""
        return self._nufft.adjoint((samples * self._weights).astype(np.complex64))

    def unit_noise(self, rng: np.random.Generator) -> Array:
        """White samples whose image has real and imaginary parts of standard deviation 1."""
        white = rng.standard_normal((self._weights.size, 2)) @ (1, 1j)
        return white * (4 * self._shape[0] ** 2 / np.linalg.norm(self._weights))
