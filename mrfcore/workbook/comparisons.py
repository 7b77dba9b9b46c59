"""Comparisons with the authors' sequences k to o, each at that sequence's weights and limits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrfcore.cost.paper import Cost
from mrfcore.cost.weights import Weights
from mrfcore.design.space import Space
from mrfcore.workbook import scores, sources

LETTERS = "klmno"


@dataclass(frozen=True)
class Comparison:
    """The weights, noise level and limits in the file of one of the authors' sequences."""

    letter: str
    weights: Weights
    space: Space

    @classmethod
    def of(cls, letter: str) -> "Comparison":
        row = sources.paper_table("energies").loc[letter]
        t2, csf, magnitude, sigma = row[["w_t2", "w_csf", "w_mag", "sigma"]].tolist()
        weights = Weights(t2=t2, csf=csf, magnitude=magnitude, sigma=sigma)
        n_pulses = int(sources.paper_table(1).n_pulses[letter])
        space = Space(n_pulses, None, max_flip_angle=float(np.radians(row.max_flip_deg)))
        return cls(letter, weights, space)

    def design(self) -> sources.Run:
        """Our design on these terms: a default run of `gradient` in the design scene."""
        return sources.design(f"contest-{self.letter}")

    entry = design  # its name in released notebooks

    def trials(self) -> list[sources.Run]:
        """Our design, and then the same search at other seeds."""
        return [self.design(), *sources.stored_runs(f"contest-{self.letter}")]


Contest = Comparison  # its name in released notebooks


def terms() -> pd.DataFrame:
    """The terms of each comparison, quoted from the authors' files."""
    columns = ["w_t2", "w_csf", "sigma", "max_flip_deg"]
    return sources.paper_table("energies").loc[list(LETTERS), columns]


def against_final_costs() -> pd.DataFrame:
    """The authors' own final cost of each of k to o, beside our exact score at its weights."""
    quoted = sources.paper_table("energies").final_energy[list(LETTERS)]
    found = scores.published_scores(Cost(method="exact"), LETTERS)
    ours = [
        scores.costs_at(Comparison.of(c).weights, found[found.sequence == c])[0] for c in LETTERS
    ]
    columns = {"the authors' final cost (quoted)": quoted, "our score": ours}
    return pd.DataFrame(columns | {"difference (%)": 100 * (ours / quoted - 1)})


def compare(cost: Cost, letters: str = LETTERS) -> pd.DataFrame:
    """Costs by comparison and scene, in the scenes of `cost` and by its method.

    The columns are the authors' sequence, our design, and `robust.csv`, which is the same in all
    comparisons. Each comparison has its own weights, so those of `cost` are not used.
    """
    published, tables = scores.published_scores(cost, letters), {}
    robust = scores.score(cost, [sources.design("robust").sequence])
    for comparison in map(Comparison.of, letters):
        scored = {
            "published": published[published.sequence == comparison.letter],
            "ours": scores.score(cost, [comparison.design().sequence]),
            "robust": robust,
        }
        costs = {name: scores.costs_at(comparison.weights, rows) for name, rows in scored.items()}
        tables[comparison.letter] = pd.DataFrame(costs, map(scores.scene_key, cost.scenes))
    return pd.concat(tables, names=["comparison", "scene"])


def hold(cost: Cost, letters: str = LETTERS) -> pd.DataFrame:
    """`compare`, under the labels that released notebooks look up."""
    return (
        compare(cost, letters).rename(columns={"ours": "entry"}).rename_axis(["contest", "scene"])
    )


def gains_by_seed(unseen: Cost, letters: str = LETTERS) -> pd.DataFrame:
    """Each trial's gain in percent, with a row for each comparison and a column for each seed.

    Under "design scene" it is from the run's stored exact cost. Under "worst unseen" each side
    counts its worst of the scenes of `unseen`.
    """
    gains = {}
    for comparison in map(Comparison.of, letters):
        letter, weights, runs = comparison.letter, comparison.weights, comparison.trials()
        home = scores.published_scores(Cost(weights=weights, method="exact"), letter).cost.item()
        cost = unseen.replace(weights=weights, combine="worst")
        away = scores.published_scores(cost, letter).cost.max()
        ratios = {("design scene", r.record["seed"]): r.cost / home for r in runs}
        ratios |= {("worst unseen", r.record["seed"]): cost(r.sequence) / away for r in runs}
        gains[letter] = 100 * (1 - pd.Series(ratios))
    return pd.DataFrame(gains).T.rename_axis(index="comparison", columns=[None, "seed"])


def with_gains(costs: pd.DataFrame) -> pd.DataFrame:
    """Add how much lower each of our costs is than the published one, in percent. A loss is < 0."""
    ours = costs.drop(columns="published")
    gains = 100 * (1 - ours.div(costs.published, axis=0))
    return costs.join(gains.add_suffix(": gain %"))
