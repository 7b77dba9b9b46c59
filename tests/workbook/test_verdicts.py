import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

from mrfcore.workbook import claims, evidence, patterns, plots, verdicts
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
    }
    assert table.verdict[list(expected)].to_dict() == expected
    assert table.ours[table["ours is"] == claims.STORED].str.contains("±").all()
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
