"""The record of one sequence on one phantom, predicted or measured."""

from dataclasses import dataclass, field
from typing import Any

from mrfcore._support.values import Array
from mrfcore.cost.table import Table, by_tissue
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.phantom.head import Head, scored_tissues

SOURCES = ("noise", "aliasing", "B1")


@dataclass(frozen=True, eq=False, repr=False)
class ScannerEvaluation(Table):
    """`errors` (n_tissues, 2) is the RMS error of T1 and T2 in percent, for all tissues but CSF.

    `cost` is their mean, times the root of `duration` in seconds. A prediction has the `parts` of
    the errors from noise, aliasing and B1, which add in quadrature. A measurement has `maps`.
    """

    name: str
    n_pulses: int
    duration: float
    head: Head
    errors: Array
    parts: dict[str, Array] = field(default_factory=dict)
    maps: Maps | None = None

    @property
    def cost(self) -> float:
        return float(self.errors.mean() * self.duration**0.5)

    @property
    def scene(self) -> Head:
        """What was scanned, under the name that `Evaluation` has for it."""
        return self.head

    @property
    def method(self) -> str:
        return "predicted" if self.maps is None else "played"

    def to_dict(self) -> dict[str, Any]:
        """The record that `mrfcore evaluate --model scanner --json` prints."""
        tables = {"error": self.errors} | self.parts
        return {
            "name": self.name,
            "n_pulses": self.n_pulses,
            "duration_s": self.duration,
            "cost": self.cost,
            "method": self.method,
        } | {f"{key.lower()}_percent": by_tissue(self._names(), v) for key, v in tables.items()}

    def summary(self) -> dict[str, Array]:
        """The errors that a design's milestones keep."""
        return {"error_percent": self.errors}

    def _names(self) -> list[str]:
        return [self.head.tissues[i].name for i in scored_tissues(self.head.tissues)]

    def _title(self) -> str:
        return (
            f"{self.name}: scanner cost {self.cost:.1f} ({self.method}), "
            f"{self.n_pulses} pulses in {self.duration:.2f} s"
        )

    def _rows(self) -> list[list[str]]:
        tables = {"error": self.errors} | {k: v for k, v in self.parts.items() if v.any()}
        header = ["tissue", *(f"{time} {key[:5]} %" for key in tables for time in ("T1", "T2"))]
        return [header] + [
            [name, *(f"{value:.1f}" for table in tables.values() for value in table[i])]
            for i, name in enumerate(self._names())
        ]
