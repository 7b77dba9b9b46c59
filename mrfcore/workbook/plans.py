"""The long searches behind the notebooks. Run i of a group is the same whatever the count."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrfcore.cost.paper import Cost
from mrfcore.cost.weights import Weights
from mrfcore.design.search import Search
from mrfcore.design.space import Space
from mrfcore.workbook.comparisons import LETTERS, Comparison

EVALUATIONS = 20_000
LENGTHS = (480, 240, 360, 480, 288, 720)
NOISE_LEVELS = (0.05, 12)  # the range of those in the costs of the authors' sequences i to o


class Plan(NamedTuple):
    """A group of runs: how many are stored, how many the paper had, and the search for run i."""

    stored: int
    paper: int | None
    search: Callable[[int], Search]


def _trial(optimizer: str, evaluations: int = EVALUATIONS) -> Callable[[int], Search]:
    return lambda i: Search(optimizer=optimizer, evaluations=evaluations, seed=i)


def _frontier(i: int) -> Search:
    """The default weights, with w_mag spread evenly in its logarithm from 1 to 1000."""
    weights = Weights(magnitude=round(1000 ** (i * (5**0.5 - 1) / 2 % 1), 2))
    return Search(Cost(weights=weights), None, "anisa-log", EVALUATIONS, 1000 + i)


def _drawn(i: int) -> tuple[Weights, Space]:
    """A length, and weights drawn across the ranges of the authors' i to o. Draw 0 is direct."""
    low, high = np.log([[3, 0.005, NOISE_LEVELS[0]], [17, 0.2, NOISE_LEVELS[1]]])
    t2, csf, sigma = np.exp(np.random.default_rng(i).uniform(low, high)).round(4).tolist()
    space = Space(LENGTHS[i % len(LENGTHS)], n_knots=11 if i else None)
    return Weights(t2=t2, csf=csf, sigma=sigma), space


def _varied(i: int) -> Search:
    weights, space = _drawn(i)
    return Search(Cost(weights=weights), space, "anisa-log", EVALUATIONS, 2000 + i)


def _noise_level(i: int) -> Search:
    """Pairs of searches with the same length and weights, at the lowest and highest noise level."""
    weights, space = _drawn(100 + i // 2)
    cost = Cost(weights=replace(weights, sigma=NOISE_LEVELS[i % 2]))
    return Search(cost, space, "anisa-log", EVALUATIONS, 3000 + i)


def _comparison(letter: str) -> Callable[[int], Search]:
    """The search for a comparison's shipped design, which has seed 0, at further seeds."""

    def search(i: int) -> Search:
        comparison = Comparison.of(letter)
        return Search(Cost(weights=comparison.weights), comparison.space, "gradient", seed=i + 1)

    return search


PLANS = {
    "anisa": Plan(50, 200, _trial("anisa")),
    "ssmc": Plan(15, None, _trial("ssmc")),
    "lbfgsb": Plan(6, None, _trial("lbfgsb")),
    "slsqp": Plan(6, None, _trial("slsqp")),
    "anisa-log": Plan(6, None, _trial("anisa-log")),
    "cmaes": Plan(6, None, _trial("cmaes", 3000)),
    "gradient": Plan(6, None, _trial("gradient", 400)),
    "frontier": Plan(16, 90, _frontier),
    "varied": Plan(24, 388, _varied),
    "noise-level": Plan(48, None, _noise_level),
    **{f"contest-{letter}": Plan(4, None, _comparison(letter)) for letter in LETTERS},
}
