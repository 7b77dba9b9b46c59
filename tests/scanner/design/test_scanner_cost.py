"""The scanner's cost against the Bloch simulator, closed forms, finite differences and the
end-to-end simulation.
"""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import spearmanr

import mrfcore
from mrfcore import Head, ScannerCost, Search, Sequence, Space, play, spiral
from mrfcore._support.threads import use_threads
from mrfcore.optimizers.shuffle import pair_sum
from mrfcore.scanner.design.nodes import NodeSignals
from mrfcore.scanner.design.search import ScannerTask, best_order
from mrfcore.scanner.pulseq.writing import exported
from mrfcore.workbook import scanner_scores, sources

MATRIX, INTERLEAVES, N = 64, 16, 160
FLAGS = ["--model", "scanner", "--matrix", MATRIX, "--n-interleaves", INTERLEAVES, "--heads", 2]
SETTINGS = [(method, known) for method in ("gridding", "subspace") for known in (True, False)]
_s = np.arange(N)
SEQUENCE = Sequence(
    np.radians(8 + 55 * np.sin(_s * np.pi / 70) ** 2 * (_s / N) + 6 * np.cos(_s / 3.0)),
    0.013 + 0.002 * np.sin(_s / 9.0),
    interleaf=_s * 7 % INTERLEAVES,
    inversion_delay=0.02,
)


@cache
def small_cost(method="gridding", known=True):
    return ScannerCost(
        mrfcore.training_heads(2),
        b1_map=known,
        reconstruction=method,
        trajectory=spiral(MATRIX, INTERLEAVES),
        matrix=MATRIX,
    )


@pytest.fixture(scope="module")
def program():
    return exported(SEQUENCE, trajectory=spiral(MATRIX, INTERLEAVES))


def test_its_signals_are_those_of_the_exported_file(program):
    atoms = np.array(
        [(b1, t2, t1) for b1 in (0.8, 1.2) for t1, t2 in ((0.8, 0.04), (1.4, 0.06), (3, 2))]
    )
    timing = np.array([SEQUENCE.flip_angle, np.r_[0.02, SEQUENCE.tr[:-1]]])
    ours = NodeSignals(mrfcore.Scanner(), atoms, 1.3, 0.01)(timing, SEQUENCE.te)
    theirs = play(program, *atoms.T[::-1]).imag
    errors = np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)
    # CSF is not scored, and gets too few spins to be free of false echoes.
    assert (errors < np.tile([0.005, 0.005, 0.08], 2)).all(), errors


def test_its_noise_is_the_cramer_rao_bound(program):
    head = Head(b1_range=(1.0, 1.0))
    noise = ScannerCost(head, trajectory=spiral(MATRIX, INTERLEAVES), matrix=MATRIX).evaluate(
        SEQUENCE
    )
    for tissue, found in zip(head.tissues, noise.parts["noise"], strict=False):
        steps = np.exp(0.01 * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]]))
        m = tissue.m0 * play(program, tissue.t1 * steps[0], tissue.t2 * steps[1]).imag
        jacobian = np.array([m[0], (m[1] - m[2]) / 0.02, (m[3] - m[4]) / 0.02])
        bound = 100 * 0.02 * np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T))[1:])
        np.testing.assert_allclose(found, bound, rtol=0.03)


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_the_gradient_matches_finite_differences(setting, rng):
    space = Space(N, None, duration=2.2, max_inversion_delay=0.1)
    task = ScannerTask(small_cost(*setting), space)
    x = task.locate(SEQUENCE)
    gradient = task.with_gradient(x)[1:]
    for variables in (slice(N), slice(N, N + 1), slice(N + 1, 2 * N)):  # flips, delay and TRs
        step = np.zeros(x.size)
        step[variables] = (
            2e-4 * np.sign(gradient[variables]) * rng.uniform(0.5, 1, x.size)[variables]
        )
        step *= 10 if variables.start == N else 1
        change = (task.with_gradient(x + step)[0] - task.with_gradient(x - step)[0]) / 2
        assert gradient @ step == pytest.approx(change, rel=0.02)


def test_the_gradient_holds_at_a_free_duration():
    task = ScannerTask(small_cost(), Space(N, None, inversion_delay=0.02))
    x = task.locate(SEQUENCE)
    step = 2e-4 * np.r_[np.zeros(N), np.ones(N), np.zeros(N)]
    change = (task.with_gradient(x + step)[0] - task.with_gradient(x - step)[0]) / 2
    assert task.with_gradient(x)[1:] @ step == pytest.approx(change, rel=0.02)


@pytest.mark.parametrize("setting", [("gridding", True), ("subspace", False)], ids=str)
def test_a_shipped_design_is_predicted_at_full_size_and_beats_l(setting):
    """l's score is stored from the same loop on the same head."""
    name = "scanner" if setting[1] else "no-b1-map"
    sequence, head = sources.design(name).sequence, mrfcore.validation_heads(1)
    cost = ScannerCost(head, reconstruction=setting[0], b1_map=setting[1])
    (measured,) = cost.measure(exported(sequence))
    assert cost(sequence) == pytest.approx(measured.cost, rel=0.15)
    table = scanner_scores.stored().set_index(scanner_scores.KEYS).played.sort_index()
    assert measured.cost == pytest.approx(table[name, "300 mm", "own", *setting, 0], rel=0.03)
    assert measured.cost < 0.9 * table["l", "300 mm", "own", "gridding", True, 0]


