"""One person's anatomy, made up: a shipped slice with sulci of its own, through a 5 mm slab.

An average brain has lost its sulci, and a sequence designed on it never meets the fine edges that
alias most. Here sulci follow the zero level of a smooth random field in three dimensions. They
lean through the slab, so their voxels are mixtures, as in a real slice.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array, frozen
from mrfcore.physics.anatomy import brain_slice
from mrfcore.physics.spiral import FIELD_OF_VIEW

GRID = 512  # points across the field of view
LAYERS_MM = (-2, -1, 0, 1, 2)
FOLD_MM = 4.5  # the field's smoothness; sulci lie about four times this apart
CORTEX_MM = 4.0  # from the middle of a sulcus to white matter


@lru_cache(maxsize=4)
def slab_with_sulci(anatomy: str, seed: int) -> Array:
    """(3, GRID, GRID): the fractions of WM, GM and CSF over 300 mm, for the slice `anatomy`."""
    mm = 1e3 * FIELD_OF_VIEW / GRID
    whole = brain_slice(anatomy, GRID)
    box = ndimage.find_objects(ndimage.maximum_filter(whole > 0, 25).astype(int))[0]
    labels, rng = whole[box], np.random.default_rng(seed)

    def smooth(image: Array, width_mm: float) -> Array:
        return ndimage.gaussian_filter(image.astype(np.float32), width_mm / mm)

    def random_field() -> Array:
        field = smooth(rng.standard_normal(labels.shape), FOLD_MM)
        return field / field.std()

    field, lean, bulge, shift = (random_field() for _ in range(4))
    slope = np.hypot(*np.gradient(field, mm)) + 0.02
    brain = ndimage.binary_fill_holes(smooth((labels == 1) | (labels == 2), 2) > 0.45)
    inside = ndimage.distance_transform_edt(brain) - ndimage.distance_transform_edt(~brain)
    depth = smooth(inside * mm, 1)
    white, fluid = smooth(labels == 1, 1.2), smooth(labels == 3, 0.8)
    near_cortex = smooth(labels == 2, 3) * (depth < 30)
    sulcus_mm, rim_mm = rng.uniform(0.9, 1.5), rng.uniform(1, 3) * (1 + 0.3 * bulge)

    fractions = np.zeros((3, GRID, GRID), np.float32)
    for z in LAYERS_MM:
        to_sulcus = np.abs(field + lean * z / (2.5 * FOLD_MM)) / slope
        moved = 0.06 * shift * z  # every border leans, as the sulci do
        layer = np.where(white + moved > 0.5, 1, 2)
        layer[(to_sulcus > CORTEX_MM) & (near_cortex > 0.25) & (white > 0.02) & (depth > 5)] = 1
        layer[(to_sulcus < CORTEX_MM) & (near_cortex > 0.15)] = 2
        layer[(to_sulcus < sulcus_mm * (1 + 0.4 * bulge - depth / 45)) & (near_cortex > 0.3)] = 3
        layer[(fluid + moved > 0.5) | (depth < 0.3 * z)] = 3
        layer[depth < 0.3 * z - rim_mm] = 0
        fractions[(slice(None), *box)] += layer == np.arange(1, 4)[:, None, None]
    return frozen(fractions / len(LAYERS_MM), np.float32)
