"""A phantom of vials in a ring, over the range of T1 and T2 that tissues have."""

import numpy as np

from mrfcore.physics.spiral import FIELD_OF_VIEW
from mrfcore.physics.tissues import Tissue
from mrfcore.scanner.phantom.head import Head

_TIMES_MS = (
    (300, 30), (450, 60), (600, 40), (800, 80), (1000, 50),
    (1200, 110), (1400, 150), (1700, 210), (2000, 300), (2400, 500),
)  # fmt: skip
VIALS = tuple(Tissue(f"vial {i}", t1 / 1e3, t2 / 1e3) for i, (t1, t2) in enumerate(_TIMES_MS, 1))
_RING, _RADIUS, _GRID = 0.06, 0.0135, 512  # metres, metres and points


def vial_phantom() -> Head:
    """`VIALS`, 27 mm across and standing in air. The first is anterior, and the next to its
    right.
    """
    x = (np.arange(_GRID) / _GRID - 0.5) * FIELD_OF_VIEW
    centres = _RING * np.exp(2j * np.pi * np.arange(len(VIALS)) / len(VIALS))
    distance = np.abs(np.add.outer(x, 1j * x) - centres[:, None, None])
    fractions = ((_RADIUS - distance) * (_GRID / FIELD_OF_VIEW) + 0.5).clip(0, 1)
    return Head(fractions.astype(np.float32), tissues=VIALS)


def reference_table() -> str:
    """The vials' true values as CSV, for `mrfcore vials`."""
    rows = (f"{vial.name},{vial.t1 * 1e3:g},{vial.t2 * 1e3:g}\n" for vial in VIALS)
    return "vial,t1_ms,t2_ms\n" + "".join(rows)
