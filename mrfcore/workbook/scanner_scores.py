"""Scores of every sequence on the simulated scan, as stored in data/played_scores.csv."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mrfcore._support.values import digest
from mrfcore.files.schedule.native import read_acquisition
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import MATRIX, Trajectory, spiral
from mrfcore.physics.standard import standard_sequence
from mrfcore.scanner.design.cost import ScannerCost
from mrfcore.scanner.design.end_to_end import METHODS, measure
from mrfcore.scanner.design.evaluation import ScannerEvaluation
from mrfcore.scanner.design.search import best_order
from mrfcore.scanner.phantom.head import Head
from mrfcore.scanner.phantom.phantom_sets import validation_heads
from mrfcore.scanner.phantom.scan import scan_head
from mrfcore.scanner.pulseq.writing import exported
from mrfcore.workbook import sources
from mrfcore.workbook.phantom_maps import in_head, percent_errors

HEADER = "# mrfcore played scores, format 1\n"
KEYS = ["sequence", "spiral", "order", "reconstruction", "b1_map", "head"]
ERRORS = [f"{tissue}_{time}_percent" for tissue in ("WM", "GM") for time in ("T1", "T2")]
SETTINGS = tuple(product(METHODS, (True, False)))
HEADLINE = (("gridding", True), ("subspace", False))  # what the two shipped designs are for
# These are simulated end to end in every variant, and the rest only in the headline settings.
MAIN = ("standard", "l", "robust", "scanner", "no-b1-map")


def sequences() -> dict[str, Sequence]:
    """The standard, the shipped designs of up to 1000 pulses on the paper's spiral, and the
    authors' if they are here.
    """
    paths = sorted((sources.root() / "data/sequences").glob("*.csv"))
    found = {"standard": standard_sequence(480)}
    shipped = {p.stem: sources.design(p.stem).sequence for p in paths if not read_acquisition(p)}
    found |= {name: sequence for name, sequence in shipped.items() if len(sequence) <= 1000}
    return found | {c: sequence for c in sources.LETTERS if (sequence := sources.published(c))}


@cache
def trajectory(name: str) -> Trajectory:
    """The paper's spiral, "300 mm", or one of the same resolution for a "250 mm" field of view."""
    if name == "300 mm":
        return spiral()
    small = spiral(212)
    return Trajectory(1.2 * small.k, 1.2**2 * small.area)


@cache
def validation_cost(spiral: str, reconstruction: str, b1_map: bool) -> ScannerCost:
    options: dict[str, Any] = {"b1_map": b1_map, "reconstruction": reconstruction}
    return ScannerCost(validation_heads(), trajectory=trajectory(spiral), **options)


def variants(name: str) -> list[tuple[str, str]]:
    """The (spiral, order) pairs in which a sequence is scanned."""
    more = [("250 mm", "own"), ("300 mm", "in turn" if name in MAIN[3:] else "best")]
    return [("300 mm", "own"), *(more if name in MAIN else more[:1])]


def fingerprint(sequence: Sequence) -> str:
    """Tells whether stored scores are of this sequence."""
    return digest(sequence.flip_angle.round(6), sequence.tr.round(8), sequence.interleaves(48))[:8]


def scored(name: str, sequence: Sequence, spiral: str, order: str) -> Iterator[dict[str, Any]]:
    """Rows of the table: the cost's predictions, and any errors from end-to-end simulation."""
    stamp, usual = fingerprint(sequence), (spiral, order) == ("300 mm", "own")
    if order == "best":
        sequence = best_order(_training_cost(), sequence, np.random.default_rng(0))
    elif order == "in turn":
        sequence = replace(sequence, interleaf=None)
    # How many phantoms are simulated end to end, which takes a thousand times as long as the cost.
    counts = dict.fromkeys(HEADLINE, 2 * (usual + (name in MAIN)))
    if usual and name in MAIN:
        counts = (
            dict.fromkeys([*SETTINGS, ("regularised", True), ("regularised", False)], 2) | counts
        )
    heads = validation_heads()
    if n_scans := max(counts.values()):
        program = exported(sequence, trajectory=trajectory(spiral))
        scans = [scan_head(program, head) for head in heads[:n_scans]]
    for method, known in dict.fromkeys([*SETTINGS, *counts]):
        rows = [
            dict(zip(KEYS, (name, spiral, order, method, known, i), strict=True))
            for i in range(len(heads))
        ]
        if method in METHODS:
            guesses = validation_cost(spiral, method, known).evaluations(sequence)
            rows = [row | {"predicted": e.cost} for row, e in zip(rows, guesses, strict=True)]
        for i in range(counts.get((method, known), 0)):
            how = METHODS.get(method, method)
            rows[i] |= _columns(measure(scans[i], program, heads[i], how, known, MATRIX))
        yield from (row | {"fingerprint": stamp} for row in rows if len(row) > len(KEYS))


def maps(cost: ScannerCost, sequence: Sequence, head: Head) -> tuple[tuple, tuple]:
    """Maps of T1 and T2 in seconds by end-to-end simulation, and of their errors in percent.

    Air is NaN, and so are the errors of the voxels that are not scored.
    """
    program = exported(sequence, cost.scanner, cost.trajectory)
    raw, method = scan_head(program, head, noise=cost.sigma), cost.method
    found = measure(raw, program, head, method, cost.b1_map, cost.matrix).maps
    assert found is not None
    return in_head(found, head), percent_errors(found, head)


def stored() -> pd.DataFrame:
    """The whole table."""
    path = sources.root() / "data/played_scores.csv"
    if not path.read_text().startswith(HEADER):
        raise ValueError("data/played_scores.csv has an unknown format")
    return pd.read_csv(path, comment="#", dtype={"fingerprint": str})


def labelled() -> pd.DataFrame:
    """`stored()`, with today's terms in place of the keys that the file has."""
    table = stored().replace({"reconstruction": METHODS, "order": {"in turn": "sequential"}})
    return table.rename(columns={"head": "phantom", "played": "simulated"})


def worst(table: pd.DataFrame, columns: list[str], value: str = "played") -> pd.DataFrame:
    """The worst phantom's `value`, with a row for each sequence and `columns` across the top."""
    return table.pivot_table(value, "sequence", columns, "max", sort=False)


@cache
def _training_cost() -> ScannerCost:
    return ScannerCost()


def _columns(evaluation: ScannerEvaluation) -> dict[str, float]:
    errors = dict(zip(ERRORS, evaluation.errors.ravel(), strict=True))
    return {"duration_s": evaluation.duration, **errors, "played": evaluation.cost}
