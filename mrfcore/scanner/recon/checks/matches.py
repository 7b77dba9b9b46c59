"""Whether the voxels have a T1 and a T2 at all."""

import warnings
from typing import Any

import numpy as np

from mrfcore.scanner.images.maps import Maps, typical_size
from mrfcore.scanner.recon.atoms import T1_RANGE, T2_RANGE
from mrfcore.scanner.recon.dictionary import ScanDictionary

MOST_AT_EDGE = 0.3
LEAST_SENSITIVITY = 0.015  # the relative change of the signal with log T1 or log T2


def check(maps: Maps, dictionary: ScanDictionary, name: str) -> dict[str, Any]:
    """Warn of a sequence that does not encode both times, and of voxels outside the dictionary."""
    solid = maps.m0 > 0.3 * typical_size(maps.m0)
    t1, t2 = maps.t1[solid, None], maps.t2[solid, None]
    edge = np.hstack(
        [np.isclose(t1, T1_RANGE, 0.02), np.isclose(t2, T2_RANGE, 0.02), t2 > 0.98 * t1]
    )
    share = float(edge.any(axis=1).mean())
    sensitivity = dictionary.atoms("gridding").sensitivity()
    blind = [key for key, s in zip(("T1", "T2"), sensitivity, strict=True) if s < LEAST_SENSITIVITY]
    if blind:
        warnings.warn(
            f"{name} does not encode {' or '.join(blind)}, so the values in the maps are "
            "arbitrary. Scan a fingerprinting sequence, with an inversion and varied flip angles",
            stacklevel=2,
        )
    elif share > MOST_AT_EDGE:
        warnings.warn(
            f"{share:.0%} of the voxels are at the edge of the dictionary, and so have no valid T1 "
            f"and T2. Check that {name} was played, that the scan is not mostly noise, and that T1 "
            f"is {T1_RANGE[0]:g} to {T1_RANGE[1]:g} s and T2 {T2_RANGE[0]:g} to {T2_RANGE[1]:g} s",
            stacklevel=2,
        )
    return {"AtDictionaryEdge": round(share, 4), "Sensitivity": sensitivity.round(4).tolist()}
