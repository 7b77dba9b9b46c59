"""The parameters of the tissues to simulate, as one value. A new one is a new field here."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mrfcore._support.values import Array

MAX_B1 = 3.0
MAX_OFF_RESONANCE = 5e3  # Hz: the steps within a pulse are too long for more
MAX_DIFFUSION = 1e-6  # m^2/s: some 500 times that of water, so more is a mistake of units


@dataclass(frozen=True, eq=False)
class TissueParameters:
    """`t1` and `t2` of the free water in seconds, and the factor `b1` on every RF pulse.

    - `off_resonance`: in Hz. A spin with offset f turns as exp(-2 pi i f t).
    - `bound_ratio`: the size of a semisolid pool over that of the free one, whose m0 is 1.
      `exchange_rate` is from the semisolid to the free pool in 1/s, and `bound_t1` is in seconds.
    - `diffusion`: the coefficient of free, isotropic diffusion in m^2/s.

    Each is given as one value or as one for each atom, and becomes an array (n_atoms,).
    """

    t1: Any
    t2: Any
    b1: Any = 1.0
    off_resonance: Any = 0.0
    bound_ratio: Any = 0.0
    exchange_rate: Any = 30.0
    bound_t1: Any = 1.0
    diffusion: Any = 0.0

    def __post_init__(self) -> None:
        columns = np.broadcast_arrays(*(np.ravel(getattr(self, f.name)) for f in fields(self)))
        for entry, column in zip(fields(self), columns, strict=True):
            object.__setattr__(self, entry.name, np.array(column, np.float64))
        times = np.r_[self.t1, self.t2, self.bound_t1]
        if not (np.isfinite(times) & (times > 0)).all():
            raise ValueError("T1 and T2 must be positive and finite")
        if not ((self.b1 >= 0) & (self.b1 <= MAX_B1)).all():
            raise ValueError(
                f"B1 is a factor from 0 to {MAX_B1:g}, with 1 for the nominal flip angle"
            )
        if not (np.abs(self.off_resonance) <= MAX_OFF_RESONANCE).all():
            raise ValueError(f"off-resonance must be within {MAX_OFF_RESONANCE:g} Hz of zero")
        if not ((self.bound_ratio >= 0) & (self.bound_ratio <= 1)).all():
            raise ValueError("the bound pool ratio must be from 0 to 1, such as 0.14")
        if not (np.isfinite(self.exchange_rate) & (self.exchange_rate > 0)).all():
            raise ValueError("the exchange rate must be positive and finite")
        if not ((self.diffusion >= 0) & (self.diffusion <= MAX_DIFFUSION)).all():
            raise ValueError(
                f"the diffusion coefficient must be from 0 to {MAX_DIFFUSION:g} m^2/s, "
                "such as 2e-9 for water"
            )

    def __len__(self) -> int:
        return self.t1.size

    def __getitem__(self, atoms: int | slice | Array) -> "TissueParameters":
        return TissueParameters(*(getattr(self, entry.name)[atoms] for entry in fields(self)))
