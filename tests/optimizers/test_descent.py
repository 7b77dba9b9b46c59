"""Plain and whitened Adam against their definitions, and the searches that are built on them."""

import importlib

import numpy as np
import pytest
from watching import watched

from mrfcore.optimizers.descent import Stage, adam, descend
from mrfcore.optimizers.whitening import REFRESH, Whitener, whitened_adam

tournament = importlib.import_module("mrfcore.optimizers.tournament")


def kingma_and_ba(slopes, first, second):
    """Adam's direction after the gradients `slopes`, where its two means decay at these rates."""
    age = np.arange(len(slopes))[::-1]
    square = np.average(slopes**2, axis=0, weights=second**age)
    return np.average(slopes, axis=0, weights=first**age) / np.sqrt(square)


def unit_slopes(rng, n):
    slopes = rng.normal(0.3, 1, (n, 8))
    return slopes / np.linalg.norm(slopes, axis=1, keepdims=True)  # so that none is clipped


def assert_rises_and_falls(schedule):
    top = schedule.argmax()
    assert 0.9 < schedule[top] <= 1 and 0 < schedule[0] < 0.2 and 0 < schedule[-1] < 0.1
    assert (np.diff(schedule[: top + 1]) > 0).all() and (np.diff(schedule[top:]) < 0).all()


def adam_path(slopes, n_steps=100, step=1e-3):
    """(n_steps, 2, 4): Adam's points in units of `step`, where `slopes(i)` is gradient i."""
    objective, seen = watched(lambda x: (0.0, slopes(len(seen) - 1)), np.repeat([0, 1], 4), n_steps)
    adam(objective, np.full((2, 4), 0.5), Stage(1, step, 1, 1), n_steps)
    return (np.reshape(seen, (-1, 2, 4)) - 0.5) / step


def test_adam_steps_downhill_by_its_schedule_whatever_the_size_of_the_slope():
    slopes = np.array([1, -30, 0.01, -2, -5, 0.2, 100, -1.0])
    steps = -np.diff(adam_path(lambda i: slopes), axis=0) / np.sign(slopes).reshape(2, 4)
    schedule = steps[:, 0, 0]
    np.testing.assert_allclose(steps / schedule[:, None, None] / [[1], [0.3]], 1, rtol=1e-4)
    assert_rises_and_falls(schedule)


def test_adam_averages_as_kingma_and_ba_do(rng):
    slopes = unit_slopes(rng, 100)
    steady, found = (
        np.diff(adam_path(source), axis=0).reshape(99, 8)
        for source in (lambda i: np.ones(8), lambda i: slopes[i])
    )
    for i in (0, 1, 5, 40, 98):
        expected = kingma_and_ba(slopes[: i + 1], 0.9, 0.97)
        np.testing.assert_allclose(found[i] / steady[i], expected, atol=1e-4)


def test_adam_rides_over_a_spike():
    smooth = adam_path(lambda i: np.ones(8))
    spiked = adam_path(lambda i: np.full(8, -1e6 if i == 20 else 1))
    np.testing.assert_allclose(spiked[-1], smooth[-1], rtol=0.1)


def test_adam_returns_its_best_point_and_keeps_to_the_limits():
    objective, seen = watched(lambda x: (abs(len(seen) - 30), np.array([1.0, -1])), [0, 0], 60)
    for step in (0.001, 0.1):
        seen.clear()
        objective.values.clear()
        _, best = adam(objective, np.full((1, 2), 0.5), Stage(1, step, 1, 1), 60)
        np.testing.assert_array_equal(best[0], seen[29])
    assert best.tolist() == [[0, 1]]


def wells(x):
    """Four wells, which get deeper towards 0. The deepest is at 0.1218."""
    return 2 + np.cos(8 * np.pi * x[0]) + 2 * x[0], 2 - 8 * np.pi * np.sin(8 * np.pi * x)


def test_plain_descent_refines_the_best_of_its_starts(rng):
    objective, seen = watched(wells, [0], 3000)
    objective.minimise(descend, rng)
    well = np.ravel(seen) // 0.25
    assert len(set(well[:1200])) >= 3 and np.mean(well[2200:] == 0) > 0.95


