"""Claims about precision, which the paper measured in vivo."""

from collections.abc import Iterator

import pandas as pd

from mrfcore.workbook import analysis, sources
from mrfcore.workbook.evidence import digits, span
from mrfcore.workbook.verdicts import (
    ARITHMETIC,
    FITTED,
    QUOTED,
    Claim,
    judged,
    judged_parts,
    needs_a_scan,
    scored,
)


def claims(found: pd.DataFrame) -> Iterator[Claim]:
    """`found` is `analysis.all_26` in the default scene."""
    in_vivo, predicted = sources.paper_table(1), analysis.predicted_precision(found)
    yield _systematic_errors_dominate(found)
    yield from _shorter_scans(in_vivo)
    yield _halved_errors(in_vivo)
    best = in_vivo[["T1_sd_ms", "T2_sd_ms"]].rank(method="max").max(axis=1).nsmallest(2)
    yield Claim(
        "The magnitude term gives the most precise sequences",
        "Figure 4",
        f"The two most precise in vivo are {' and '.join(sorted(best.index))}",
        QUOTED,
        "They are i and j, which had that term, in both T1 and T2",
        judged(set(best.index) == {"i", "j"} and best.max() == 2, ARITHMETIC),
        "05",
    )
    gain = analysis.speed_up(predicted)["speed-up"].max()
    ranks = predicted[["T1_sd_ms", "T2_sd_ms"]].corrwith(in_vivo, method="spearman", drop=True)
    yield Claim(
        "The model predicts the precision in vivo",
        "implied by the Introduction",
        f"Its rank correlations with Table 1 are {span(ranks)}, and it predicts scans "
        f"{digits(gain)} times shorter",
        scored(),
        "The correlations are at least 0.5, and the scans 4 times shorter",
        judged_parts(ranks.min() >= 0.5, gain >= 4),
        "05",
    )
    yield needs_a_scan("The precision measured in vivo", "Table 1", "05")


def _systematic_errors_dominate(found: pd.DataFrame) -> Claim:
    ratios = analysis.systematic_over_random(found)
    standard = ratios[ratios.index.str.startswith("standard")]
    return Claim(
        "Systematic errors dominate random ones",
        "Abstract",
        f"In white matter they are {span(standard)} times as large for the standard sequence, and "
        f"{span(ratios.loc[list('klmno')])} times for k to o",
        scored(),
        "They are at least twice as large at every length of the standard. Our noise level was "
        "fitted to Table 1, and our phase to Table 2",
        judged(standard.min().min() >= 2, FITTED),
        "05",
    )


def _shorter_scans(in_vivo: pd.DataFrame) -> Iterator[Claim]:
    gains = analysis.speed_up(in_vivo)["speed-up"]
    yield Claim(
        "Scans are 4.5 times shorter at equal precision",
        "Results; fourfold in the Abstract",
        f"The factor is {digits(gains.max())} for sequence {gains.idxmax()}",
        QUOTED,
        "It is at least 4.5 for one sequence",
        judged(gains.max() >= 4.5, ARITHMETIC),
        "05",
    )
    robust = gains[list("klmno")]
    yield Claim(
        "One sequence can be both quicker and robust to phase",
        "Discussion",
        f"Of k to o, which resist shading, the quickest is {robust.idxmax()}, by a factor of "
        f"{digits(robust.max())}. None reaches the fourfold gain",
        QUOTED,
        "One of k to o is at least 1.5 times shorter at equal precision",
        judged(robust.max() >= 1.5, ARITHMETIC),
        "05",
    )


def _halved_errors(in_vivo: pd.DataFrame) -> Claim:
    t1, t2 = (column for _, column in analysis.error_reduction(in_vivo).items())
    return Claim(
        "Errors in T1 and T2 fall over twofold at equal duration",
        "Results",
        f"The best factors are {digits(t1.max())} in T1, for {t1.idxmax()}, and "
        f"{digits(t2.max())} in T2, for {t2.idxmax()}",
        QUOTED,
        "The factor is over 2 in T1, and in T2",
        judged_parts(t1.max() > 2, t2.max() > 2, verdict=ARITHMETIC),
        "05",
    )
