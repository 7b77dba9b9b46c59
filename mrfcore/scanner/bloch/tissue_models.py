"""Tissue models: what a dictionary assumes of a tissue beyond its observed T1 and T2."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.values import Array, check_choice, check_number
from mrfcore.scanner.bloch.parameters import TissueParameters

TISSUE_MODELS = "single", "brain", "water"
WATER_DIFFUSION = 2.0e-9  # m^2/s, at about 20 degrees C
MAX_WATER_DIFFUSION = 1e-8
MAX_POOL_SCALE = 4.0
EXCHANGE_RATE = 30.0  # 1/s, from the bound pool
_LARGEST_RATIO, _HALF_RATIO_T1, _STEEPNESS = 0.18, 1.4, 4


@dataclass(frozen=True)
class TissueModel:
    """One of "single", "brain" and "water", as `name`.

    - "single" is one pool of spins that do not move.
    - "brain" adds a semisolid pool, whose size follows from T1, times `pool_scale`. T1 is then the
      one that an inversion recovery would observe, and m0 is that of the free water. Without a
      `pool_scale`, `reconstruct` fits one to white and one to grey matter, and all else takes 1.
    - "water" adds free diffusion, with the coefficient `diffusion` in m^2/s. The default is that of
      water at about 20 degrees C.
    """

    name: str = "single"
    diffusion: float | None = None
    pool_scale: float | None = None

    def __post_init__(self) -> None:
        check_choice("tissue model", self.name, TISSUE_MODELS)
        if self.pool_scale is not None:
            check_number("the scale of the bound pool", self.pool_scale, 0)
            if self.pool_scale > MAX_POOL_SCALE:
                raise ValueError(f"the scale of the bound pool must be at most {MAX_POOL_SCALE:g}")
        if self.name != "brain" and self.pool_scale not in (None, 1):
            raise ValueError(f"the tissue model {self.name} has no bound pool to scale: use brain")
        if self.name != "water":
            if self.diffusion is not None:
                raise ValueError(f"the tissue model {self.name} has no diffusion: use water")
        elif self.diffusion is None:
            object.__setattr__(self, "diffusion", WATER_DIFFUSION)
        else:
            check_number("the diffusion coefficient", self.diffusion)
            if not 0 < self.diffusion <= MAX_WATER_DIFFUSION:
                raise ValueError(
                    f"the diffusion coefficient must be above 0 and at most {MAX_WATER_DIFFUSION:g}"
                    f" m^2/s, such as {WATER_DIFFUSION:g} for water, not {self.diffusion:g}"
                )

    @classmethod
    def of(cls, model: "TissueModel | str") -> "TissueModel":
        """`model` itself, or the default one of that name."""
        return model if isinstance(model, TissueModel) else cls(model)

    def bound_ratio(self, t1: ArrayLike, scale: ArrayLike = 1.0) -> Array:
        """The size of the bound pool over that of the free one, at an observed `t1` in seconds.

        `scale` multiplies the model's own.
        """
        own = 1 if self.pool_scale is None else self.pool_scale
        largest = _LARGEST_RATIO * own * (self.name == "brain")
        return largest * np.asarray(scale) / (1 + (np.asarray(t1) / _HALF_RATIO_T1) ** _STEEPNESS)

    def parameters(
        self,
        t1: ArrayLike,
        t2: ArrayLike,
        b1: ArrayLike = 1.0,
        *,
        pool_scale: ArrayLike = 1.0,
        off_resonance: ArrayLike = 0.0,
    ) -> TissueParameters:
        """The tissues to simulate, for observed `t1` and `t2` in seconds.

        `b1` is a factor, and `off_resonance` is in Hz. Each is one value, or one for each atom.
        `pool_scale` multiplies the model's own.
        """
        plain = TissueParameters(t1, t2, b1, off_resonance, diffusion=self.diffusion or 0.0)
        if self.name != "brain":
            return plain
        # Where both pools have one T1, that is also the slow eigenvalue of their recovery.
        pool = self.bound_ratio(plain.t1, np.ravel(pool_scale)), EXCHANGE_RATE, plain.t1
        return TissueParameters(plain.t1, plain.t2, plain.b1, plain.off_resonance, *pool)
