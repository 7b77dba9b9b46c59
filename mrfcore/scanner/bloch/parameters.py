"""The parameters of the tissues to simulate, as one value. A new one is a new field here."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mrfcore._support.values import Array

MAX_B1 = 3.0


@dataclass(frozen=True, eq=False)
class TissueParameters:
    """`t1` and `t2` in seconds, and the factor `b1` on every RF pulse.

    Each is given as one value or as one for each atom, and becomes an array (n_atoms,).
    """

    t1: Any
    t2: Any
    b1: Any = 1.0

    def __post_init__(self) -> None:
        columns = np.broadcast_arrays(*(np.ravel(getattr(self, f.name)) for f in fields(self)))
        for entry, column in zip(fields(self), columns, strict=True):
            object.__setattr__(self, entry.name, np.array(column, np.float64))
        if not all((np.isfinite(times) & (times > 0)).all() for times in (self.t1, self.t2)):
            raise ValueError("T1 and T2 must be positive and finite")
        if not ((self.b1 >= 0) & (self.b1 <= MAX_B1)).all():
            raise ValueError(
                f"B1 is a factor from 0 to {MAX_B1:g}, with 1 for the nominal flip angle"
            )

    def __len__(self) -> int:
        return self.t1.size

    def __getitem__(self, atoms: int | slice | Array) -> "TissueParameters":
        return TissueParameters(*(getattr(self, entry.name)[atoms] for entry in fields(self)))