@pytest.mark.parametrize("name", ["scanner", "no-b1-map"])
def test_the_shipped_designs_keep_the_limits(name):
    design = sources.design(name)
    sequence = design.sequence
    assert 4.5 <= sequence.duration <= 5.9 and design.record["start_digest"] is None
    assert sequence.flip_angle.min() >= 0 and np.degrees(sequence.flip_angle).max() < 73 + 1e-9
    assert sequence.tr.min() > 0.01 - 1e-12 and sequence.tr.max() < 0.1 + 1e-12
    assert np.allclose(sequence.te, 0.0022) and not sequence.rf_phase.any()


def test_the_stored_scores_are_current_and_rank_as_the_full_loop():
    table = scanner_scores.stored()
    stamps = {name: scanner_scores.fingerprint(s) for name, s in scanner_scores.sequences().items()}
    assert stamps.items() <= dict(zip(table.sequence, table.fingerprint, strict=True)).items()
    both = table.query("spiral == '300 mm' and order == 'own' and head < 2").dropna()
    for method, known in scanner_scores.HEADLINE:
        rows = both[(both.reconstruction == method) & (both.b1_map == known)]
        worst = rows.groupby("sequence")[["predicted", "played"]].max()
        assert len(worst) >= 22 and spearmanr(worst).statistic > 0.9


def test_the_couplings_give_the_change_from_a_new_order():
    cost, interleaves = small_cost(), SEQUENCE.interleaf.copy()
    interleaves[[90, 101]] = interleaves[[101, 90]]
    couplings = cost.couplings(SEQUENCE)
    change = (
        cost.with_gradient(replace(SEQUENCE, interleaf=interleaves))[0]
        - cost.with_gradient(SEQUENCE)[0]
    )
    guess = pair_sum(couplings, interleaves) - pair_sum(couplings, SEQUENCE.interleaf)
    assert guess == pytest.approx(change, rel=0.25)


@pytest.mark.parametrize("method", ["gridding", "subspace"])
def test_a_better_order_helps_in_the_full_loop(method, rng):
    cost, before = small_cost(method), replace(SEQUENCE, interleaf=_s // 10)
    after = best_order(cost, before, rng)
    errors = [
        cost.combined(cost.measure(exported(s, trajectory=cost.trajectory)))
        for s in (before, after)
    ]
    assert errors[1] < 0.9 * errors[0] and np.ptp(np.bincount(after.interleaf)) == 0


def test_one_seed_gives_one_design_on_any_threads_and_after_a_stop(tmp_path):
    search = Search(small_cost(), Space(96, None, duration=1.2), "gradient", 60, seed=3)
    with use_threads(1):
        whole = search.run()
    with use_threads(3):
        search.run(tmp_path / "a.csv", watch=lambda done, _: done >= 45)
        resumed = search.run(tmp_path / "a.csv")
    np.testing.assert_array_equal(resumed.history, whole.history)
    assert whole.history.min() < 0.7 * whole.history[0] and whole.complete
    assert whole.sequence.duration == pytest.approx(1.2)


@pytest.mark.parametrize(
    "flags", ["--evaluations 1", "--evaluations 9 --no-b1-map --max-inversion-delay-ms 80"]
)
def test_a_tiny_budget_gives_a_file_that_exports(flags, cli):
    cli("design", *FLAGS, *flags.split(), "--duration-s", 1, "--out", "a.csv")
    sequence = mrfcore.read_sequence("a.csv")
    assert sequence.duration == pytest.approx(1) and sequence.tr.min() >= 0.01
    other = "--out", "a.seq", "--matrix", 128
    assert "another trajectory" in cli("export", "a.csv", *other, fails=True)
    cli("export", "a.csv", "--out", "a.seq", *FLAGS[2:6])
    program = mrfcore.read_program("a.seq")
    np.testing.assert_array_equal(program.labels["LIN"], sequence.interleaf)
    assert program.numbers("InversionDelay")[0] == pytest.approx(
        max(sequence.inversion_delay, 0.0079), abs=1e-5
    )
    (record,) = json.loads(cli("evaluate", "a.csv", "--json", *FLAGS, *flags.split()[2:3]))
    assert record["cost"] == pytest.approx(mrfcore.read_record("a.csv")["predicted_cost"], 1e-4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--no-b1-map", "only for --model scanner"),
        ("--model scanner --w-t2 3", "only for --model paper"),
        ("--model scanner --scene icbm90:30", "training, validation"),
        ("--model scanner --reconstruction cg", "gridding, plain"),
        ("--model scanner --min-tr-ms 5", "shortest possible TR"),
        ("--max-inversion-delay-ms 50", "scanner model"),
    ],
)
def test_settings_that_cannot_apply_are_refused(flags, cause, cli):
    assert cause in cli("design", *flags.split(), "--out", "a.csv", fails=True)


def test_what_it_cannot_model_is_refused():
    with pytest.raises(ValueError, match="RF phase 0"):
        small_cost()(replace(SEQUENCE, rf_phase=0.1 * _s))
    interleaves = spiral(MATRIX, INTERLEAVES)
    with pytest.raises(ValueError, match="equal steps"):
        ScannerCost(
            trajectory=mrfcore.Trajectory(
                interleaves.k[_s[:INTERLEAVES] * 7 % INTERLEAVES], interleaves.area
            )
        )
    assert small_cost()(replace(SEQUENCE, flip_angle=np.zeros(N))) == np.inf
