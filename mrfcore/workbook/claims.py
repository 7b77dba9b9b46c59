"""The paper's claims, each with our figure and the verdict of a stated test."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mrfcore.cost.paper import Cost
from mrfcore.cost.weights import Weights
from mrfcore.physics.scene import PHASE_AMPLITUDE, Scene
from mrfcore.physics.standard import standard_sequence
from mrfcore.workbook import analysis, evidence, patterns, scores, sources
from mrfcore.workbook.evidence import digits, span
from mrfcore.workbook.shading import fully_sampled, shading
from mrfcore.workbook.verdicts import (
    ARITHMETIC,
    FAILS,
    FITTED,
    IN_PART,
    REPRODUCED,
    UNTESTABLE,
    Claim,
    judged,
    judged_below,
    judged_share,
)

STORED, QUOTED = "stored runs", "from quoted tables"


def verdicts() -> pd.DataFrame:
    """One row for each claim. `verdicts.MEANINGS` explains the column "verdict"."""
    found = analysis.all_26(Cost())
    rows = [*_tables(found), *_noise(), *_optimisers(), *_precision(found), *_phase(), *_patterns()]
    return pd.DataFrame(rows).rename(columns={"origin": "ours is"}).set_index("claim")


def claims() -> pd.DataFrame:
    """`verdicts`, with the plain "holds" for what was reproduced independently."""
    return verdicts().replace({"verdict": {REPRODUCED: "holds"}})


def _origin() -> str:
    return "computed" if sources.published_folder() else "computed; a to o stored"


def _tables(with_phase: pd.DataFrame) -> Iterator[Claim]:
    paper = sources.paper_table(4).loc[list(sources.LETTERS)]
    off = (with_phase.loc[paper.index, paper.columns] / paper - 1).abs().max().max()
    claim, ours = "The quality factors of a to o", f"within {digits(100 * off)}%"
    yield Claim(claim, "Table 4", ours, _origin(), "every cell within 1%", judged(off < 0.01), "09")

    def compared(table: pd.DataFrame, number: int) -> tuple[str, bool, bool]:
        ranks, ratios = (
            c for _, c in analysis.agreement(table, sources.paper_table(number)).items()
        )
        furthest = np.log(ratios).abs().idxmax()
        ours = (
            f"rank correlations {span(ranks)}; sizes {span(ratios)} of the paper's, furthest in "
            + furthest.removesuffix("_ms").replace("_", " ")
        )
        return ours, ranks.min() >= 0.8, ratios.between(0.8, 1.25).all()

    ours, ranked, sized = compared(analysis.all_26(Cost(Scene(phase_amplitude=0))), 3)
    verdict = REPRODUCED if ranked and sized else judged(ranked or sized, IN_PART)
    test = "in each column, rank correlation from 0.8 and size 0.8 to 1.25"
    yield Claim("The errors without phase", "Table 3", ours, _origin(), test, verdict, "09")
    ours, ranked, _ = compared(with_phase, 2)
    claim, test = "The errors with phase", "rank correlation from 0.8; our phase is fitted to these"
    yield Claim(claim, "Table 2", ours, _origin(), test, judged(ranked, FITTED), "09")


def _noise() -> Iterator[Claim]:
    quoted, summed = analysis.energies().to_numpy().T
    off = np.abs(summed / quoted - 1).max()
    claim, ours = "The cost is eq. 1", f"the final costs of i to o within {digits(100 * off)}%"
    verdict = judged(off < 0.01, ARITHMETIC)
    yield Claim(claim, "Methods", ours, QUOTED, "within 1%", verdict, "09")
    as_paper, physical = (
        Cost(weights=Weights(noise_model=model)).evaluate(standard_sequence(480)).random[0]
        for model in ("paper", "physical")
    )
    factor = np.divide(*(physical / as_paper))
    claim = "sigma / sqrt(q) is the standard deviation of T1 or T2"
    ours = f"it is a rate's, and understates WM's T1 against its T2 {digits(factor)} times"
    test, verdict = "in proportion to both, within 10%", judged(abs(factor - 1) < 0.1)
    yield Claim(claim, "Table 4, caption", ours, "computed", test, verdict, "09")


def _optimisers() -> Iterator[Claim]:
    names = {"anisa": "Annealing", "ssmc": "SSMC", "lbfgsb": "L-BFGS-B", "slsqp": "SLSQP"}
    costs = {group: [run.cost for run in sources.stored_runs(group)] for group in names}
    means = {group: evidence.mean(trials) for group, trials in costs.items()}
    standard, test = Cost()(standard_sequence(480)), "mean cost lower by two standard errors"
    claim = "Annealing beats the standard sequence"
    ours = f"{means['anisa']} in {len(costs['anisa'])} trials, against {digits(standard)}"
    yield Claim(claim, "Figure 3", ours, STORED, test, judged_below(means["anisa"], standard), "04")
    local = min(("lbfgsb", "slsqp"), key=lambda group: means[group].value)
    for group, place in (("anisa", "Figure 3"), ("ssmc", "Introduction")):
        claim = f"{names[group]} beats L-BFGS-B and SLSQP"
        ours = (
            f"{means[group]} in {len(costs[group])} trials, against {means[local]} "
            f"in {len(costs[local])} of {names[local]}, the better of the two"
        )
        gap = evidence.difference(means[group], means[local])
        yield Claim(claim, place, ours, STORED, test, judged_below(gap, 0), "04")


def _precision(found: pd.DataFrame) -> Iterator[Claim]:
    in_vivo = sources.paper_table(1)
    gains = analysis.speed_up(in_vivo)["speed-up"]
    claim = "Scans are 4.5 times shorter at equal precision"
    ours = (
        f"{digits(gains.max())} times for {gains.idxmax()}; {span(gains[list('klmno')])} for k to o"
    )
    verdict = judged(gains.max() >= 4.5, ARITHMETIC)
    yield Claim(claim, "Results", ours, QUOTED, "at least 4.5 for one sequence", verdict, "05")
    deviations = {f"{t}_sd_ms": found[f"q_WM_{t}"] ** -0.5 for t in ("T1", "T2")}
    best = analysis.speed_up(found.assign(**deviations))["speed-up"].max()
    ranks = pd.DataFrame(deviations).corrwith(in_vivo, method="spearman", drop=True)
    claim = "The model predicts the precision in vivo"
    ours = f"rank correlations {span(ranks)} with Table 1, and scans {digits(best)} times shorter"
    parts = int(ranks.min() >= 0.5) + int(best >= 4)
    test, verdict = "correlations from 0.5, and 4 times", (FAILS, IN_PART, REPRODUCED)[parts]
    yield Claim(claim, "implied by the Introduction", ours, _origin(), test, verdict, "05")
    for claim, place, notebook in (
        ("The precision measured in vivo", "Table 1", "05"),
        ("Simulated shading predicts image quality in vivo", "Figure 5", "06"),
    ):
        yield Claim(claim, place, "no figure", "nothing was scanned", "none", UNTESTABLE, notebook)


def _phase() -> Iterator[Claim]:
    standard, cost = standard_sequence(480), Cost(scores.phase_scenes())
    plain, *shaded = map(shading, cost.evaluations(standard))
    full = shading(Cost(fully_sampled(PHASE_AMPLITUDE)).evaluate(standard))
    claim = "Shading needs both phase and undersampling"
    ours = (
        f"{span(shaded)}% with both, {digits(plain)}% without phase, {digits(full)}% fully sampled"
    )
    test = "5 times more with both, on average over four directions"
    verdict = judged(bool(np.mean(shaded) > 5 * max(plain, full)))
    yield Claim(claim, "Figure 5", ours, "computed", test, verdict, "06")
    left = scores.published_scores(Cost(cost.scenes[1:]), "klmno").shading
    claim, ours = "Sequences k to o resist shading", f"{span(left)}%, against {span(shaded)}%"
    test = "their worst is 5 times less than the standard's mean"
    yield Claim(
        claim, "Figure 5", ours, _origin(), test, judged(5 * left.max() < np.mean(shaded)), "06"
    )
    agreement = analysis.ranking_agreement().to_numpy()
    ranks = agreement[np.triu_indices_from(agreement, 1)]
    claim, ours = "Rankings survive a change of phase direction", f"rank correlations {span(ranks)}"
    test = "from 0.8 for each pair of directions"
    yield Claim(claim, "Results", ours, _origin(), test, judged(ranks.min() >= 0.8), "06")


def _patterns() -> Iterator[Claim]:
    front = analysis.frontier(sources.stored_runs("frontier"))
    rank = patterns.trade_off(front)
    claim, ours = "More signal costs accuracy", f"rank correlation {rank} over {len(front)} designs"
    yield Claim(claim, "Figure 7", ours, STORED, "below -0.5", judged_below(rank, -0.5), "07")
    runs = analysis.pattern_ensemble()
    table, theirs = analysis.patterns(runs), patterns.published_patterns()
    for claim, has in (
        ("Flip angles form 3 to 6 humps", patterns.humped),
        ("TR sits at its minimum, with spikes", patterns.spiked),
    ):
        share, own = evidence.mean(100 * has(table)), has(theirs)
        ours = f"{share}% of {len(runs)} designs, and {own.sum()} of the authors' own {len(own)}"
        test = "in 75% of designs; void if the authors' own fall short"
        verdict = judged_share(share, 100 * own.mean(), 75)
        yield Claim(claim, "Discussion", ours, STORED, test, verdict, "08")
    at, overall = (patterns.median_flip_angle(runs, at_spikes=s) for s in (True, False))
    claim, ours = "TR spikes come at low flip angles", f"median {at} degrees, against {overall}"
    verdict = judged_below(evidence.ratio(at, overall), 0.5)
    yield Claim(claim, "Figure 10", ours, STORED, "under half of that", verdict, "08")
