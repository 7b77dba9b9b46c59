"""ANISA against algorithms 2 to 5 of the paper, seen only through the points that it asks for.

The energy is a sum of slope |x - 1/2|. At temperature T, each term of it is then exponential with
mean T, and a step d is accepted with the mean probability exp(-slope |d| / 2T).
"""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import erfcx

from mrfcore.optimizers.anisa import COOLING, LOG_COOLING, anisa, anisa_log, perturb
from mrfcore.optimizers.objective import Objective

KINDS = np.array([1, 0, 0, 1, 0, 1])
SWEEP = [1, 2, 4, 0, 3, 5]  # type by type
SLOPES = np.array([3.0, 12.0])
SCALES = 0.03 * np.exp([-2, -4, -6, -8])
BUDGET = 30_000
RUNS = {
    "fixed": (partial(anisa, cooling=1), float, 1),
    "cooled": (anisa, float, COOLING),
    "log": (anisa_log, np.exp, LOG_COOLING),
}


def energy(x):
    return abs(x - 0.5) @ SLOPES[KINDS]


@pytest.fixture(scope="module", params=RUNS)
def run(request):
    """The calibration, and then each move with the temperature that the paper prescribes for it."""
    optimizer, transform, cooling = RUNS[request.param]
    seen = []

    def function(x):
        seen.append(x)
        return transform(energy(x))

    Objective(function, KINDS, BUDGET).minimise(optimizer, np.random.default_rng(0))
    points = np.array(seen)
    start = 1 + np.flatnonzero(np.diff(points, axis=0).all(axis=1))[-1]  # the last random point
    trials = points[:start].reshape(len(SCALES), len(SLOPES), -1, 2, KINDS.size)
    medians = np.median(abs(np.diff(energy(trials))[..., 0]), axis=2)
    factors = np.linalg.lstsq(SCALES[:, None], medians)[0][0]

    # A proposal shows the state of every variable but its own, so it gives the last one's fate.
    chain = points[start:]
    i = np.arange(len(chain) - 2)
    variable, sweep = np.take(SWEEP, i, mode="wrap"), i // KINDS.size
    old, new, kept = (chain[i + later, variable] for later in range(3))
    kind = KINDS[variable]
    third = 3 * i // i.size
    return SimpleNamespace(
        trials=trials,
        factors=factors,
        chain=chain,
        variable=variable,
        kind=kind,
        old=old,
        new=new,
        kept=kept,
        temperature=0.1 * factors[0] * cooling ** (sweep / (sweep[-1] + 1)),
        # Each type in each third of the run, once the random start is forgotten.
        parts=[(kind == k) & (third == t) & (sweep > 200) for k in range(2) for t in range(3)],
    )


def test_calibration_moves_one_variable_of_each_type_by_each_scale(run):
    assert 0.04 < run.trials[..., 0].size / BUDGET <= 0.05
    assert run.trials[..., 0, :].std() == pytest.approx(12**-0.5, rel=0.05)
    moves = np.diff(run.trials, axis=3)[..., 0, :]
    assert (np.count_nonzero(moves, axis=-1) <= 1).all()
    assert moves.any(axis=(0, 2)).tolist() == [(kind == KINDS).tolist() for kind in range(2)]
    np.testing.assert_allclose(moves.sum(axis=-1).std(axis=(1, 2)), SCALES, rtol=0.2)
    np.testing.assert_allclose(run.factors, 0.6745 * SLOPES, rtol=0.4)


def test_sweeps_go_type_by_type_and_a_move_is_kept_or_undone(run):
    changed, i = np.diff(run.chain[:-1], axis=0) != 0, np.arange(run.variable.size)
    changed[i, run.variable] = changed[i[1:], run.variable[:-1]] = False
    assert not changed.any()
    assert ((run.kept == run.new) | (run.kept == run.old)).all()


def test_moves_are_gaussian_and_as_wide_as_the_temperature_over_the_types_factor(run):
    steps = (run.new - run.old) / (run.temperature / run.factors[run.kind])
    for part in run.parts:
        assert steps[part].mean() == pytest.approx(0, abs=0.06)
        assert steps[part].std() == pytest.approx(1, abs=0.04)
        assert (abs(steps[part]) < 1).mean() == pytest.approx(0.683, abs=0.03)


def test_moves_are_accepted_by_the_metropolis_rule(run):
    rise = SLOPES[run.kind] * (abs(run.new - 0.5) - abs(run.old - 0.5))
    accepted, chance = run.kept == run.new, np.exp(-rise.clip(0) / run.temperature)
    assert accepted[rise < 0].all()
    for part in run.parts:
        for low, high in [(0, 0.2), (0.2, 0.5), (0.5, 0.8), (0.8, 1)]:
            some = part & (low < chance) & (chance < high)
            p = chance[some]
            assert abs(accepted[some].sum() - p.sum()) < 4 * np.sqrt(p @ (1 - p))


def test_the_states_have_boltzmanns_distribution_and_its_acceptance_rate(run):
    terms = SLOPES[run.kind] * abs(run.kept - 0.5) / run.temperature
    for part in run.parts:
        assert terms[part].mean() == pytest.approx(1, abs=0.2)
        rate = erfcx(SLOPES[run.kind[part][0]] / run.factors[run.kind[part][0]] / 8**0.5)
        assert (run.kept == run.new)[part].mean() == pytest.approx(rate, abs=0.04)
    terms, levels = terms[np.any(run.parts, axis=0)], np.array([0.25, 0.5, 1, 2, 3])
    np.testing.assert_allclose((terms[:, None] > levels).mean(axis=0), np.exp(-levels), atol=0.03)


def test_both_variants_end_cold_by_default():
    assert 0 < COOLING < 0.05 and 0 < LOG_COOLING < 0.05


def test_a_move_past_a_limit_stops_there(rng):
    x = np.array([0.5, 0.5])
    moved = np.array([perturb(x, 1, 0.5, rng)[1] for _ in range(2000)])
    assert x.tolist() == [0.5, 0.5]
    np.testing.assert_allclose([(moved == 0).mean(), (moved == 1).mean()], 0.1587, atol=0.03)
