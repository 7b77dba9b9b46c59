"""Tissues, and the grid of T1 and T2 values that a voxel is matched against."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrfcore._support.limits import MAX_ATOMS, check_limit
from mrfcore._support.values import Array, check_number, frozen


@dataclass(frozen=True)
class Tissue:
    """A tissue, which tables and weights know by its `name`.

    `t1` and `t2` are its relaxation times in seconds. `m0` is its proton density relative to water.
    """

    name: str
    t1: float
    t2: float
    m0: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ValueError(f"a tissue needs a name, not {self.name!r}")
        for key in ("t1", "t2", "m0"):
            check_number(f"{key} of {self.name}", getattr(self, key), 0, above=True)
        if self.t2 > self.t1:
            raise ValueError(
                f"{self.name} has T2 {self.t2 * 1e3:g} ms above its T1 of {self.t1 * 1e3:g} ms"
            )


# Tissue i has label i + 1 in a label map. Label 0 is air.
PAPER_TISSUES = (
    Tissue("WM", 0.8, 0.04, 0.77),
    Tissue("GM", 1.4, 0.06, 0.86),
    Tissue("CSF", 3.0, 2.0, 1.0),
)

# By field strength in tesla. docs/design.md has the sources, and says which are unconfirmed.
FIELD_TISSUES = {
    0.55: (Tissue("WM", 0.493, 0.089, 0.77), Tissue("GM", 0.717, 0.112, 0.86), PAPER_TISSUES[2]),
    1.5: (Tissue("WM", 0.884, 0.072, 0.77), Tissue("GM", 1.124, 0.095, 0.86), PAPER_TISSUES[2]),
    3.0: PAPER_TISSUES,
}


def relaxation_times(tissues: tuple[Tissue, ...]) -> Array:
    """(n_tissues, 2): T1 and T2."""
    return np.array([(tissue.t1, tissue.t2) for tissue in tissues])


def axis_from_ms(*ranges: tuple[float, float, float]) -> tuple[float, ...]:
    """Join inclusive (first, step, last) ranges in ms into one dictionary axis in seconds."""
    parts = [np.arange(first, last + step / 2, step) for first, step, last in ranges]
    return tuple((np.concatenate(parts) / 1e3).tolist())


@dataclass(frozen=True, repr=False)
class Dictionary:
    """The grid of atoms. The default has 15,015.

    It holds every pair with T2 <= T1 from `t1_axis` and `t2_axis`, which rise and are in seconds.
    """

    t1_axis: tuple[float, ...] = axis_from_ms(
        (2, 2, 100), (110, 10, 1000), (1020, 20, 2000), (2050, 50, 3000)
    )
    t2_axis: tuple[float, ...] = axis_from_ms(
        (2, 2, 100), (105, 5, 150), (160, 10, 200), (220, 20, 500), (550, 50, 1000),
        (1100, 100, 2000),
    )  # fmt: skip

    def __post_init__(self) -> None:
        for key in ("t1_axis", "t2_axis"):
            axis = np.asarray(getattr(self, key), dtype=np.float64)
            if axis.ndim != 1 or axis.size < 2 or not np.isfinite(axis).all():
                raise ValueError(f"the dictionary's {key} needs two or more finite values")
            if axis[0] <= 0 or (np.diff(axis) <= 0).any():
                raise ValueError(f"the dictionary's {key} must be positive and strictly rising")
            object.__setattr__(self, key, tuple(axis.tolist()))
        if len(self) == 0:
            raise ValueError("the dictionary is empty: no pair has T2 <= T1")
        check_limit("dictionary atoms", len(self), MAX_ATOMS)

    @cached_property
    def row_lengths(self) -> Array:
        """How many T2 values go with each T1."""
        return frozen(np.searchsorted(self.t2_axis, self.t1_axis, side="right"), np.int64)

    @cached_property
    def atoms(self) -> Array:
        """(n_atoms, 2): the T1 and T2 of each atom, with T2 running fastest."""
        t2 = np.concatenate([self.t2_axis[:n] for n in self.row_lengths])
        return frozen(np.column_stack([np.repeat(self.t1_axis, self.row_lengths), t2]))

    def covering(self, tissues: tuple[Tissue, ...]) -> "Dictionary":
        """This dictionary, with each axis continued in its last step until it holds `tissues`."""
        axes = []
        longest = relaxation_times(tissues).max(axis=0)
        for axis, top in zip((self.t1_axis, self.t2_axis), longest, strict=True):
            step = axis[-1] - axis[-2]
            n_more = max(np.ceil((top - axis[-1]) / step - 1e-9), 0)
            check_limit("dictionary atoms", n_more, MAX_ATOMS)
            axes.append((*axis, *np.round(axis[-1] + step * np.arange(1, n_more + 1), 9)))
        return Dictionary(*axes)

    def __len__(self) -> int:
        return int(self.row_lengths.sum())

    def __repr__(self) -> str:
        return f"Dictionary({len(self)} atoms)"
