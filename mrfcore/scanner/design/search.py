"""Design for the simulated scan: every flip angle and wait, and the order of the interleaves."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq

from mrfcore._support.values import Array
from mrfcore.design.flip_steps import limited, pulled_back
from mrfcore.design.space import Space
from mrfcore.design.task import SCANNER_BUDGET, Task
from mrfcore.optimizers.alternation import ROUNDS, alternate
from mrfcore.optimizers.objective import Optimizer
from mrfcore.optimizers.shuffle import shuffle
from mrfcore.physics.sequence import Sequence

if TYPE_CHECKING:
    from mrfcore.scanner.design.cost import ScannerCost

REGULARISED_BUDGET = 400  # TR is constant, which halves the variables
_LEAST_SHARE = 1e-6  # of a wait in the spare time, so that the shares never all vanish
_HEAT, _SWEEPS = 0.003, 40  # of the annealing of the order
_MAX_ANNEALED = 1200  # pulses; the couplings grow with their square


def coprime_steps(n_interleaves: int) -> list[int]:
    """The steps that visit every interleaf, nearest to the golden angle first: 17 of 48."""
    steps = [step for step in range(1, max(n_interleaves, 2)) if math.gcd(step, n_interleaves) == 1]
    return sorted(steps, key=lambda step: abs(step / n_interleaves - 0.37))


def best_order(cost: "ScannerCost", sequence: Sequence, rng: np.random.Generator) -> Sequence:
    """`sequence` with the best interleaf order found: of all steps, and then by annealing."""
    pulses, n_interleaves = np.arange(len(sequence)), cost.n_interleaves
    stepped = (
        replace(sequence, interleaf=pulses * step % n_interleaves)
        for step in coprime_steps(n_interleaves)
    )
    best = min(sequence, *stepped, key=cost)
    for _ in range(ROUNDS):
        best = min(best, replace(best, interleaf=_annealed(cost, best, rng)), key=cost)
    return best


def _annealed(cost: "ScannerCost", sequence: Sequence, rng: np.random.Generator) -> Array:
    interleaves = sequence.interleaves(cost.n_interleaves)
    return shuffle(cost.couplings(sequence), interleaves, _HEAT, _SWEEPS, rng)


class SteppedTask(Task):
    """The variables of the space alone. Unless it has an interleaf order, a good step is taken."""

    budgets = SCANNER_BUDGET, SCANNER_BUDGET

    def __init__(self, cost: "ScannerCost", space: Space) -> None:
        n, step = cost.n_interleaves, coprime_steps(cost.n_interleaves)[0]
        order = space.interleaf_order or tuple(i * step % n for i in range(n))
        super().__init__(cost, replace(space, interleaf_order=order))


class ScannerTask(Task):
    """A point holds each pulse's flip angle, the wait before it, and its interleaf.

    The first wait is the inversion delay, and the last TR is the shortest. With a set duration,
    the waits share the spare time in proportion, so a TR at its minimum can still grow.
    """

    budgets, designs_delay = SteppedTask.budgets, True

    def __init__(self, cost: "ScannerCost", space: Space) -> None:
        super().__init__(cost, space)
        if cost.regularised:
            self.budgets = SCANNER_BUDGET, REGULARISED_BUDGET
        n, longest = space.n_pulses, space.max_inversion_delay
        self.kinds = np.repeat([0, 1, 2], n)
        delay = max(space.inversion_delay, min(cost.shortest_delay, longest or 0))
        self._least = np.r_[delay, np.full(n - 1, space.min_tr)]
        self._range = np.r_[longest or delay, np.full(n - 1, space.max_tr)] - self._least

    def sequence(self, x: Array) -> Sequence:
        if np.shape(x) != self.kinds.shape or not np.isfinite(x).all():
            raise ValueError(f"a point of this space is {self.kinds.size} finite numbers")
        space, (flip, shares, interleaf) = self.space, np.reshape(x, (3, -1))
        waits = self._least + self._range * self._filled(shares)[0]
        tr = np.r_[waits[1:], space.min_tr]
        if space.duration is not None:  # what the other waits cannot hold
            tr[-1] = np.clip(space.duration - waits.sum(), space.min_tr, space.max_tr)
        n_interleaves, order = self.cost.n_interleaves, space.interleaf_order
        interleaves = (
            np.resize(order, flip.size)
            if order
            else (interleaf * n_interleaves).astype(int).clip(max=n_interleaves - 1)
        )
        flip = limited(space.unlimited_flip(flip), space.max_flip_step)
        return Sequence(flip, tr, space.te, 0.0, interleaves, "design", waits[0])

    def locate(self, sequence: Sequence) -> Array:
        flip = self.space.locate(sequence)[: len(sequence)]
        waits = np.r_[sequence.inversion_delay, sequence.tr[:-1]] - self._least
        shares = np.divide(waits, self._range, out=np.zeros(waits.size), where=self._range > 0)
        return np.r_[
            flip, shares.clip(0, 1), self._row(sequence.interleaves(self.cost.n_interleaves))
        ]

    def optimizer(self, name: str, released: bool) -> Optimizer:
        n, n_interleaves = self.space.n_pulses, self.cost.n_interleaves
        steps = coprime_steps(n_interleaves)[: 1 if self.space.interleaf_order else 16]
        orders = [self._row(np.arange(n) * step % n_interleaves) for step in steps]
        anneal = not self.space.interleaf_order and n <= _MAX_ANNEALED
        return lambda objective, rng: alternate(
            objective, rng, orders, self._anneal if anneal else None
        )

    def with_gradient(self, x: Array) -> Array:
        value, (by_flip, by_tr), by_delay = self.cost.with_gradient(self.sequence(x))
        flip, shares, _ = x.reshape(3, -1)
        by_flip = pulled_back(self.space.unlimited_flip(flip), self.space.max_flip_step, by_flip)
        by_filled = self._range * np.r_[by_delay, by_tr[:-1]]
        if self.space.duration is not None:
            filled, scale = self._filled(shares)
            room = self._range * (filled < 1)
            by_filled = by_filled * (filled < 1)
            by_filled = scale * (by_filled - room * (by_filled @ filled) / (room @ filled + 1e-30))
        by_flip = by_flip * (self.space.max_flip_angle - self.space.min_flip_angle)
        return np.r_[value, by_flip, by_filled, np.zeros(shares.size)]

    def _filled(self, shares: Array) -> tuple[Array, float]:
        """Each wait as a part of its range, and the factor that turned `shares` into those."""
        if self.space.duration is None:
            return shares, 1.0
        spare = self.space.duration - self._least.sum() - self.space.min_tr
        if not 0 < spare < self._range.sum():
            return np.full(shares.size, float(spare > 0)), 0.0
        shares = shares + _LEAST_SHARE
        scale = brentq(
            lambda s: self._range @ (s * shares).clip(max=1) - spare,
            0,
            2 / _LEAST_SHARE,
            xtol=1e-14,
        )
        return (scale * shares).clip(max=1), scale

    def _row(self, interleaves: Array) -> Array:
        return (interleaves + 0.5) / self.cost.n_interleaves

    def _anneal(self, x: Array, rng: np.random.Generator) -> Array:
        return self._row(_annealed(self.cost, self.sequence(x), rng))
