"""Non-uniform Fourier transforms of many samples at once, through finufft on one thread.

The paper's own model transforms one interleaf at a time, through pynufft: see `physics.nufft`.
"""

from typing import Any

import numpy as np

from mrfcore._support.values import Array


class Nufft:
    """Between samples at `k` and images of `shape`, whose centre is at shape // 2.

    `k` is complex, in cycles per voxel, with its real part along image axis 0. An instance serves
    one thread.
    """

    def __init__(self, k: Array, shape: tuple[int, ...]) -> None:
        self._angles, self._shape = 2 * np.pi * k, shape
        self._plans: dict[int, Any] = {}

    def forward(self, image: Array) -> Array:
        """The sum of image(x) exp(-2 pi i k.x), in the shape of `k`."""
        values = self._plan(2).execute(np.ascontiguousarray(image, np.complex64))
        return values.reshape(self._angles.shape)

    def adjoint(self, samples: Array) -> Array:
        """The image that sums sample(k) exp(2 pi i k.x)."""
        return self._plan(1).execute(np.ascontiguousarray(samples, np.complex64).ravel())

    def _plan(self, kind: int) -> Any:
        if kind not in self._plans:
            import finufft  # slow to import

            options: dict[str, Any] = {"eps": 1e-4, "dtype": "complex64", "nthreads": 1}
            plan = finufft.Plan(kind, self._shape, isign=1 if kind == 1 else -1, **options)
            angles = self._angles.ravel()
            plan.setpts(angles.real.astype(np.float32), angles.imag.astype(np.float32))
            self._plans[kind] = plan
        return self._plans[kind]
