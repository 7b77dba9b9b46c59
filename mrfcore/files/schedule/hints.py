"""Import options: what the user states because a schedule's file does not."""

from dataclasses import dataclass

import numpy as np

from mrfcore._support.values import check_choice, check_count, check_number
from mrfcore.files.source import option

ANGLE_UNITS = {"deg": np.pi / 180, "rad": 1.0}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


@dataclass(frozen=True)
class Hints:
    """`read_sequence` describes each. They are `shared` if given for several files at once."""

    angle_unit: str | None = None
    time_unit: str | None = None
    columns: str | None = None
    flip_scale_deg: float | None = None
    base_tr_ms: float | None = None
    base_te_ms: float | None = None
    first: int | None = None
    tr_ms: float | None = None
    inversion_delay_ms: float | None = None
    phase_unit: str | None = None
    first_arm: int | None = None
    flip_variable: str | None = None
    tr_variable: str | None = None
    te_variable: str | None = None
    phase_variable: str | None = None
    shared: bool = False

    def __post_init__(self) -> None:
        check_choice("angle unit", self.angle_unit or "deg", ANGLE_UNITS)
        check_choice("phase unit", self.phase_unit or "deg", ANGLE_UNITS)
        check_choice("time unit", self.time_unit or "s", TIME_UNITS)
        check_choice("number for the first interleaf", self.first_arm or 0, (0, 1))
        for key in ("flip_scale_deg", "base_tr_ms", "base_te_ms", "tr_ms", "inversion_delay_ms"):
            if getattr(self, key) is not None:
                check_number(key, getattr(self, key), 0)
        if self.first is not None:
            check_count("first", self.first)

    @property
    def variables(self) -> dict[str, str]:
        """The names that the user chose, by quantity."""
        names = {q: getattr(self, f"{q}_variable") for q in ("flip", "tr", "te", "phase")}
        return {quantity: str(name) for quantity, name in names.items() if name is not None}

    def headings(self, n_columns: int) -> list[str]:
        """The names for a table that has none."""
        names = [name.strip() for name in (self.columns or "").split(",")]
        if not self.columns:
            raise ValueError(
                f"no headings for flip angle and TR were found over its {n_columns} column(s): "
                f"add flip_angle_deg,tr_ms, or pass {option('columns', 'flip_deg,tr_ms')}, or give "
                f"the TRs in {option('tr_file')} or one TR in {option('tr_ms')}"
            )
        if len(names) != n_columns:
            raise ValueError(f"{option('columns')} names {len(names)}, but there are {n_columns}")
        return names
