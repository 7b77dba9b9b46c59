"""Against the paper's tables, the authors' files and the stored results."""

import re

import numpy as np
import pytest
from conftest import ROOT

from mrfcore import PAPER_TISSUES, Cost, Scene, read_record, validation_scenes
from mrfcore.design.space import spline
from mrfcore.files.checkpoint import differences
from mrfcore.physics import noise
from mrfcore.workbook import analysis, scores, sources
from mrfcore.workbook.plans import PLANS


def test_table_4_within_one_percent(authors, fast):
    table = sources.paper_table(4)
    for letter, sequence in authors.items():
        quick = fast.evaluate(sequence)
        slow = noise.quality(noise.jacobians(sequence, PAPER_TISSUES))
        for q in (quick.quality, slow):
            np.testing.assert_allclose(
                [quick.min_magnitude, *q.ravel()], table.loc[letter], rtol=0.01
            )


def test_equation_one_gives_the_final_energies():
    table = analysis.energies()
    assert "".join(table.index) == "ijklmno"
    np.testing.assert_allclose(table["eq. 1"], table["final energy (quoted)"], rtol=0.005)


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


@pytest.mark.parametrize(("name", "share"), [("anisa", 1.02), ("best", 0.75)])
def test_shipped_designs_against_the_best_published(exact, name, share):
    run = sources.design(name)
    cost = exact(run.sequence)
    assert cost == pytest.approx(run.cost, rel=0.005)
    assert cost < share * scores.published_scores(exact, "l").cost.item()


def test_the_robust_design_on_unseen_scenes():
    cost = Cost(validation_scenes(), combine="worst")
    theirs = scores.published_scores(cost).groupby("sequence").cost.max().min()
    assert cost(sources.design("robust").sequence) < 0.9 * theirs


@pytest.mark.parametrize("path", sorted((ROOT / "data/sequences").iterdir()), ids=lambda p: p.stem)
def test_shipped_designs_keep_the_papers_limits(path):
    sequence = sources.Run.read(path).sequence
    assert len(sequence) == 480 and sequence.interleaf is None and not sequence.rf_phase.any()
    assert sequence.flip_angle.min() >= 0 and sequence.flip_angle.max() <= np.radians(73) + 1e-9
    assert sequence.tr.min() >= 0.01 - 1e-12 and sequence.tr.max() <= 0.1 + 1e-12
    np.testing.assert_allclose(sequence.te, 0.0022)
    assert read_record(path)["command"].startswith("mrfcore design")


@pytest.mark.parametrize("group", PLANS)
def test_stored_runs_are_those_of_the_plan(group):
    runs, plan = sources.stored_runs(group), PLANS[group]
    assert len(runs) >= plan.stored
    for i, run in enumerate(runs):
        assert not differences(run.record, plan.search(i).settings() | {"complete": True})
    assert "within 2%" in sources.check_fresh(runs[:3])


def test_a_stale_run_fails():
    run = sources.design("anisa")
    with pytest.raises(AssertionError, match="stale"):
        sources.check_fresh(
            [sources.Run(run.sequence, run.record | {"exact_cost": 1.05 * run.cost})]
        )
