"""Against the paper's tables, the authors' files and the stored results."""

import re

import numpy as np
import pytest
from conftest import ROOT
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mrfcore import (
    PAPER_TISSUES,
    Cost,
    Scene,
    Search,
    Weights,
    read_record,
    standard_sequence,
    validation_scenes,
)
from mrfcore.design.checkpoint import differences
from mrfcore.design.space import spline
from mrfcore.physics import noise
from mrfcore.workbook import analysis, comparisons, orders, scores, sources
from mrfcore.workbook.labels import label_points
from mrfcore.workbook.plans import PLANS


def stored_scores(cost, letters, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MRFCORE_PUBLISHED", "")
        return scores.published_scores(cost, letters, **options)


def test_table_4_within_one_percent(authors, fast):
    table = sources.paper_table(4)
    for letter, sequence in authors.items():
        quick = fast.evaluate(sequence)
        slow = noise.quality(noise.jacobians(sequence, PAPER_TISSUES))
        for q in (quick.quality, slow):
            np.testing.assert_allclose(
                [quick.min_magnitude, *q.ravel()], table.loc[letter], rtol=0.01
            )


def test_equation_one_gives_the_final_costs():
    table = analysis.energies()
    assert "".join(table.index) == "ijklmno"
    np.testing.assert_allclose(table["eq. 1"], table["final cost (quoted)"], rtol=0.005)


@pytest.mark.parametrize(("number", "amplitude", "least"), [(3, 0, 0.9), (2, 3 * np.pi, 0.8)])
def test_systematic_errors_rank_as_in_the_paper(authors, number, amplitude, least):
    ours = analysis.all_26(Cost(Scene(phase_amplitude=amplitude)))
    table = analysis.agreement(ours, sources.paper_table(number))
    assert len(ours) == 26 and len(table) == 6
    assert (table["rank correlation"] >= least).all()
    assert table["median ratio"].between(0.5, 1.5).all()


@pytest.mark.parametrize("letter", "dlo")
def test_fast_on_published_sequences(authors, fast, exact, letter):
    assert fast(authors[letter]) == pytest.approx(exact(authors[letter]), rel=0.01)


def test_fast_finds_the_one_far_voxel_of_sequence_d(authors):
    cost = Cost(Scene(phase_direction=np.radians(150)))
    assert cost(authors["d"]) == pytest.approx(cost.replace(method="exact")(authors["d"]), rel=0.01)


def test_stored_scores_of_the_published_sequences_are_fresh(authors, fast, monkeypatch):
    monkeypatch.setenv("MRFCORE_PUBLISHED", "")
    live = [fast(sequence) for sequence in authors.values()]
    for method in ("fast", "exact"):
        stored = scores.published_scores(fast.replace(method=method))
        np.testing.assert_allclose(stored.cost, live, rtol=0.01)


def test_splines_rebuild_a_published_sequence_from_its_knots(authors):
    text = (sources.published_folder() / "opt_sequence_o.txt").read_text()
    knots = np.array(re.findall(r"^#([\d.]+)\t([\d.]+)$", text, re.M), float)
    flips = spline(*knots[:11].T, 480).clip(0, np.radians(73))
    np.testing.assert_allclose(flips, authors["o"].flip_angle, atol=1e-4)


def test_the_speed_up_of_table_1():
    row = analysis.speed_up(sources.paper_table(1)).loc["i"]
    assert (row.bound, row["speed-up"]) == ("at least", pytest.approx(34.95 / 7.76))


def test_the_error_reduction_of_table_1():
    """i lasts as long as the standard of 672 pulses, and n is shorter than every standard."""
    found = analysis.error_reduction(sources.paper_table(1))
    np.testing.assert_allclose(found.loc["i"], [24.6 / 13.2, 2.04 / 0.88], rtol=1e-3)
    np.testing.assert_allclose(found.loc["n"], [25.1 / 27.1, 3.51 / 1.32])


def test_the_noise_level_gives_the_precision_of_the_standard_in_table_1(fast):
    found = scores.score(fast, [standard_sequence(1440)])
    bounds = analysis.predicted_precision(found)[["T1_sd_ms", "T2_sd_ms"]].iloc[0]
    np.testing.assert_allclose(bounds, [23.2, 1.51], rtol=0.1)


def test_only_sequential_order_gives_the_standards_error_in_table_2(fast):
    assert all(
        len(set(scores.stepped(standard_sequence(48), k).interleaf)) == 48 for k in scores.STEPS
    )
    pair = [scores.stepped(standard_sequence(480), step) for step in (1, orders.STANDARD_STEP)]
    ratios = scores.score(fast, pair).WM_T2_ms / sources.paper_table(2).WM_T2_ms["standard:480"]
    assert 0.7 < ratios[0] < 1.4 and ratios[1] < 0.2


def test_stored_scores_at_other_interleaf_steps_are_fresh(authors, fast):
    live = [fast(scores.stepped(authors[letter], 17)) for letter in "lo"]
    np.testing.assert_allclose(stored_scores(fast, "lo", step=17).cost, live, rtol=0.01)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "data/controls").glob("*.csv")), ids=lambda p: p.stem
)
def test_the_controls_are_fresh(path):
    assert "within 2%" in sources.check_fresh([sources.control(path.stem)])


