import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

from mrfcore import Sequence, standard_sequence
from mrfcore.workbook import claims, evidence, patterns, phantom_times, plots, sources, verdicts
from mrfcore.workbook.evidence import Estimate


@pytest.fixture(scope="module")
def table():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MRFCORE_PUBLISHED", "")
        return claims.verdicts()


def test_the_kinds_of_evidence_are_told_apart(table):
    expected = {
        "The quality factors of a to o": verdicts.REPRODUCED,
        "The errors with phase": verdicts.FITTED,
        "Scans are 4.5 times shorter at equal precision": verdicts.ARITHMETIC,
        "The errors without phase": verdicts.IN_PART,
        "sigma / sqrt(q) is the standard deviation of T1 or T2": verdicts.FAILS,
        "Flip angles form 3 to 6 humps": verdicts.UNTESTABLE,
        "Errors in T1 and T2 fall over twofold at equal duration": verdicts.IN_PART,
        "Optimised sequences strongly outperform the standard": verdicts.IN_PART,
        "Designing for one phase direction gives robustness in the others": verdicts.IN_PART,
    }
    assert table.verdict[list(expected)].to_dict() == expected
    assert table.ours[table["ours is"] == verdicts.STORED].str.contains("±").all()
    text = verdicts.page(table, dict.fromkeys(table.notebook, "x.ipynb"))
    assert all(text.count(f"| {claim} (") == 1 for claim in table.index)


def test_claims_says_holds_for_what_was_reproduced(table, monkeypatch):
    monkeypatch.setattr(claims, "verdicts", lambda: table)
    assert (claims.claims().verdict == "holds").equals(table.verdict == verdicts.REPRODUCED)


def test_close_trials_and_unfair_tests_refute_nothing():
    found = [verdicts.judged_below(Estimate(value, 1), 10) for value in (7, 9, 11, 13)]
    assert found == [verdicts.REPRODUCED, *[verdicts.UNTESTABLE] * 2, verdicts.FAILS]
    assert verdicts.judged_share(Estimate(40, 5), 50, 75) == verdicts.UNTESTABLE
    assert verdicts.judged_share(Estimate(40, 5), 90, 75) == verdicts.FAILS
    assert verdicts.judged_share(Estimate(90, 5), 90, 75) == verdicts.REPRODUCED


def test_a_test_of_several_parts():
    found = [verdicts.judged_parts(True, True), verdicts.judged_parts(True, False)]
    assert found == [verdicts.REPRODUCED, verdicts.IN_PART]
    assert verdicts.judged_parts(False, False) == verdicts.FAILS


def test_recovery_across_a_rest_follows_the_closed_form():
    """Without pulses, Mz = 1 - 1.95 exp(-t / T1). The spike is 1 s long and starts at 1.5 s."""
    tr = np.r_[np.full(150, 0.01), np.full(10, 0.1), np.full(20, 0.01)]
    run = sources.Run(Sequence(np.zeros(tr.size), tr), {})
    before, after = np.exp(-(np.array([1.49, 2.5]) + 0.0022) / 0.8)
    assert patterns.recovery([run]).value == pytest.approx(195 * (before - after))


def test_the_phantoms_speed_up_counts_the_matching_on_both_sides(small):
    seconds = phantom_times.measure(standard_sequence(16), small)
    assert list(seconds.index) == list(phantom_times.stored().index)
    assert phantom_times.speed_ups(pd.Series([100, 1, 10], seconds.index)) == (100, 10)


def test_figures_have_two_digits():
    found = map(evidence.digits, (0.9, 4, 1296, 0.0996, -0.914, 0))
    assert list(found) == ["0.90", "4.0", "1300", "0.10", "-0.91", "0"]
    assert str(Estimate(1296, 43)) == "1300 ± 40" and str(Estimate(5.61, 1.24)) == "5.6 ± 1.2"


def test_standard_errors_follow_the_closed_forms(rng):
    trials = rng.normal(10, 2, 400)
    assert evidence.mean(trials).error == pytest.approx(2 / 20, rel=0.1)
    median = evidence.resampled(lambda picks: np.median(trials[picks]), 400)
    assert median.value == np.median(trials)
    assert median.error == pytest.approx(np.sqrt(np.pi / 2) * 2 / 20, rel=0.3)
    assert evidence.difference(Estimate(9, 3), Estimate(2, 4)) == Estimate(7, 5)
    assert evidence.ratio(Estimate(200, 6), Estimate(100, 4)).error == pytest.approx(0.1)


def test_the_stored_patterns_are_the_authors(authors):
    stored = pd.read_csv(ROOT / patterns.STORED, comment="#", index_col=0)
    pd.testing.assert_frame_equal(patterns.published_patterns(), stored, atol=1e-3)


def test_error_maps_give_the_systematic_error(fast, rough):
    evaluation = fast.evaluate(rough)
    inside = evaluation.scene.labels == 2
    rms = [np.sqrt(np.mean(image[inside] ** 2)) for image in plots.percent_errors(evaluation)]
    assert rms == pytest.approx(100 * evaluation.systematic[1] / (1.4, 0.06), rel=1e-4)


def test_the_pairs_of_figure_10_differ_in_their_noise_level_alone():
    low, high = patterns.by_noise_level()
    assert len(low) == len(high) >= 20
    for a, b in zip(low, high, strict=True):
        assert (a.weights.sigma, b.weights.sigma) == (0.05, 12)
        assert (a.weights.t2, a.weights.csf) == (b.weights.t2, b.weights.csf)
        assert a.record["space"] == b.record["space"]
