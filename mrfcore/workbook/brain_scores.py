"""Errors of the default reconstruction on phantoms with scalp and B0: data/brain_scores.csv."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mrfcore._support.values import Array, digest
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import MATRIX, Trajectory, spiral
from mrfcore.physics.tissues import relaxation_times
from mrfcore.problem.acquisitions import played_with
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.design.end_to_end import measure_realistic
from mrfcore.scanner.design.readout import relative_noise
from mrfcore.scanner.phantom.head import NOISE, PURE, Head, scored_tissues
from mrfcore.scanner.phantom.phantom_sets import validation_heads
from mrfcore.scanner.pulseq.system import Scanner
from mrfcore.scanner.pulseq.writing import exported
from mrfcore.workbook import sources

HEADER = "# mrfcore brain scores, format 1\n"
KEYS = ["sequence", "order", "condition", "phantom"]
DESIGNS = "brain", "brain-quick", "scanner", "no-b1-map"
USUAL, NO_MAP, POOL = "B1 map", "no B1 map", "bound pool"
LESION_MM = 6.0


@dataclass(frozen=True)
class Entry:
    """A sequence, with the pulse and the spiral that play it."""

    sequence: Sequence
    scanner: Scanner = Scanner()
    trajectory: Trajectory = spiral()

    @classmethod
    def shipped(cls, name: str) -> "Entry":
        path = sources.root() / f"data/sequences/{name}.csv"
        return cls(sources.design(name).sequence, *played_with(path))

    def in_order(self, order: str) -> "Entry":
        """In its "own" interleaf order, or in one such as "step 17"."""
        if order == "own":
            return self
        steps = int(order.removeprefix("step ")) * np.arange(len(self.sequence))
        interleaves = steps % self.trajectory.n_interleaves
        return replace(self, sequence=replace(self.sequence, interleaf=interleaves))

    @property
    def fingerprint(self) -> str:
        """Tells whether stored scores are of this sequence."""
        sequence = self.sequence
        order = sequence.interleaves(self.trajectory.n_interleaves)
        return digest(sequence.flip_angle.round(6), sequence.tr.round(8), order)[:8]


def phantom(number: int) -> Head:
    """A validation phantom with scalp, B0 and a lesion."""
    return replace(validation_heads()[number], lesion_mm=LESION_MM).realistic()


def scored(entry: Entry, condition: str, number: int) -> dict[str, Any]:
    """The measured columns of one row, by end-to-end simulation on `phantom(number)`."""
    head, program = phantom(number), exported(entry.sequence, entry.scanner, entry.trajectory)
    noise = NOISE * relative_noise(entry.trajectory, entry.scanner, MATRIX)
    model = TissueModel("brain" if condition == POOL else "single")
    found = measure_realistic(program, head, noise, model, b1_map=condition != NO_MAP)
    assert found.maps is not None
    row = {"duration_s": program.duration, "error_percent": found.errors[:2].mean()}
    fractions, truth = head.fractions(), relaxation_times(head.tissues)
    for errors, i in zip(found.errors, scored_tissues(head.tissues), strict=True):
        for j, image in enumerate((found.maps.t1, found.maps.t2)):
            name = f"{head.tissues[i].name}_T{j + 1}"
            bias = np.median(image[fractions[i] >= PURE]) / truth[i, j] - 1
            row |= {f"{name}_percent": errors[j], f"{name}_bias_percent": 100 * bias}
    return row | {"sharpness": sharpness(found.maps.t1, head)}


def sharpness(t1: Array, head: Head) -> float:
    """The steps of log T1 between neighbours where white meets grey matter, over the true steps.

    It is the slope of a regression, so noise leaves it at 1, and blur lowers it.
    """
    white, grey, *_ = head.fractions(len(t1))
    inside = np.where(white + grey > 0.99, 1.0, np.nan)
    truth = inside * grey * np.log(head.tissues[1].t1 / head.tissues[0].t1)
    true, seen = (
        np.r_[np.diff(image, axis=0).ravel(), np.diff(image, axis=1).ravel()]
        for image in (truth, np.log(t1.clip(1e-3)))
    )
    return float(np.nansum(true * seen) / np.nansum(true**2))


def stored() -> pd.DataFrame:
    """The whole table."""
    path = sources.root() / "data/brain_scores.csv"
    if not path.read_text().startswith(HEADER):
        raise ValueError("data/brain_scores.csv has an unknown format")
    return pd.read_csv(path, comment="#", dtype={"fingerprint": str})


def best_orders(table: pd.DataFrame) -> dict[str, str]:
    """For each sequence, the interleaf order of the lowest error on the first phantom."""
    rows = table[(table.condition == USUAL) & (table.phantom == 0)]
    best = rows.loc[rows.groupby("sequence", sort=False).error_percent.idxmin()]
    return dict(zip(best.sequence, best.order, strict=True))


def in_best_order(table: pd.DataFrame, condition: str = USUAL) -> pd.DataFrame:
    """The rows of `condition` that have each sequence in its best order."""
    return table[
        (table.condition == condition) & (table.order == table.sequence.map(best_orders(table)))
    ]
