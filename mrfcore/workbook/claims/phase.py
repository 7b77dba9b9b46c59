"""Claims about shading, which background phase and undersampling cause together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mrfcore.cost.paper import Cost
from mrfcore.physics.scene import PHASE_AMPLITUDE
from mrfcore.physics.standard import standard_sequence
from mrfcore.workbook import analysis, scores, sources
from mrfcore.workbook.evidence import digits, span
from mrfcore.workbook.orders import STANDARD_STEP
from mrfcore.workbook.shading import fully_sampled, shading
from mrfcore.workbook.verdicts import (
    UNTESTABLE,
    Claim,
    judged,
    judged_parts,
    needs_a_scan,
    scored,
)


def claims(found: pd.DataFrame) -> Iterator[Claim]:
    """`found` is `analysis.all_26` in the default scene."""
    standard, cost = standard_sequence(480), Cost(scores.phase_scenes())
    plain, *shaded = map(shading, cost.evaluations(standard))
    full = shading(Cost(fully_sampled(PHASE_AMPLITUDE)).evaluate(standard))
    yield Claim(
        "Shading needs both phase and undersampling",
        "Figure 5",
        f"Shading is {span(shaded)}% with both, {digits(plain)}% without phase, and "
        f"{digits(full)}% under full sampling",
        "computed",
        "It is 5 times larger with both, on average over four directions",
        judged(bool(np.mean(shaded) > 5 * max(plain, full))),
        "06",
    )
    theirs = scores.published_scores(Cost(cost.scenes[1:]), "klmno").shading
    yield Claim(
        "Sequences k to o resist shading",
        "Abstract and Figure 5",
        f"Their shading is {span(theirs)}%, against {span(shaded)}% for the standard",
        scored(),
        "Their worst is under a fifth of the standard's mean",
        judged(5 * theirs.max() < np.mean(shaded)),
        "06",
    )
    yield _one_direction(np.array(shaded), theirs.max())
    yield _rankings()
    precise, robust = found.shading[list("ij")], found.shading[list("klmno")]
    yield Claim(
        "The most precise sequences need not give the best images",
        "Results",
        f"Shading is {span(precise)}% for i and j, the most precise, and {span(robust)}% "
        "for k to o",
        scored(),
        "Both i and j shade more than each of k to o",
        judged(precise.min() > robust.max()),
        "05",
    )
    (reordered,) = analysis.shading_by_direction([scores.stepped(standard, STANDARD_STEP)]).values
    yield Claim(
        "No earlier sequence was known to resist shading",
        "Results",
        f"The standard itself shades only {span(reordered)}% at an interleaf step of "
        f"{STANDARD_STEP}",
        "computed",
        "None: it is a statement about the literature",
        UNTESTABLE,
        "06",
    )
    yield Claim(
        "Undersampling alone shows as rings in the maps",
        "Figure 5",
        "The standard's map of T2 errors without phase shows them",
        "judged by eye",
        "None: the paper gives no measure of them",
        UNTESTABLE,
        "06",
    )
    yield needs_a_scan("Simulated shading predicts image quality in vivo", "Figure 5", "06")


def _one_direction(standard: np.ndarray, published: float) -> Claim:
    trials = [run.sequence for run in sources.stored_runs("anisa")]
    worst = analysis.shading_by_direction(trials).max(axis=1)
    better, as_good = worst < standard.max() / 2, worst <= published
    return Claim(
        "Designing for one phase direction gives robustness in the others",
        "Results",
        f"In the worst of four other directions, our annealing trials shade {span(worst)}%. That "
        f"is under half of the standard's in {better.sum()} of {len(worst)}, but more than k to o "
        f"in {(~as_good).sum()}",
        "stored designs",
        "Most trials halve the standard's worst shading, and most do as well as the worst of "
        "k to o",
        judged_parts(better.mean() > 0.5, as_good.mean() > 0.5),
        "06",
    )


def _rankings() -> Claim:
    agreement = analysis.ranking_agreement().to_numpy()
    ranks = agreement[np.triu_indices_from(agreement, 1)]
    return Claim(
        "The ranking of sequences hardly depends on the phase direction",
        "Results",
        f"Rank correlations between directions are {span(ranks)}",
        scored(),
        "Each is at least 0.8",
        judged(ranks.min() >= 0.8),
        "06",
    )
