"""Where the notebooks' numbers come from: the paper, stored runs, and the authors' sequences."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mrfcore._support.values import Array
from mrfcore.cost.paper import METHODS, Cost
from mrfcore.cost.weights import Weights
from mrfcore.files.schedule.native import read_record
from mrfcore.files.schedule.reading import read_sequence
from mrfcore.physics.sequence import Sequence

ERRORS = [f"{tissue}_{time}_ms" for tissue in ("WM", "GM", "CSF") for time in ("T1", "T2")]
QUALITIES = [f"q_{name.removesuffix('_ms')}" for name in ERRORS]
LETTERS = "abcdefghijklmno"


def root() -> Path:
    """The checkout that holds `data/`."""
    for folder in (Path.cwd(), *Path.cwd().parents, Path(__file__).parents[2]):
        if (folder / "data/paper/table1.csv").exists():
            return folder
    raise FileNotFoundError("the notebooks need data/: run them inside a checkout of mrfcore")


def paper_table(name: int | str) -> pd.DataFrame:
    """Table 1 to 4 of the paper, or the "energies" of the authors' runs. All quoted."""
    file = f"table{name}.csv" if isinstance(name, int) else f"{name}.csv"
    return pd.read_csv(root() / "data/paper" / file, index_col=0)


@dataclass(frozen=True)
class Run:
    """A stored design, and the record of how it was made."""

    sequence: Sequence
    record: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Run":
        return cls(read_sequence(path), read_record(path))

    @property
    def cost(self) -> float:
        return self.record["exact_cost"]

    @property
    def weights(self) -> Weights:
        return Weights(**self.record["cost"]["weights"])

    def errors(self, kind: str) -> Array:
        """(3, 2): the stored "systematic_ms" or "random_ms"."""
        return np.array([list(row.values()) for row in self.record["evaluation"][kind].values()])

    def best_after(self, evaluations: Array) -> Array:
        """The lowest cost found within so many evaluations, as of the last stored milestone."""
        counts, best = np.array(
            [(m["evaluations"], m["best"]) for m in self.record["milestones"]]
        ).T
        return best[np.searchsorted(counts, evaluations, side="right") - 1]


def stored_runs(*groups: str) -> list[Run]:
    """The runs of these groups in data/runs."""
    runs: list[Run] = []
    for group in groups:
        paths = sorted((root() / "data/runs").glob(f"{group}-[0-9]*.csv"))
        if not paths:
            raise FileNotFoundError(f"data/runs has no {group} runs: `make recompute` makes them")
        runs += map(Run.read, paths)
    return runs


def design(name: str) -> Run:
    """One of data/sequences."""
    return Run.read(root() / f"data/sequences/{name}.csv")


def control(name: str) -> Run:
    """One of data/controls: a search that repeats another with one setting changed."""
    return Run.read(root() / f"data/controls/{name}.csv")


def check_fresh(runs: list[Run]) -> str:
    """Score single-scene runs again, and fail if a stored cost is more than 2% off."""
    for run in runs:
        for method in METHODS:  # the fast one can miss a voxel that jumps, so the exact one decides
            live = Cost(weights=run.weights, method=method)(run.sequence)
            if abs(live / run.cost - 1) < 0.02:
                break
        else:
            raise AssertionError(
                f"{run.sequence.name} is stale: stored {run.cost:.1f}, but now {live:.1f}"
            )
    return f"{len(runs)} stored designs scored again here: all within 2% of their stored cost."


def published_folder() -> Path | None:
    """MRFCORE_PUBLISHED (empty to do without), or else `published/` if `make published` has run."""
    setting = os.environ.get("MRFCORE_PUBLISHED")
    folder = root() / "published" if setting is None else Path(setting)
    if setting != "" and (folder / "opt_sequence_l.txt").exists():
        return folder
    if setting:
        raise FileNotFoundError(f"MRFCORE_PUBLISHED is {setting}, which has no opt_sequence_l.txt")
    return None


def published(letter: str) -> Sequence | None:
    """One of the authors' sequences, if their files are there."""
    folder = published_folder()
    if folder is None:
        return None
    return replace(read_sequence(folder / f"opt_sequence_{letter}.txt"), name=letter)


def example(letter: str = "o") -> tuple[Sequence, str]:
    """An optimised sequence to draw, and its label: the authors', or else our annealed one."""
    if sequence := published(letter):
        return sequence, f"the authors' sequence {letter}"
    return design("anisa").sequence, "our annealed design"


def provenance() -> str:
    if published_folder():
        return "The authors' sequences are scored live."
    return (
        "The authors' files are absent (see `make published`): their scores are ours, stored from "
        "an earlier run, and our own designs stand in the pictures."
    )
