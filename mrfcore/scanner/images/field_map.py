"""A measured field map, and its values on the grid of the maps."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array


@dataclass(frozen=True, eq=False, repr=False)
class FieldMap:
    """A volume of B1 or B0, with NaN where it is unknown. `affine` takes indices to RAS in mm."""

    values: Array
    affine: Array

    def on_grid(self, affine: Array, matrix: int) -> Array:
        """(matrix, matrix): interpolated between its known voxels, and NaN away from them."""
        into = np.linalg.solve(self.affine, affine)
        at = np.tensordot(into[:3, :2], np.indices((matrix, matrix)), 1) + into[:3, 3, None, None]
        shape = np.reshape(self.values.shape, (3, 1, 1))
        # A single slice often states a thickness of 1 mm, so it gets half of ours as well.
        slack = 0.51 + (shape == 1) * np.abs(into[:3, 2, None, None]) / 2
        covered = ((at >= -slack) & (at <= shape - 1 + slack)).all(axis=0)
        known = np.isfinite(self.values)
        total, share = (
            ndimage.map_coordinates(volume, at, float, order=1, mode="nearest")
            for volume in (np.where(known, self.values, 0), known.astype(np.uint8))
        )
        return np.where(covered & (share > 0.01), total / share.clip(0.01), np.nan)
