"""Claims about the cost landscape, and about the optimisers that search it."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import pdist

from mrfcore.cost.paper import Cost
from mrfcore.workbook import analysis, evidence, orders, sources
from mrfcore.workbook.evidence import digits
from mrfcore.workbook.verdicts import STORED, Claim, judged, judged_below, judged_parts

NAMES = {"anisa": "Annealing", "ssmc": "SSMC", "lbfgsb": "L-BFGS-B", "slsqp": "SLSQP"}
LOWER = "The mean cost is lower by two standard errors"


def claims() -> Iterator[Claim]:
    runs = {group: sources.stored_runs(group) for group in NAMES}
    yield _landscape()
    yield from _against_the_standard(runs["anisa"])
    yield from _against_local_methods(runs)
    yield _distinct_optima(runs["anisa"])


def _landscape() -> Claim:
    minima = analysis.ruggedness(analysis.landscape(Cost(), 1, 9, seed=1))[0]
    left = analysis.ruggedness(analysis.landscape(Cost(), 0.001, 4, seed=1))[2]
    return Claim(
        "The cost is non-convex, but smooth enough for finite differences",
        "Results",
        f"A wide cut of 9 x 9 points has {minima} local minima. Over a thousandth of that width, "
        f"a plane leaves {digits(left, 1)}% of the variance unexplained",
        "computed",
        "There are several minima, and the plane leaves under 5%",
        judged(minima > 1 and left < 5),
        "03",
    )


def _against_the_standard(runs: list[sources.Run]) -> Iterator[Claim]:
    standard, trials = orders.standard_and_trials(Cost(), runs)
    mean, sequential = evidence.mean([run.cost for run in runs]), standard[1]
    yield Claim(
        "Annealing beats the standard sequence",
        "Figure 3",
        f"The cost is {mean} in {len(runs)} trials, against {digits(sequential)}, "
        "in sequential interleaf order",
        STORED,
        LOWER,
        judged_below(mean, sequential),
        "04",
    )
    best = evidence.mean(trials.min(axis=1))
    yield Claim(
        "Optimised sequences strongly outperform the standard",
        "Discussion",
        f"Annealing lowers the cost {digits(sequential / mean.value)} times in sequential "
        f"interleaf order. With the best interleaf step on both sides it gives {best} in "
        f"{len(trials)} trials, against {digits(standard.min(), 3)}",
        STORED,
        "The cost is at least halved, in sequential order and with the best step",
        judged_parts(mean.below(sequential / 2), best.below(standard.min() / 2)),
        "04",
    )


def _against_local_methods(runs: dict[str, list[sources.Run]]) -> Iterator[Claim]:
    means = {group: evidence.mean([run.cost for run in runs[group]]) for group in runs}
    local = min(("lbfgsb", "slsqp"), key=lambda group: means[group].value)
    for group, place in (("anisa", "Figure 3"), ("ssmc", "Introduction")):
        yield Claim(
            f"{NAMES[group]} beats L-BFGS-B and SLSQP",
            place,
            f"The cost is {means[group]} in {len(runs[group])} trials, against {means[local]} "
            f"in {len(runs[local])} of {NAMES[local]}, the better of the two",
            STORED,
            LOWER,
            judged_below(evidence.difference(means[group], means[local]), 0),
            "04",
        )


def _distinct_optima(runs: list[sources.Run]) -> Claim:
    angles = np.degrees([run.sequence.flip_angle for run in runs])
    nearest = pdist(angles).min() / np.sqrt(angles.shape[1])
    return Claim(
        "No two seeds reach the same optimum",
        "Results",
        f"The closest two of {len(runs)} trials differ by {digits(nearest)} degrees RMS",
        "stored designs",
        "Every pair differs by over 1 degree RMS in flip angle",
        judged(nearest > 1),
        "04",
    )
