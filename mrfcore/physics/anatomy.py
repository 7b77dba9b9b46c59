"""Label maps: the shipped brain slices, and resampling onto the scan's grid."""

from collections.abc import Iterable
from functools import cache
from importlib.resources import files

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array, check_choice, frozen
from mrfcore.physics.spiral import FIELD_OF_VIEW, MATRIX, check_matrix

DEFAULT_SLICE = "icbm90"


@cache
def _shipped() -> dict[str, Array]:
    with (files("mrfcore") / "data/icbm152.npz").open("rb") as file:
        return dict(np.load(file))


def slice_names() -> list[str]:
    """The shipped slices: `icbm<z>` is the ICBM152 average, `folded<z>` has synthetic sulci."""
    return list(_shipped())


@cache
def brain_slice(name: str = DEFAULT_SLICE, matrix: int = MATRIX) -> Array:
    """(matrix, matrix) labels over 300 mm: 0 air, 1 WM, 2 GM, 3 CSF. Axis 0 points anterior."""
    check_choice("brain slice", name, slice_names())
    return resample(_shipped()[name] / 255, (1e-3, 1e-3), matrix)


def resample(fractions: Iterable[Array], voxel_size: tuple[float, float], matrix: int) -> Array:
    """Label each voxel of the scan's grid by its largest fraction, with the first map as air.

    The maps have voxels of `voxel_size` metres, and are centred in the field of view.
    """
    check_matrix(matrix)
    metres = (np.arange(matrix) - matrix / 2) * (FIELD_OF_VIEW / matrix)
    planes = []
    for label, fraction in enumerate(fractions):
        axes = [metres / size + n / 2 for size, n in zip(voxel_size, fraction.shape, strict=True)]
        grid = np.meshgrid(*axes, indexing="ij")
        outside = float(label == 0)
        planes.append(
            ndimage.map_coordinates(fraction, grid, float, 1, mode="grid-constant", cval=outside)
        )
    return frozen(np.argmax(planes, axis=0), np.uint8)
