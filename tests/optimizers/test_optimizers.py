import importlib

import numpy as np
import pytest

from mrfcore.optimizers import OPTIMIZERS, RELEASED
from mrfcore.optimizers.descent import Stage, adam
from mrfcore.optimizers.objective import Objective
from mrfcore.optimizers.whitening import whitened_adam

anisa, ssmc = (importlib.import_module(f"mrfcore.optimizers.{name}") for name in ("anisa", "ssmc"))
KINDS = np.repeat([0, 1], 4)
CENTRE = np.linspace(0.2, 0.7, 8)


def bowl(x):
    assert not x.flags.writeable and x.min() >= 0 and x.max() <= 1
    return 0.01 + (x - CENTRE) @ (x - CENTRE)


def minimise(name, budget, seed=0, function=bowl):
    objective = Objective(function, KINDS, budget, lambda x: (function(x), 2 * (x - CENTRE)))
    return objective.minimise(OPTIMIZERS[name], np.random.default_rng(seed))


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_each_finds_the_bottom_of_a_bowl_within_its_budget(name):
    objective = minimise(name, 4000)
    assert len(objective.values) == 4000
    assert objective.best_value == min(objective.values) == bowl(objective.best_x)
    np.testing.assert_allclose(objective.best_x, CENTRE, atol=0.1)


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_one_seed_gives_one_search(name):
    assert minimise(name, 300).values == minimise(name, 300).values != minimise(name, 300, 1).values


@pytest.mark.parametrize("name", OPTIMIZERS)
@pytest.mark.parametrize("budget", [1, 2, 17, 150])
@pytest.mark.parametrize("function", [bowl, lambda x: np.inf, lambda x: 0.0])
def test_small_budgets_and_flat_functions(name, budget, function):
    assert len(minimise(name, budget, function=function).values) == budget


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_each_goes_on_from_a_given_start(name, rng):
    start = CENTRE + 0.01
    objective = Objective(bowl, KINDS, 2000, lambda x: (bowl(x), 2 * (x - CENTRE)), start)
    objective.values.extend([1.0] * 1700)
    objective.minimise(OPTIMIZERS[name], rng)
    assert len(objective.values) == 2000
    assert bowl(objective.best_x) <= 0.01 + 8 * 0.01**2 + 1e-12
    assert objective.values[1700:].count(pytest.approx(0.0108)) >= 1


@pytest.mark.parametrize(
    ("name", "total"), [("ssmc", 268.3805237973392), ("gradient", 23.74986434249667)]
)
def test_released_optimisers_take_the_steps_that_old_checkpoints_hold(name, total):
    """The totals are those of the release that wrote checkpoints of format 1."""
    objective = Objective(bowl, KINDS, 600, lambda x: (bowl(x), 2 * (x - CENTRE)))
    objective.minimise(RELEASED[name], np.random.default_rng(0))
    assert sum(objective.values[:550]) == pytest.approx(total, rel=1e-9)


def test_whitening_follows_a_narrow_valley_where_plain_adam_crawls(rng):
    axes = np.linalg.qr(rng.standard_normal((40, 40)))[0]
    hessian, centre = axes * np.geomspace(1e-2, 1e3, 40) @ axes.T, rng.uniform(0.2, 0.8, 40)

    def valley(x):
        return (x - centre) @ hessian @ (x - centre), 2 * hessian @ (x - centre)

    objective, start = Objective(None, np.zeros(40), 10**4, valley), np.full((1, 40), 0.5)
    plain = min(adam(objective, start, Stage(1, s, 1, 1), 600)[0] for s in (0.01, 0.03, 0.1, 0.3))
    assert whitened_adam(objective, start, 1, 0.1, 600)[0] < plain / 10


def test_the_gradient_search_reaches_both_bounds_and_a_lone_spike(rng):
    wanted = np.r_[np.full(30, 1.2), np.full(30, -0.2)]
    wanted[41] = 0.9
    objective = Objective(
        None, np.repeat([0, 1], 30), 500, lambda x: (np.sum((x - wanted) ** 2), 2 * (x - wanted))
    )
    objective.minimise(OPTIMIZERS["gradient"], rng)
    np.testing.assert_allclose(objective.best_x, wanted.clip(0, 1), atol=1e-3)


def test_ssmc_moves_shrink_from_a_tenth_to_the_papers_last_width():
    class Spy:
        """Its normal numbers are 1 and -1 in turn, and the others keep the one walker alive."""

        def random(self, shape):
            return np.zeros(shape)

        def standard_normal(self, shape):
            self.sign = -getattr(self, "sign", -1)
            return np.full(shape, self.sign)

    seen = []
    objective = Objective(lambda x: seen.append(x[0]) or 0.0, KINDS, 1000)
    ssmc.ssmc(objective, Spy(), population=1)
    np.testing.assert_allclose(np.abs(np.diff(seen))[[0, -1]], [0.1, 1e-4], rtol=0.02)


def test_calibration_recovers_the_slopes_of_a_plane(rng):
    objective = Objective(lambda x: x @ np.repeat([100.0, 3.0], 4), KINDS, 10**6)
    # The median of |N(0, 1)| is 0.6745.
    np.testing.assert_allclose(anisa.scale_factors(objective, 499, rng), [67.45, 2.02], rtol=0.15)
    assert len(objective.values) == 499 * 4 * 2 * 2


def test_a_rejected_move_leaves_the_state_as_it_was(rng):
    seen = []

    def ever_worse(x):
        seen.append(x)
        return 1.0 if len(seen) == 1 else 1e9

    Objective(ever_worse, KINDS, 25).minimise(anisa.anisa, rng)  # too few for any calibration
    assert [np.flatnonzero(x != seen[0]).tolist() for x in seen[1:]] == [[i % 8] for i in range(24)]


def test_ssmc_is_invariant_under_scale_and_shift():
    plain, moved = (
        minimise("ssmc", 2000),
        minimise("ssmc", 2000, function=lambda x: 37 * bowl(x) - 5),
    )
    np.testing.assert_allclose(moved.values, 37 * np.array(plain.values) - 5, atol=1e-9)
    np.testing.assert_array_equal(moved.best_x, plain.best_x)


def test_ssmc_keeps_its_population_near_the_target(rng):
    sizes = [20]
    for _ in range(3000):
        sizes.append(ssmc.offspring(rng.standard_normal(sizes[-1]), 20, rng).sum())
    assert 15 < np.median(sizes) < 45 and np.percentile(sizes, 1) > 5 and max(sizes) < 200
