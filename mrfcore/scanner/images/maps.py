"""The maps of one slice."""

from dataclasses import dataclass, field
from typing import Any

from mrfcore._support.values import Array


@dataclass(frozen=True, eq=False, repr=False)
class Maps:
    """Each is (matrix, matrix), with axes along Pulseq's x and y, and zero outside the object.

    `t1` and `t2` are in seconds. `m0` is relative: it has the raw data's unit and coil profile.
    `b1` is the one used. `quality` is the correlation of a voxel's coefficients with its match.
    `affine` takes indices to RAS in mm. `t1_sd` and `t2_sd`, in seconds, come from a bootstrap.
    `b0` is the off-resonance that was corrected, in Hz. `record` holds the settings, corrections
    and figures of fit, ready for JSON, and `warnings` every warning about these maps.
    `bound_pool` is the size of the brain model's semisolid pool over that of the free water.
    """

    t1: Array
    t2: Array
    m0: Array
    b1: Array
    quality: Array
    affine: Array
    t1_sd: Array | None = None
    t2_sd: Array | None = None
    b0: Array | None = None
    record: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    bound_pool: Array | None = None

    def __repr__(self) -> str:
        return f"Maps({len(self.t1)} x {len(self.t1)})"


def typical_size(sizes: Array) -> float:
    """The mean of magnitudes weighted by themselves, on which empty space has little effect."""
    return float((sizes.astype(float) ** 2).sum() / max(sizes.sum(), 1e-30))
