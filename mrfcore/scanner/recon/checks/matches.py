"""Whether the voxels have a T1 and a T2 at all."""

from typing import Any

import numpy as np

from mrfcore.scanner.images.maps import Maps, typical_size
from mrfcore.scanner.recon.atoms import T1_RANGE, T2_RANGE
from mrfcore.scanner.recon.dictionary import ScanDictionary


def check(maps: Maps, dictionary: ScanDictionary, name: str) -> dict[str, Any]:
    solid = maps.m0 > 0.3 * typical_size(maps.m0)
    t1, t2 = maps.t1[solid], maps.t2[solid]
    edge = np.isclose(t1[:, None], T1_RANGE, 0.02).any(1) | np.isclose(
        t2[:, None], T2_RANGE, 0.02
    ).any(1)
    return {"AtDictionaryEdge": round(float((edge | (t2 > 0.98 * t1)).mean()), 4)}