@pytest.mark.parametrize("name", ["anisa", "best"])
def test_shipped_designs_beat_the_sequence_made_at_their_weights(fast, name):
    run = sources.design(name)
    cost = fast(run.sequence)
    assert cost == pytest.approx(run.cost, rel=0.01)
    assert cost < 0.8 * scores.published_scores(fast, "o").cost.item()


def test_anisa_as_written_reaches_the_cost_of_sequence_o(fast):
    best = min(sources.stored_runs("anisa"), key=lambda run: run.cost)
    assert fast(best.sequence) < scores.published_scores(fast, "o").cost.item()


@pytest.mark.parametrize("letter", comparisons.LETTERS)
def test_a_comparisons_terms_are_those_in_the_authors_file(authors, letter):
    text = (sources.published_folder() / f"opt_sequence_{letter}.txt").read_text()
    stated = {key: float(n) for key, n in re.findall(r"^#(\w+) ([\d.]+)$", text, re.M)}
    comparison = comparisons.Comparison.of(letter)
    weights, space = comparison.weights, comparison.space
    ours = {"T2_weight": weights.t2, "CSF_weight": weights.csf, "sigma_eta": weights.sigma}
    ours |= {"minAlpha": space.min_flip_angle, "maxAlpha": space.max_flip_angle}
    ours |= {"minTR": space.min_tr, "maxTR": space.max_tr, "pulses": space.n_pulses}
    assert ours == pytest.approx({key: stated[key] for key in ours}, rel=1e-4)


@pytest.mark.parametrize("letter", comparisons.LETTERS)
def test_each_compared_design_is_a_default_run_that_wins_by_15_percent(letter):
    comparison = comparisons.Comparison.of(letter)
    cost, ours = Cost(weights=comparison.weights, method="exact"), comparison.design()
    default = Search(cost.replace(method="fast"), comparison.space, "gradient")
    assert not differences(ours.record, default.settings() | {"complete": True})
    assert cost(ours.sequence) == pytest.approx(ours.cost, rel=0.002)
    assert ours.cost < 0.85 * stored_scores(cost, letter).cost.item()


def test_the_narrowest_comparisons_are_won_by_15_percent_at_every_seed():
    unseen = Cost(validation_scenes()[:2])
    gains = comparisons.gains_by_seed(unseen, "ln")
    seen = gains["design scene"]
    assert list(seen.columns) == [0, 1, 2, 3, 4] and seen.min().min() > 15
    worst = comparisons.with_gains(comparisons.compare(unseen, "ln").groupby("comparison").max())
    np.testing.assert_allclose(gains["worst unseen", 0], worst["ours: gain %"], atol=0.01)


def test_a_target_is_reached_at_the_first_milestone_below_it():
    steps = [{"evaluations": n, "best": best} for n, best in ((1, 90), (10, 50), (40, 20))]
    record = {"milestones": steps, "exact_cost": 21, "evaluations": 40, "cpu_seconds": 8}
    run = sources.Run(standard_sequence(10), record)
    found = [analysis.evaluations_to_reach(run, target) for target in (50, 49, 20.5, 10)]
    assert found == [10, 40, np.inf, np.inf]
    assert analysis.time_to_reach(run, 50) == 2


@pytest.mark.parametrize(
    "weights",
    [comparisons.Comparison.of("n").weights, Weights(magnitude=30, noise_model="physical")],
)
def test_stored_scores_give_the_live_cost_at_other_weights(authors, weights):
    cost = Cost(weights=weights)
    live = [cost(authors[letter]) for letter in "kn"]
    np.testing.assert_allclose(stored_scores(cost, "kn").cost, live, rtol=0.01)


