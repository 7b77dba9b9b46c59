"""Claims about the paper's model: its tables, its cost, and the speed of its phantom."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mrfcore.cost.paper import Cost
from mrfcore.cost.weights import Weights
from mrfcore.physics.scene import Scene
from mrfcore.physics.standard import standard_sequence
from mrfcore.workbook import analysis, phantom_times, sources
from mrfcore.workbook.evidence import digits, span
from mrfcore.workbook.verdicts import (
    ARITHMETIC,
    FITTED,
    QUOTED,
    Claim,
    judged,
    judged_parts,
    scored,
)


def claims(found: pd.DataFrame) -> Iterator[Claim]:
    """`found` is `analysis.all_26` in the default scene."""
    yield _quality_factors(found)
    yield from _systematic_errors(found)
    yield from (_final_costs(), _noise_term(), _accelerated_phantom())


def _quality_factors(found: pd.DataFrame) -> Claim:
    paper = sources.paper_table(4).loc[list(sources.LETTERS)]
    off = (found.loc[paper.index, paper.columns] / paper - 1).abs().max().max()
    return Claim(
        "The quality factors of a to o",
        "Table 4",
        f"Ours are within {digits(100 * off)}%",
        scored(),
        "Every entry is within 1%",
        judged(off < 0.01),
        "09",
    )


def _systematic_errors(with_phase: pd.DataFrame) -> Iterator[Claim]:
    def compared(table: pd.DataFrame, number: int) -> tuple[str, bool, bool]:
        ranks, ratios = (
            c for _, c in analysis.agreement(table, sources.paper_table(number)).items()
        )
        furthest = np.log(ratios).abs().idxmax().removesuffix("_ms").replace("_", " ")
        ours = (
            f"Rank correlations are {span(ranks)}. Our errors are {span(ratios)} times the "
            f"paper's, and differ most in {furthest}"
        )
        return ours, ranks.min() >= 0.8, ratios.between(0.8, 1.25).all()

    ours, ranked, sized = compared(analysis.all_26(Cost(Scene(phase_amplitude=0))), 3)
    test = "In each column, the rank correlation is at least 0.8 and the ratio is 0.8 to 1.25"
    verdict = judged_parts(ranked, sized)
    yield Claim("The errors without phase", "Table 3", ours, scored(), test, verdict, "09")
    ours, ranked, _ = compared(with_phase, 2)
    test = "Each rank correlation is at least 0.8. Our phase was fitted to this table"
    verdict = judged(ranked, FITTED)
    yield Claim("The errors with phase", "Table 2", ours, scored(), test, verdict, "09")


def _final_costs() -> Claim:
    quoted, summed = analysis.energies().to_numpy().T
    off = np.abs(summed / quoted - 1).max()
    return Claim(
        "The cost is eq. 1",
        "Methods",
        f"Eq. 1 gives the final costs of i to o within {digits(100 * off)}%",
        QUOTED,
        "They agree within 1%",
        judged(off < 0.01, ARITHMETIC),
        "09",
    )


def _noise_term() -> Claim:
    as_paper, physical = (
        Cost(weights=Weights(noise_model=model)).evaluate(standard_sequence(480)).random[0]
        for model in ("paper", "physical")
    )
    factor = np.divide(*(physical / as_paper))
    return Claim(
        "sigma / sqrt(q) is the standard deviation of T1 or T2",
        "Table 4, caption",
        "It is that of the rate 1/T1 or 1/T2. In white matter, the noise in T1 therefore counts "
        f"{digits(factor)} times too little against that in T2",
        "computed",
        "It is in the same proportion to both standard deviations, within 10%",
        judged(abs(factor - 1) < 0.1),
        "09",
    )


def _accelerated_phantom() -> Claim:
    images, whole = phantom_times.speed_ups(phantom_times.stored())
    return Claim(
        "The accelerated phantom is about 100 times quicker",
        "Introduction",
        f"It forms the images {digits(images)} times more quickly than our direct simulation. "
        f"With the dictionary and matching, which both need, the factor is {digits(whole)}",
        "stored timing",
        "The factor is at least 50, for the images and for a whole evaluation. The paper's own "
        "baseline, which took minutes, is not available",
        judged_parts(images >= 50, whole >= 50),
        "02",
    )
