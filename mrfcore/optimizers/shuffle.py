"""Simulated annealing of which label each item has, for a sum over pairs of items."""

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.values import Array

_COOLING = 0.02  # the last temperature over the first


def pair_sum(couplings: Array, labels: Array) -> float:
    """The sum over items s and t of couplings[s, t, (label of s - label of t) mod n_labels]."""
    gaps = np.subtract.outer(labels, labels) % couplings.shape[2]
    return float(np.take_along_axis(couplings, gaps[..., None], 2).sum(dtype=np.float64))


def shuffle(
    couplings: Array, labels: Array, heat: float, sweeps: int, rng: np.random.Generator
) -> Array:
    """`labels` after swaps that lower `pair_sum`, so each label keeps its count.

    `couplings` is (n_items, n_items, n_labels), and unchanged by swapping s with t and negating
    the gap. The first temperature is `heat` times the size of a typical item's share of the sum.
    """
    n = labels.size
    usual = np.abs(couplings[np.arange(n), np.arange(n), 0]).mean()
    temperatures = heat * usual * _COOLING ** np.linspace(0, 1, sweeps)
    labels = labels.astype(np.int64)
    _anneal(np.ascontiguousarray(couplings.transpose(1, 0, 2)), labels, temperatures, rng)
    return labels


@compiled(fastmath=True)
def _feel(fields: Array, effects: Array, label: int, sign: float) -> None:
    """Add what one item with this label does to every item, at each label that it might take."""
    m = fields.shape[1]
    for s in range(len(fields)):
        field, effect = fields[s], effects[s]
        for gap in range(m - label):
            field[label + gap] += sign * effect[gap]
        for gap in range(label):
            field[gap] += sign * effect[m - label + gap]


@compiled
def _move(fields: Array, effects: Array, old: int, new: int) -> None:
    _feel(fields, effects, old, np.float32(-1))
    _feel(fields, effects, new, np.float32(1))


@compiled(fastmath=True)
def _anneal(effects: Array, labels: Array, temperatures: Array, rng: np.random.Generator) -> None:
    """In each sweep, every item swaps with a partner drawn by its Boltzmann weight, or stays."""
    n, _, m = effects.shape
    fields, changes = np.zeros((n, m), np.float32), np.empty(n)
    for s in range(n):
        effects[s, s] = 0
        _feel(fields, effects[s], labels[s], np.float32(1))
    for temperature in temperatures:
        for s in range(n):
            a = labels[s]
            for t in range(n):
                b, pair = labels[t], effects[s, t]
                gap = b - a + m * (b < a)
                alone = fields[s, b] - fields[s, a] + fields[t, a] - fields[t, b]
                changes[t] = 2 * (alone + pair[gap] + pair[(m - gap) * (gap > 0)] - 2 * pair[0])
            lowest, total = changes.min(), 0.0
            for t in range(n):
                excess = (changes[t] - lowest) / temperature
                total += np.exp(-excess) if excess < 12 else 0.0
                changes[t] = total
            drawn, partner = rng.random() * total, 0
            while partner < n - 1 and changes[partner] <= drawn:
                partner += 1
            b = labels[partner]
            if a != b:
                _move(fields, effects[s], a, b)
                _move(fields, effects[partner], b, a)
                labels[s], labels[partner] = b, a
