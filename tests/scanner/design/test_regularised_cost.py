"""The cost of the default reconstruction, the bound pool in it, and what a search may choose."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import mrfcore
from mrfcore import Scanner, ScannerCost, Space, read_record, read_sequence, spiral
from mrfcore.design.flip_steps import limited, pulled_back
from mrfcore.optimizers.shuffle import pair_sum
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral_density import dense_spiral, density_of
from mrfcore.problem import CostSettings
from mrfcore.problem.acquisitions import played_with
from mrfcore.scanner.bloch.fast import simulate_fast
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.design.nodes import NodeSignals
from mrfcore.scanner.design.readout import relative_noise
from mrfcore.scanner.pulseq.pulses import Pulses, shortest_pulse_ms
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.pulseq.writing import exported
from mrfcore.scanner.raw.sampling import Sampling, nominal_paths
from mrfcore.workbook import brain_scores, sources

pytestmark = pytest.mark.filterwarnings("ignore:the predicted cost is too low where TR varies")
MATRIX, INTERLEAVES, N = 64, 16, 96
FLAGS = ["--model", "scanner", "--reconstruction", "regularised", "--matrix", MATRIX, "--heads", 1]
_s = np.arange(N)
SEQUENCE = Sequence(
    np.radians(8 + 55 * np.sin(_s * np.pi / 40) ** 2 * (_s / N) + 6 * np.cos(_s / 3.0)),
    0.013 + 0.002 * np.sin(_s / 9.0),
    interleaf=_s * 7 % INTERLEAVES,
    inversion_delay=0.02,
)


@cache
def small_cost(model="single"):
    return ScannerCost(
        mrfcore.training_heads(1),
        reconstruction="regularised",
        trajectory=spiral(MATRIX, INTERLEAVES),
        matrix=MATRIX,
        tissue_model=model,
    )


def test_its_signals_with_a_bound_pool_are_the_bloch_simulators():
    atoms = np.array([(b1, t2, t1) for b1 in (0.8, 1.2) for t1, t2 in ((0.8, 0.04), (1.4, 0.06))])
    program, model = exported(SEQUENCE, trajectory=spiral(32, INTERLEAVES)), TissueModel("brain")
    timing = np.array([SEQUENCE.flip_angle, np.r_[0.02, SEQUENCE.tr[:-1]]])
    theirs = simulate_fast(program, model.parameters(*atoms.T[::-1])).imag
    pooled, single = (
        np.linalg.norm(
            NodeSignals(Scanner(), atoms, 1.3, 0.01, r)(timing, SEQUENCE.te) - theirs, axis=1
        )
        / np.linalg.norm(theirs, axis=1)
        for r in (model.bound_ratio(atoms[:, 2]), None)
    )
    assert pooled.max() < 0.015 and single.min() > 0.08, (pooled, single)


@pytest.mark.parametrize("model", ["single", "brain"])
def test_the_gradient_matches_finite_differences(model):
    cost = small_cost(model)
    _, gradient, by_delay = cost.with_gradient(SEQUENCE)
    for key, step, slope in (
        ("flip_angle", 0.01 * np.sign(gradient[0]), gradient[0]),
        ("tr", 1e-4 * np.sign(gradient[1]), gradient[1]),
        ("inversion_delay", 4e-3, by_delay),
    ):
        value = getattr(SEQUENCE, key)
        up, down = (cost(replace(SEQUENCE, **{key: value + s * step})) for s in (1, -1))
        assert (up - down) / 2 == pytest.approx(np.sum(slope * step), rel=0.03), key


def test_the_couplings_give_the_change_from_a_new_order():
    cost, order = small_cost(), SEQUENCE.interleaf.copy()
    order[[60, 67]] = order[[67, 60]]
    couplings = cost.couplings(SEQUENCE)
    change = pair_sum(couplings, order) - pair_sum(couplings, SEQUENCE.interleaf)
    assert change == pytest.approx(cost(replace(SEQUENCE, interleaf=order)) - cost(SEQUENCE), 0.1)


@pytest.mark.parametrize("density", [1, 1.5, 3])
def test_a_spiral_has_its_density_in_the_centre_and_nyquists_outside(density):
    trajectory = dense_spiral(128, 12, density)
    radius, turns = np.abs(trajectory.k[0]), -np.unwrap(np.angle(trajectory.k[0])) / (2 * np.pi)
    sampled = 12 * np.gradient(turns, radius)
    np.testing.assert_allclose(sampled[radius < 22], density)
    np.testing.assert_allclose(sampled[radius > 46], 1)
    assert (np.diff(sampled) < 1e-9).all() and density_of(trajectory, 128) == density


def test_the_noise_of_a_readout_is_that_of_its_exported_samples():
    def noise(trajectory):
        program = exported(Sequence(np.full(48, 0.2), 0.02), trajectory=trajectory)
        paths, times = nominal_paths(program), [r.sample_times for r in program.readouts]
        gain = Sampling.of([0.3 * path for path in paths], times, 128).noise_gain
        return gain / np.diff(times[0])[0] ** 0.5

    longer = dense_spiral(128, 12, 1.5)
    expected = noise(longer) / noise(spiral(128))
    assert relative_noise(longer, Scanner(), 128) == pytest.approx(expected, rel=0.02)


def test_the_shortest_pulse_just_reaches_the_flip_angle():
    duration = shortest_pulse_ms(Scanner(), 4, 1.5)
    short, shorter = (
        Pulses(Scanner(rf_duration_ms=duration - d, time_bandwidth=4)) for d in (0, 0.1)
    )
    assert shorter.largest_flip < 1.5 <= short.largest_flip


def test_a_limited_curve_keeps_its_steps_and_has_the_right_gradient(rng):
    curve, gradient, nudge = rng.random(50), rng.normal(size=50), 1e-8 * rng.normal(size=50)
    smooth = limited(curve, 0.07)
    assert np.abs(np.diff(smooth)).max() == pytest.approx(0.07)
    assert curve.min() <= smooth.min() and smooth.max() <= curve.max()
    np.testing.assert_allclose(limited(smooth, 0.07), smooth)
    change = gradient @ (limited(curve + nudge, 0.07) - smooth)
    assert change == pytest.approx(pulled_back(curve, 0.07, gradient) @ nudge, rel=1e-4)
    with pytest.raises(ValueError, match="flip angle step"):
        Space(max_flip_step=0)


@pytest.mark.parametrize("model", [FLAGS, ["--matrix", 48]], ids=["scanner", "paper"])
def test_a_design_keeps_the_largest_flip_step(model, cli):
    flags = "--n-interleaves", 8, "--pulses", 48, "--evaluations", 8, "--max-flip-step-deg", 0.5
    cli("design", *model, *flags, "--out", "a.csv")
    steps = np.abs(np.diff(np.degrees(read_sequence("a.csv").flip_angle)))
    assert steps.max() == pytest.approx(0.5)


def test_a_plain_export_plays_the_chosen_spiral_and_pulse(cli, monkeypatch):
    monkeypatch.setattr("mrfcore.problem.acquisitions._PILOT_EVALUATIONS", 1)
    monkeypatch.setattr("mrfcore.problem.acquisitions.INTERLEAVES", (12,))
    monkeypatch.setattr("mrfcore.problem.acquisitions.TIME_BANDWIDTHS", (4.0,))
    choose = "--design-spiral", "--design-pulse", "--duration-s", 0.3, "--evaluations", 2
    printed = cli("design", *FLAGS, *choose, "--out", "a.csv")
    stated = read_record("a.csv")["acquisition"]
    pilots = {float(line.split()[-1]): line for line in printed.splitlines() if "density" in line}
    assert f"--spiral-density {stated['spiral_density']:g}:" in pilots[min(pilots)]
    cli("export", "a.csv", "--first", 24, "--out", "cut.csv")  # which has no other record
    assert Path("cut.csv").read_text().startswith("# mrfcore sequence, format 3")
    cli("export", "cut.csv", "--out", "a.seq")
    program, (scanner, trajectory) = read_program("a.seq"), played_with("a.csv")
    assert scanner.time_bandwidth == 4 and trajectory.n_interleaves == 12
    expected = exported(read_sequence("cut.csv"), scanner, trajectory)
    assert program.signature == expected.signature
    error = cli("export", "a.csv", "--n-interleaves", 48, "--out", "b.seq", fails=True)
    assert "designed for another trajectory" in error
    assert f"{read_record('a.csv')['predicted_cost']:.1f}" in cli("evaluate", "a.csv", *FLAGS)


def test_off_resonance_changes_a_signal_only_where_tr_varies_so_a_design_keeps_it_constant(cli):
    def change(sequence):
        program = exported(sequence, trajectory=spiral(32, INTERLEAVES))
        fat = TissueModel().parameters(0.37, 0.125, off_resonance=np.array([0, -434.0]))
        on, off = simulate_fast(program, fat)
        return 1 - abs(np.vdot(on, off)) / np.linalg.norm(on) / np.linalg.norm(off)

    assert change(replace(SEQUENCE, tr=0.013)) < 1e-3 < 0.01 < change(SEQUENCE)
    flags = "--n-interleaves", INTERLEAVES, "--duration-s", 0.5, "--pulses", 32, "--evaluations", 3
    cli("design", *FLAGS, *flags, "--out", "a.csv")
    designed = read_sequence("a.csv")
    assert np.ptp(designed.tr) == 0 and 0.48 < designed.duration <= 0.5
    with pytest.warns(UserWarning, match="too low where TR varies"):
        small_cost()(SEQUENCE)


def test_a_file_that_has_lost_its_acquisition_is_refused(cli, tmp_path):
    (tmp_path / "a.csv").write_text("# mrfcore sequence, format 3\nflip_angle_deg,tr_ms\n9,20\n")
    assert "'# acquisition' line" in cli("export", "a.csv", "--out", "a.seq", fails=True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--design-spiral", "--duration-s", 1], "--reconstruction regularised"),
        ([*FLAGS, "--design-pulse"], "--duration-s"),
        ([*FLAGS, "--design-spiral", "--duration-s", 1, "--n-interleaves", 8], "is to choose"),
        (
            [*FLAGS, "--design-spiral", "--duration-s", 1, "--max-readout-ms", 0.1],
            "shortest spiral",
        ),
        ([*FLAGS, "--no-b1-map"], "needs a B1 map"),
        (["--model", "scanner", "--tissue-model", "brain"], "--reconstruction regularised"),
        (["--tissue-model", "brain"], "only for --model scanner"),
        (["--field-strength-t", 7], "0.55, 1.5 and 3 T"),
        (["--spiral-density", 0.5], "density"),
    ],
)
def test_settings_that_cannot_apply_are_refused(flags, cause, cli):
    assert cause in cli("design", *flags, "--out", "a.csv", fails=True)


def test_the_field_strength_sets_the_tissues_and_own_values_come_first():
    cost = CostSettings(field_strength_t=0.55, tissue=["GM:700:100:0.8"], matrix=48).cost()
    assert [(t.t1, t.t2) for t in cost.scenes[0].tissues[:2]] == [(0.493, 0.089), (0.7, 0.1)]


@pytest.mark.parametrize(("name", "seconds"), [("brain", 5), ("brain-quick", 2)])
def test_a_shipped_design_exports_within_its_time_and_the_default_limits(name, seconds, cli):
    note = cli("export", sources.root() / f"data/sequences/{name}.csv", "--out", "a.seq")
    assert "To stay within" not in note and "lengthened" not in note and not cli.err
    program = read_program("a.seq")
    assert program.duration <= seconds and program.numbers("Matrix")[0] == 256


def test_the_stored_scores_are_current_and_the_designs_beat_l():
    table = brain_scores.stored()
    for name in brain_scores.DESIGNS:
        stamps = set(table.fingerprint[table.sequence == name])
        assert stamps <= {brain_scores.Entry.shipped(name).fingerprint}
    errors = (
        brain_scores.in_best_order(table).pivot(index="phantom", columns="sequence").error_percent
    )
    assert (errors["brain"] < 0.75 * errors["l"]).all()
    assert (errors["brain-quick"] < errors["l"]).all()


def test_blur_lowers_the_sharpness_and_noise_does_not(rng):
    from scipy.ndimage import uniform_filter

    head = brain_scores.phantom(0)
    white, grey = (tissue.t1 for tissue in head.tissues[:2])
    t1 = white * (grey / white) ** head.fractions()[1]
    noisy = t1 * np.exp(0.03 * rng.normal(size=t1.shape))
    assert brain_scores.sharpness(noisy, head) == pytest.approx(1, abs=0.02)
    assert brain_scores.sharpness(uniform_filter(t1, 3), head) < 0.8