def test_stored_direct_scores_follow_the_weights():
    row = stored_scores(Cost(weights=Weights(t2=2, csf=0)), "l", direct=True).iloc[0]
    errors = row.WM_T1_ms + row.GM_T1_ms + 2 * (row.WM_T2_ms + row.GM_T2_ms)
    assert row.cost == pytest.approx(errors * sources.paper_table(1).duration_s.l ** 0.5, rel=1e-3)


def test_scores_that_were_never_stored_are_refused():
    with pytest.raises(ValueError, match="make published"):
        stored_scores(Cost(Scene(phase_direction=0.123)), "l")


def test_the_robust_design_has_the_lowest_worst_case_on_unseen_scenes():
    costs = comparisons.compare(Cost(validation_scenes()))
    worst = comparisons.with_gains(costs.groupby("comparison").max())
    assert len(costs) == 5 * 8 and (worst["robust: gain %"] > 5).all()
    assert worst["robust: gain %"].l == pytest.approx(
        100 - 100 * worst.robust.l / worst.published.l
    )


def test_the_robust_design_resists_shading_as_the_authors_do():
    cost = Cost(scores.phase_scenes()[1:])
    ours = scores.score(cost, [sources.design("robust").sequence]).shading
    assert ours.max() < stored_scores(cost, comparisons.LETTERS).shading.max()


@pytest.mark.parametrize("n", [480, 864, 1440, 3000])
def test_precision_designs_beat_the_standard_of_their_duration(n):
    ours, standard = sources.design(f"precision-{n}").sequence, standard_sequence(n)
    assert len(ours) == n and ours.duration == pytest.approx(standard.duration)
    q, standard_q = (noise.quality(noise.jacobians(s, PAPER_TISSUES))[0] for s in (ours, standard))
    assert (q > standard_q).all()


def test_labels_of_crowded_points_do_not_overlap():
    table = sources.paper_table(1).loc[list(sources.LETTERS)]
    figure = Figure(figsize=(5, 3.5))
    FigureCanvasAgg(figure)
    axes = figure.subplots()
    axes.plot(table.duration_s, table.T2_sd_ms, "o")
    axes.set(xlim=(2, 25), ylim=(0, 4))
    label_points(axes, {c: (row.duration_s, row.T2_sd_ms) for c, row in table.iterrows()}, "black")
    figure.draw_without_rendering()
    boxes = [text.get_bbox_patch().get_window_extent().shrunk(0.8, 0.8) for text in axes.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 15


@pytest.mark.parametrize("path", sorted((ROOT / "data/sequences").iterdir()), ids=lambda p: p.stem)
def test_shipped_designs_keep_the_papers_limits(path):
    record, sequence = read_record(path), sources.Run.read(path).sequence
    assert record["command"].startswith("mrfcore design")
    assert sequence.flip_angle.min() >= 0 and not sequence.rf_phase.any()
    if "scenes" not in record["cost"]:  # made for the simulated scan, which has other limits
        return
    assert len(sequence) == 480 or path.stem == f"precision-{len(sequence)}"
    assert sequence.interleaf is None
    assert np.degrees(sequence.flip_angle.max()) <= (80 if path.stem == "contest-n" else 73) + 1e-7
    assert sequence.tr.min() >= 0.01 - 1e-12 and sequence.tr.max() <= 0.1 + 1e-12
    np.testing.assert_allclose(sequence.te, 0.0022)


@pytest.mark.parametrize("group", PLANS)
def test_stored_runs_are_those_of_the_plan(group):
    runs, plan = sources.stored_runs(group), PLANS[group]
    assert len(runs) >= plan.stored
    for i, run in enumerate(runs):
        assert not differences(run.record, plan.search(i).settings() | {"complete": True})
    assert "within 2%" in sources.check_fresh(runs[:3])


def test_a_run_that_only_the_fast_cost_misjudges_is_fresh(monkeypatch):
    run = sources.design("anisa")
    costs = {"fast": 0.9 * run.cost, "exact": run.cost}
    monkeypatch.setattr(Cost, "__call__", lambda cost, _: costs[cost.method])
    assert "within 2%" in sources.check_fresh([run])


def test_a_stale_run_fails():
    run = sources.design("anisa")
    with pytest.raises(AssertionError, match="stale"):
        sources.check_fresh(
            [sources.Run(run.sequence, run.record | {"exact_cost": 1.05 * run.cost})]
        )