def test_plain_descent_refines_a_given_start_and_polishes_it(rng):
    objective, seen = watched(wells, [0], 600, start=np.array([0.65]))
    objective.minimise(descend, rng)
    assert (np.ravel(seen) // 0.25 == 2).all()
    bottom = 0.625 - np.arcsin(1 / (4 * np.pi)) / (8 * np.pi)
    assert objective.best_x[0] == pytest.approx(bottom, abs=1e-7)


def test_the_whitener_is_adam_until_it_has_axes(rng):
    slopes, whiten = unit_slopes(rng, REFRESH - 1), Whitener(8, inertia=10)
    for i, slope in enumerate(slopes, 1):
        np.testing.assert_allclose(whiten(slope), kingma_and_ba(slopes[:i], 0.9, 0.975), atol=1e-6)


def test_a_steep_direction_does_not_slow_the_whitener_along_a_gentle_one():
    """Each entry is swamped by the steep one, so plain Adam would move at 0.001 of this rate."""
    steep, gentle = np.ones(8) / 8**0.5, np.resize([1, -1], 8) / 8**0.5
    whiten = Whitener(8, inertia=10)
    directions = np.array([whiten(1e3 * (-1) ** i * steep + gentle) for i in range(1000)])[-50:]
    np.testing.assert_allclose(directions @ gentle, 1, rtol=0.02)
    np.testing.assert_allclose(abs(directions @ steep), 0.1 / 1.9, rtol=0.02)  # what a mean leaves


def test_the_whitener_rides_over_a_spike():
    whiten = Whitener(8, inertia=10)
    speeds = [whiten(np.full(8, -1e6 if i == 40 else 1.0)).mean() for i in range(80)]
    assert min(speeds[40:]) > 0.5 * speeds[39] > 0


def test_whitened_adam_turns_its_angle_by_its_schedule_and_returns_its_best_point():
    def plane_in_the_angle(x):
        return 1e-6 * abs(len(seen) - 30), 1 / np.sqrt(x * (1 - x))

    objective, seen = watched(plane_in_the_angle, [0], 100)
    _, best = whitened_adam(objective, np.array([[0.7]]), 1, 0.01, 100)
    assert seen[0] == pytest.approx(0.7) and best[0] == seen[29]
    assert_rises_and_falls(-np.diff(np.arcsin(np.sqrt(np.ravel(seen)))) / 0.01)


def test_whitened_adam_settles_on_the_limits():
    objective, seen = watched(lambda x: (2 + x[0] - x[1], np.array([1.0, -1])), [0, 1], 200)
    whitened_adam(objective, np.full((2, 1), 0.5), 1, 0.1, 200)
    np.testing.assert_allclose(seen[-1], [0, 1], atol=1e-4)


def test_each_round_of_the_tournament_takes_the_best_of_the_last(rng, monkeypatch):
    def ripples(x):
        return 40 + np.sum(np.cos(30 * x) + x), 1 - 30 * np.sin(30 * x)

    def spy(objective, x, samples_per_knot, step, n_steps):
        value, end = whitened_adam(objective, x, samples_per_knot, step, n_steps)
        rounds.setdefault((samples_per_knot, n_steps), []).append((value, x, end))
        return value, end

    rounds = {}
    monkeypatch.setattr(tournament, "whitened_adam", spy)
    watched(ripples, np.repeat([0, 1], 16), 2400)[0].minimise(tournament.tournament, rng)
    first, second, final = rounds.values()
    assert len(first) > len(second) > len(final) == 1
    assert len({x.tobytes() for _, x, _ in first}) == len(first)
    for earlier, later in ((first, second), (second, final)):
        best = sorted(earlier, key=lambda run: run[0])[: len(later)]
        np.testing.assert_array_equal([x for _, x, _ in later], [end for _, _, end in best])


def test_the_tournament_refines_a_given_start_in_its_own_well(rng):
    objective, seen = watched(wells, [0], 300, start=np.array([0.65]))
    objective.minimise(tournament.tournament, rng)
    assert seen[0] == 0.65 and (np.ravel(seen) // 0.25 == 2).all()
    assert objective.best_x[0] == pytest.approx(0.6218, abs=1e-4)
