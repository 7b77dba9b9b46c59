"""The annealing of an order against exact enumeration, and the search that tries orders."""

from collections import Counter
from functools import partial
from itertools import permutations, product

import numpy as np
import pytest
from scipy.special import softmax
from watching import watched

from mrfcore.optimizers import shuffle
from mrfcore.optimizers.alternation import alternate


def couplings_of(rng, n_items, n_labels):
    values = rng.standard_normal((n_items, n_items, n_labels))
    return (values + values.transpose(1, 0, 2)[..., -np.arange(n_labels)]).astype(np.float32)


def sum_over_pairs(couplings, labels):
    pairs = product(enumerate(labels), repeat=2)
    return sum(float(couplings[s, t, a - b]) for (s, a), (t, b) in pairs)


@pytest.mark.parametrize(("sweeps", "heat"), [(1, 2), (2, 100), (3, 40)])
def test_the_order_is_drawn_by_boltzmann_weights_at_a_falling_temperature(rng, sweeps, heat):
    couplings, start = couplings_of(rng, 4, 3), (0, 1, 2, 1)
    usual = np.mean([abs(couplings[s, s, 0]) for s in range(4)])
    chances = Counter({start: 1.0})
    for temperature, s in product(heat * usual * np.geomspace(1, 0.02, sweeps), range(4)):
        before, chances = chances, Counter()
        for labels, chance in before.items():
            swaps = [tuple(labels[{s: t, t: s}.get(i, i)] for i in range(4)) for t in range(4)]
            weights = softmax([-sum_over_pairs(couplings, swap) / temperature for swap in swaps])
            for swap, weight in zip(swaps, weights, strict=True):
                chances[swap] += chance * weight
    draws = Counter(
        tuple(shuffle.shuffle(couplings, np.array(start), heat, sweeps, rng)) for _ in range(3000)
    )
    assert set(draws) <= set(chances)
    for labels, p in chances.items():
        assert abs(draws[labels] - 3000 * p) < 2 + 4 * np.sqrt(3000 * p * (1 - p))


def test_annealing_finds_the_best_of_all_orders_and_leaves_its_inputs(rng):
    couplings, labels = couplings_of(rng, 7, 5), np.arange(7) % 5
    original = couplings.copy()
    least = min(sum_over_pairs(couplings, order) for order in set(permutations(labels.tolist())))
    found = [shuffle.shuffle(couplings, labels, 5, 300, rng) for _ in range(9)]
    assert np.median([shuffle.pair_sum(couplings, x) for x in found]) == pytest.approx(least)
    assert all(sorted(x) == sorted(labels) for x in found)
    assert (couplings == original).all() and labels.tolist() == [0, 1, 2, 3, 4, 0, 1]


@pytest.mark.parametrize(("proposed", "kept"), [(0.9, 0.4), (0.5, 0.5)])
def test_the_search_goes_on_with_the_best_order_that_it_has_tried(rng, proposed, kept):
    objective, seen = watched(
        lambda x: ((x - 0.5) @ (x - 0.5), 2 * x - 1), np.repeat([0, 1, 2], 8), 600
    )
    orders = [np.full(8, value) for value in (0.1, 0.4, 0.8)]
    search = partial(alternate, orders=orders, rearrange=lambda x, rng: np.full(8, proposed))
    objective.minimise(search, rng)
    assert np.mean(np.array(seen)[-200:, 16:] == kept) > 0.95
    np.testing.assert_allclose(objective.best_x[:8], 0.5, atol=0.02)
