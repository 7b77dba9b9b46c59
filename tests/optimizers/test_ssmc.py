"""Substochastic Monte Carlo against algorithm 1 of the paper."""

import numpy as np
import pytest
from watching import watched

from mrfcore.optimizers.ssmc import offspring, ssmc


@pytest.mark.parametrize(("target", "feedback"), [(4, 0.96), (5, 1.05), (6, 1.05)])
@pytest.mark.parametrize(
    ("costs", "relative"),
    [
        ([10, 20, 30, 50, 90], [-0.375, -0.25, -0.125, 0.125, 0.625]),
        ([7, 7, 2, 7, 7], [0.2, 0.2, -0.8, 0.2, 0.2]),  # the best would have more than 2 copies
        ([3, 3, 3, 3, 3], [0, 0, 0, 0, 0]),
    ],
)
def test_ssmc_copies_walkers_as_in_algorithm_1(rng, costs, relative, target, feedback):
    copies = np.array([offspring(np.array(costs, float), target, rng) for _ in range(1500)])
    q = np.minimum(feedback * np.exp(-np.array(relative)), 2)
    assert (abs(copies - q) < 1).all()
    assert (abs(copies.mean(axis=0) - q) <= 4 * np.sqrt(q % 1 * (1 - q % 1) / 1500)).all()


def test_ssmc_moves_shrink_geometrically_from_a_tenth_of_the_range(rng):
    objective, seen = watched(lambda x: (0.0, None), np.zeros(400), 2000)
    objective.minimise(ssmc, rng)
    points, times, widths = np.array(seen), np.arange(40, 2000, 10), []
    assert points[:20].std() == pytest.approx(12**-0.5, rel=0.03)
    for i in times:  # in so many dimensions, the nearest earlier point is the parent
        earlier = points[max(i - 100, 0) : i]
        parent = earlier[np.linalg.norm(earlier - points[i], axis=1).argmin()]
        move = (points[i] - parent)[abs(parent - 0.5) < 0.3]  # away from the limits
        widths.append(np.sqrt(np.mean(move**2)))
    line = np.polyfit(times / 2000, np.log(widths), 1)
    np.testing.assert_allclose(widths, np.exp(np.polyval(line, times / 2000)), rtol=0.3)
    first, last = np.exp(np.polyval(line, [0, 1]))
    assert first == pytest.approx(0.1, rel=0.15) and last == pytest.approx(1e-4, rel=0.15)


def test_ssmcs_whole_population_gathers_at_the_minimum(rng):
    objective, seen = watched(lambda x: (abs(x - 0.3).sum(), None), [0, 0, 1], 4000)
    objective.minimise(ssmc, rng)
    np.testing.assert_allclose(seen[-50:], 0.3, atol=0.01)
