"""Claims about the features that optimised sequences share."""

from collections.abc import Iterator

import pandas as pd

from mrfcore.workbook import analysis, evidence, patterns, sources
from mrfcore.workbook.evidence import digits
from mrfcore.workbook.verdicts import (
    ARITHMETIC,
    STORED,
    Claim,
    judged,
    judged_below,
    judged_share,
    scored,
)


def claims(found: pd.DataFrame) -> Iterator[Claim]:
    """`found` is `analysis.all_26` in the default scene."""
    front = analysis.frontier(sources.stored_runs("frontier"))
    rank = patterns.trade_off(front)
    yield Claim(
        "A stronger signal costs accuracy",
        "Figure 7",
        f"The two terms of the cost have a rank correlation of {rank} over {len(front)} designs",
        STORED,
        "It is below -0.5",
        judged_below(rank, -0.5),
        "07",
    )
    runs, theirs = analysis.pattern_ensemble(), patterns.published_patterns()
    table = analysis.patterns(runs)
    for claim, place, has in (
        ("Flip angles form 3 to 6 humps", "Discussion", patterns.humped),
        ("TR stays at its minimum, with spikes", "Results and Discussion", patterns.spiked),
    ):
        share, own = evidence.mean(100 * has(table)), has(theirs)
        yield Claim(
            claim,
            place,
            f"So do {share}% of our {len(runs)} designs, and {own.sum()} of the authors' own "
            f"{len(own)}",
            STORED,
            "75% of designs do. The test is void if the authors' own sequences fail it",
            judged_share(share, 100 * own.mean(), 75),
            "08",
        )
    yield from _published_spikes(theirs, found)
    yield from _at_spikes(runs)


def _published_spikes(theirs: pd.DataFrame, found: pd.DataFrame) -> Iterator[Claim]:
    spiked = patterns.spiked(theirs)
    without, with_phase = spiked[:"j"], spiked["k":]
    yield Claim(
        "TR spikes appear with and without phase in the cost",
        "Results",
        f"They appear in {with_phase.sum()} of the {len(with_phase)} published sequences designed "
        f"with phase, and in {without.sum()} of the {len(without)} others",
        scored(),
        "They appear in 75% of each group",
        judged(min(without.mean(), with_phase.mean()) >= 0.75, ARITHMETIC),
        "08",
    )
    longer = found.duration_s.o / found.duration_s["standard:480"] - 1
    shortest = theirs["TRs at the minimum"].o
    yield Claim(
        "Despite its spikes, o is only slightly longer than the standard",
        "Results",
        f"It is {digits(100 * longer)}% longer, with {shortest:.0%} of its TRs at the minimum",
        scored(),
        "It is under 10% longer",
        judged(longer < 0.1, ARITHMETIC),
        "01",
    )


def _at_spikes(runs: list[sources.Run]) -> Iterator[Claim]:
    at, overall = (patterns.median_flip_angle(runs, at_spikes=s) for s in (True, False))
    yield Claim(
        "TR spikes come at low flip angles",
        "Discussion and Figure 10",
        f"The median flip angle is {at} degrees at spikes, and {overall} over all pulses",
        STORED,
        "It is under half as large at spikes",
        judged_below(evidence.ratio(at, overall), 0.5),
        "08",
    )
    best = patterns.best_designs(runs, patterns.COMPARED_SHARE)
    undersampling, random = (patterns.median_flip_angle(v, at_spikes=True) for v in best.values())
    yield Claim(
        "That is most marked in the designs with the least random error",
        "Figure 10",
        f"The median at spikes is {random} degrees in the third of designs with the least random "
        f"error, and {undersampling} in the third with the least undersampling error",
        STORED,
        "The first is lower by two standard errors",
        judged_below(evidence.difference(random, undersampling), 0),
        "08",
    )
    groups = patterns.by_noise_level()
    low, high = (patterns.median_flip_angle(group, at_spikes=True) for group in groups)
    yield Claim(
        "It is more marked when the cost gives more weight to random error",
        "Figure 10's caption",
        f"The median at spikes is {high} degrees in {len(groups[1])} designs at the authors' "
        f"highest noise level, and {low} in as many at their lowest",
        STORED,
        "The first is lower by two standard errors",
        judged_below(evidence.difference(high, low), 0),
        "08",
    )
    gain = patterns.recovery(runs)
    yield Claim(
        "TR spikes let the magnetisation recover",
        "Discussion",
        f"Across a spike, white matter's magnetisation grows by {gain}% of its equilibrium value",
        STORED,
        "It grows by over 10%, for spikes after the first second of inversion recovery",
        judged_below(evidence.Estimate(-gain.value, gain.error), -10),
        "08",
    )
