"""The paper's claims, each with our figure and the verdict of a stated test."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mrfcore.cost.paper import Cost
from mrfcore.cost.weights import Weights
from mrfcore.physics.scene import PHASE_AMPLITUDE, Scene
from mrfcore.physics.standard import standard_sequence
from mrfcore.workbook import analysis, scores, sources
from mrfcore.workbook.shading import fully_sampled, shading

# The claim, the paper's figure, ours, its origin, the test, whether that passes, and the notebook.
Claim = tuple[str, str, str, str, str, bool, str]


def claims() -> pd.DataFrame:
    rows = [*_tables(), *_optimisers(), *_precision(), *_phase(), *_patterns()]
    columns = ["claim", "paper", "ours", "ours is", "test", "verdict", "notebook"]
    table = pd.DataFrame(rows, columns=columns).set_index("claim")
    return table.assign(verdict=table.verdict.map({True: "holds", False: "does not hold"}))


def _origin() -> str:
    return "computed" if sources.published_folder() else "computed; a to o stored"


def _tables() -> Iterator[Claim]:
    origin = _origin()
    for number, scene, least in ((3, Scene(phase_amplitude=0), 0.9), (2, Scene(), 0.8)):
        ours = analysis.all_26(Cost(scene))
        rank = analysis.agreement(ours, sources.paper_table(number))["rank correlation"].min()
        claim = (
            "Errors without phase" if number == 3 else "Errors with phase (ours is fitted to them)"
        )
        text = f"rank correlation from {rank:.1f}"
        yield (
            claim,
            f"Table {number}",
            text,
            origin,
            f"at least {least} in each column",
            rank >= least,
            "09",
        )
    paper = sources.paper_table(4).loc[list(sources.LETTERS)]
    off = (ours.loc[paper.index, paper.columns] / paper - 1).abs().max().max()
    yield (
        "Quality factors of a to o",
        "Table 4",
        f"within {off:.0%}",
        origin,
        "within 1%",
        off < 0.01,
        "09",
    )
    sequence = standard_sequence(480)
    as_paper, physical = (
        Cost(weights=Weights(noise_model=model)).evaluate(sequence).random[0, 0]
        for model in ("paper", "physical")
    )
    ratio = physical / as_paper
    text = f"a rate's; that of T1 in WM is {ratio.round(-1):.0f} times it"
    claim = "sigma / sqrt(q) is the spread of T1 or T2"
    yield (
        claim,
        "Table 4, caption",
        text,
        "computed",
        "equal within 10%",
        abs(ratio - 1) < 0.1,
        "09",
    )


def _optimisers() -> Iterator[Claim]:
    costs = analysis.final_costs(["anisa", "ssmc", "lbfgsb", "slsqp"])["mean"]
    standard, local = Cost()(standard_sequence(480)), costs[["lbfgsb", "slsqp"]].min()
    text = f"{standard / costs.anisa:.0f} times lower cost"
    claim = "Annealing beats the standard sequence"
    yield claim, "Figure 3", text, "stored runs", "lower mean cost", costs.anisa < standard, "04"
    for name, cost in (("Annealing", costs.anisa), ("SSMC", costs.ssmc)):
        claim, text = f"{name} beats L-BFGS-B and SLSQP", f"{cost:.0f} against {local:.0f}"
        yield claim, "Figure 3 and text", text, "stored runs", "lower mean cost", cost < local, "04"


def _precision() -> Iterator[Claim]:
    claim, test = "Shorter scans at equal precision", "at least 4 times"
    best = analysis.speed_up(sources.paper_table(1))["speed-up"].max()
    yield (
        f"{claim}, in vivo",
        "over 4.5 times",
        f"{best:.1f} times",
        "from quoted Table 1",
        test,
        best >= 4,
        "05",
    )
    found = analysis.all_26(Cost())
    spread = {f"{t}_sd_ms": found[f"q_WM_{t}"] ** -0.5 for t in ("T1", "T2")}
    best = analysis.speed_up(found.assign(**spread))["speed-up"].max()
    text = f"{best:.1f} times"
    yield (
        f"{claim}, by the noise model",
        "over 4.5 times",
        text,
        _origin(),
        test,
        best >= 4,
        "05",
    )


def _phase() -> Iterator[Claim]:
    standard = standard_sequence(480)
    cost = Cost(scores.phase_scenes())
    plain, *shaded = map(shading, cost.evaluations(standard))
    full = shading(Cost(fully_sampled(PHASE_AMPLITUDE)).evaluate(standard))
    text = f"{np.mean(shaded).round(-1):.0f}% with both, {plain:.0f}% or {full:.0f}% with one"
    passed = bool(np.mean(shaded) > 5 * max(plain, full))
    claim = "Shading needs both phase and undersampling"
    yield claim, "Figure 5", text, "computed", "5 times more with both", passed, "06"
    found = scores.published_scores(Cost(cost.scenes[1:]), "klmno")
    left = found.groupby("sequence").shading.mean().median()
    text, passed = (
        f"{left:.0f}% against {np.mean(shaded).round(-1):.0f}%",
        bool(5 * left < np.mean(shaded)),
    )
    claim, test = "Sequences k to o resist shading", "median 5 times less than the standard"
    yield claim, "Figure 5", text, _origin(), test, passed, "06"
    rank = analysis.ranking_agreement().min().min()
    claim, text = "Rankings survive a change of direction", f"rank correlation from {rank:.1f}"
    yield claim, "largely", text, _origin(), "at least 0.8 for each pair", rank >= 0.8, "06"


def _patterns() -> Iterator[Claim]:
    front = analysis.frontier(sources.stored_runs("frontier"))
    rank = front.C_main.corr(front.C_mag, method="spearman")
    claim, text = "More signal costs accuracy", f"rank correlation {rank:.2f}"
    yield claim, "Figure 7", text, "stored runs", "below -0.5", rank < -0.5, "07"
    runs = analysis.pattern_ensemble()
    table = analysis.patterns(runs)
    spiked = (table.spikes > 0) & (table["TRs at the minimum"] > 0.5)
    for claim, paper, share in (
        ("Flip angles form 3 to 6 humps", "consistently", table.humps.between(3, 6).mean()),
        ("TR sits at its minimum, with spikes", "consistently", spiked.mean()),
    ):
        yield (
            claim,
            paper,
            f"{share:.0%} of designs",
            "stored runs",
            "75% of designs",
            share >= 0.75,
            "08",
        )
    at, overall = (np.median(analysis.flip_angles(runs, at_spikes=s)) for s in (True, False))
    claim, text = "TR spikes come at low flip angles", f"median {at:.0f} deg against {overall:.0f}"
    yield claim, "Figure 10", text, "stored runs", "under half the median", at < overall / 2, "08"
