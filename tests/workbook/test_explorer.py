import inspect
import time
from dataclasses import replace

import numpy as np
import pytest
from conftest import assert_same_sequence

import mrfcore
from mrfcore import read_record, read_sequence, write_sequence
from mrfcore.physics.nufft import Readout
from mrfcore.physics.spins import simulate
from mrfcore.physics.tissues import relaxation_times
from mrfcore.scanner.pulseq.writing import exported
from mrfcore.workbook import plots
from mrfcore.workbook.explorer import Explorer
from mrfcore.workbook.explorer.figure import in_phase
from mrfcore.workbook.explorer.views import Fingerprint


@pytest.fixture
def explorer(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Explorer(96, prepare=False, matrix=48, trajectory=small.trajectory)


def open_file(explorer, path, **hints):
    explorer.opener.path.value = path
    for name, value in hints.items():
        explorer.opener.hints[name].value = value
    explorer.opener.button.click()
    return explorer.status.value


def test_it_follows_optimises_and_saves(explorer, small, tmp_path):
    first, picture = explorer.evaluation.cost, explorer.picture.value
    explorer.knots[14].value = 40
    cost = mrfcore.Cost(small)
    assert explorer.evaluation.cost == pytest.approx(cost(explorer.evaluation.sequence)) != first
    assert explorer.picture.value != picture
    assert f"standard:96: cost {cost(explorer.reference):.1f}" in explorer.display.tables[1].value
    explorer.weights["t2"].value, explorer.direction.value = 3, 45
    assert "45 deg" in repr(explorer.evaluation.scene) and explorer.cost.weights.t2 == 3
    explorer.keep_button.click()
    before, explorer.evaluations.value = explorer.evaluation.cost, 30
    explorer.optimise_button.click()
    assert explorer.evaluation.cost < before == explorer.views[1].evaluation.cost
    assert "Finished 30 evaluations" in explorer.status.value
    explorer.path.value = str(tmp_path / "<b>.csv")
    for _ in range(2):
        explorer.save_button.click()
    assert "&lt;b&gt;.csv exists" in explorer.status.value
    saved = explorer.cost(read_sequence(tmp_path / "<b>.csv"))
    assert saved == pytest.approx(explorer.evaluation.cost, rel=1e-3)
    assert read_record(tmp_path / "<b>.csv")["optimizer"] == "gradient"
    explorer.path.value = "a.seq"
    explorer.save_button.click()
    assert "mrfcore export" in explorer.status.value and not (tmp_path / "a.seq").exists()
    explorer.swap_button.click()
    assert explorer.evaluation.cost == before and explorer.reference.name == "optimised"
    explorer.weights["noise_model"].value = "physical"
    assert explorer.cost.weights.sigma == mrfcore.Weights(noise_model="physical").sigma


def test_stop_keeps_the_best_so_far(explorer):
    before, explorer.evaluations.value = explorer.evaluation.cost, 100_000
    explorer.optimise_button.click()
    while explorer.progress.value < 10 and not explorer.stop_button.disabled:
        time.sleep(0.01)
    assert explorer.knots[0].disabled and "of 100000: best" in explorer.status.value
    explorer.stop_button.click()
    assert explorer.evaluation.cost < before and "Stopped after" in explorer.status.value
    assert explorer.stop_button.disabled and not explorer.knots[0].disabled


def test_it_opens_files_with_hints_warnings_and_errors(explorer, tmp_path):
    assert set(explorer.opener.hints) == set(inspect.signature(read_sequence).parameters) - {"path"}
    opening = explorer.sequence
    rows = (f"{20 + i},7,1" for i in range(70))
    (tmp_path / "lab.csv").write_text("\n".join(["FA,TR,<i>", *rows]))
    assert "give the path" in open_file(explorer, " ")
    assert "absent.csv" in open_file(explorer, "absent.csv")
    assert "_unit=" in open_file(explorer, "lab.csv")
    assert "first must be a whole number" in open_file(explorer, "lab.csv", first="many")
    assert explorer.sequence is opening
    said = open_file(explorer, "lab.csv", angle_unit="deg", time_unit="ms", first="65")
    assert "Warning" in said and "&lt;i&gt;" in said
    assert_same_sequence(explorer.sequence, mrfcore.Sequence(np.radians(20 + np.arange(65)), 7e-3))
    explorer.opener.path.value = "standard:200"
    explorer.opener.reference_button.click()
    assert (explorer.sequence.name, explorer.reference.name) == ("lab", "standard:200")


def test_a_knot_bends_an_opened_sequence_and_keeps_its_detail(explorer, rough):
    write_sequence(replace(rough, inversion_delay=0.02), "rough.csv")
    open_file(explorer, "rough.csv")
    opened, knot = explorer.sequence, explorer.knots[9]
    origin = knot.value
    knot.value += 3
    bent = explorer.sequence
    change = np.degrees(bent.flip_angle - rough.flip_angle)
    assert change[0] == pytest.approx(3) and np.abs(change[48:]).max() < 0.01
    assert_same_sequence(replace(bent, flip_angle=rough.flip_angle), rough)
    knot.value = origin
    assert explorer.sequence is opened
    explorer.evaluations.value = 20
    explorer.optimise_button.click()
    assert explorer.sequence.name == "optimised" and "RF phase 0" in explorer.status.value
    np.testing.assert_array_equal(explorer.sequence.interleaf, rough.interleaf)
    assert explorer.sequence.inversion_delay == pytest.approx(0.02)


def test_a_sequence_that_the_model_cannot_take_is_explained(explorer, rough):
    write_sequence(replace(rough, interleaf=rough.interleaf + 20), "arms.csv")
    assert "interleaves 0 to 7" in open_file(explorer, "arms.csv")
    with pytest.raises(ValueError, match="interleaves 0 to 7"):
        _ = explorer.evaluation
    explorer.swap_button.click()
    assert np.isfinite(explorer.evaluation.cost)


def test_the_papers_fingerprint_is_the_voxel_of_each_aliased_image(explorer, small):
    explorer.display.worst_button.click()
    view, voxel = explorer.views[0], explorer.display.voxel
    errors = np.array(plots.percent_errors(explorer.evaluation))
    np.testing.assert_allclose(view.errors, errors)
    assert np.abs(errors[:, *voxel]).max() == np.abs(errors[:, np.isin(small.labels, (1, 2))]).max()
    found, signals = (
        view.fingerprint(voxel),
        simulate(view.sequence, *relaxation_times(small.tissues).T),
    )
    for pulse in (3, 45):
        values = np.r_[0, signals[:, pulse] * [tissue.m0 for tissue in small.tissues]]
        readout = Readout(small.trajectory, pulse % 8, 48)
        image = readout.reconstruct(readout.sample(values[small.labels] * np.exp(1j * small.phase)))
        assert found.series[pulse] == pytest.approx(image[voxel], rel=1e-3)
    match, truth = (
        abs(np.vdot(a, found.series)) / np.linalg.norm(a) for a in (found.match, found.truth)
    )
    assert match > truth and view.fingerprint((0, 0)) is None


def test_a_fingerprint_is_drawn_without_its_phase():
    curve = np.linspace(-0.3, 1, 20)
    found = Fingerprint(2 * np.exp(2.5j) * curve, 1j * curve, -curve, None, None)
    np.testing.assert_allclose(in_phase(found), [2 * curve] * 3)


def test_the_scanners_model_simulates_the_scan_and_optimises(explorer):
    explorer.keep_button.click()
    explorer.models.choice.value = "scanner"
    view, cost = explorer.views[0], explorer.cost
    assert explorer.status.value == "Simulated." and "(played)" in explorer.summary.value
    (measured,) = cost.measure(exported(view.sequence, cost.scanner, cost.trajectory))
    np.testing.assert_allclose(view.measured.errors, measured.errors, rtol=1e-6)
    np.testing.assert_allclose(
        np.sqrt(np.nanmean(view.errors[:, view.truth[0] == 0.8] ** 2, 1)), measured.errors[0], 1e-5
    )
    # The series is the one that was matched: the match fits it best, at the tissue's m0.
    voxel = np.unravel_index(cost.heads[0].fractions(48)[0].argmax(), (48, 48))
    found = view.fingerprint(voxel)
    series, match, truth = in_phase(found)
    assert np.linalg.norm(series - match) < 1.001 * np.linalg.norm(series - truth)
    m0 = np.linalg.norm(match) / np.linalg.norm(found.match)
    assert m0 == pytest.approx(measured.maps.m0[voxel], rel=0.02)

    before, explorer.evaluations.value = explorer.evaluation.cost, 12
    explorer.optimise_button.click()
    assert explorer.evaluation.cost < before and explorer.evaluation.method == "predicted"
    assert explorer.views[0].times is None and explorer.views[1] is view
    explorer.models.play_button.click()
    explorer.stop_button.click()
    assert explorer.views[0].times is None and "Stopped before" in explorer.status.value
    explorer.models.choice.value = "paper"
    assert explorer.evaluation.method == "fast"
