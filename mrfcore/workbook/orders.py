"""The effect of the order in which the spiral interleaves are read."""

import pandas as pd

from mrfcore.cost.paper import Cost
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.standard import standard_sequence
from mrfcore.workbook import scores, sources

STANDARD_STEP = 17  # the standard sequence's best, and close to the golden angle
REORDERED_TRIALS = 8  # each takes an evaluation for every step


def costs_by_step(cost: Cost, sequence: Sequence) -> pd.Series:
    """The cost at each interleaf step that visits all 48 interleaves."""
    return pd.Series({step: cost(scores.stepped(sequence, step)) for step in scores.STEPS})


def published_costs_by_step(cost: Cost, letter: str) -> pd.Series:
    """`costs_by_step` for one of the authors' k to o: live with their files, and else stored."""
    return pd.Series(
        {s: scores.published_scores(cost, letter, step=s).cost.item() for s in scores.STEPS}
    )


def standard_and_trials(cost: Cost, runs: list[sources.Run]) -> tuple[pd.Series, pd.DataFrame]:
    """`costs_by_step` for the standard sequence, and in a row each for the first few of `runs`."""
    trials = [costs_by_step(cost, run.sequence) for run in runs[:REORDERED_TRIALS]]
    return costs_by_step(cost, standard_sequence(480)), pd.DataFrame(trials)
