"""Skull and scalp, as layers around a brain."""

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array
from mrfcore.physics.spiral import FIELD_OF_VIEW
from mrfcore.physics.tissues import Tissue
from mrfcore.scanner.bloch.fat import FAT

SCALP_TISSUES = (FAT, Tissue("muscle", 1.2, 0.035, 0.75), Tissue("skin", 1.0, 0.03, 0.7))
# From and to so many mm outside the brain, a tissue fills this share. The first is bone marrow.
_LAYERS = ((2, 4.5, 0, 0.4), (6.5, 8.5, 1, 1.0), (8.5, 12.5, 0, 1.0), (12.5, 14.5, 2, 1.0))


def scalp_fractions(brain: Array) -> Array:
    """(3, n, n): the shares of `SCALP_TISSUES` around `brain`, (n, n) fractions over 300 mm."""
    mm = 1e3 * FIELD_OF_VIEW / len(brain)
    inside = ndimage.binary_fill_holes(brain > 0.1)
    rounded = ndimage.distance_transform_edt(ndimage.distance_transform_edt(~inside) * mm < 15)
    outside = ndimage.distance_transform_edt(~(inside | (rounded * mm > 15))) * mm
    outside = ndimage.gaussian_filter(outside, 1 / mm)
    fractions = np.zeros((len(SCALP_TISSUES), *brain.shape), np.float32)
    for start, end, tissue, share in _LAYERS:
        covered = np.minimum(outside - start, end - outside) / mm + 0.5
        fractions[tissue] += share * covered.clip(0, 1)
    return fractions * ~inside
