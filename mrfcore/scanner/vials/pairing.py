"""Which row of a reference table belongs to which vial, judged by their relaxation times."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from mrfcore._support.values import Array

_FURTHEST = np.log(2.5)  # a vial and a row that differ by more than this factor stay unpaired
_NOISE = 0.03  # in a logarithm: differences as small as this decide nothing
_FORBIDDEN = 1e6


def pair(measured: Array, reference: Array) -> tuple[Array, Array]:
    """For each row of `reference` (n, 2), its vial in `measured` (m, 2) or -1, and whether that is
    in doubt.

    The pairing has the least sum of squared log ratios, which keeps the order of a dilution series
    under a common bias. A pair is in doubt if the best pairing without it fits almost as well.
    """
    costs = np.nanmean(np.log(measured[None] / reference[:, None]) ** 2, axis=2)
    vials, best = _assign(costs)
    if len(measured) == len(reference) and (vials < 0).any():
        # A bias of one step in a series looks like one vial too few and one too many.
        rows, complete = linear_sum_assignment(costs)
        if costs[rows, complete].max() < _FURTHEST**2:
            return complete, complete != vials
    doubtful = np.zeros(len(reference), bool)
    for row in np.flatnonzero(vials >= 0):
        without = costs.copy()
        without[row, vials[row]] = _FORBIDDEN
        other, total = _assign(without)
        # A bias that all vials share favours no pairing, if the same rows and vials take part.
        same = set(other) == set(vials) and np.array_equal(other < 0, vials < 0)
        changed = np.flatnonzero((other != vials) & (vials >= 0))
        ratios = np.log(measured[vials[vials >= 0]] / reference[vials >= 0])
        scatter = _scatter(ratios) if same else 2 * costs[changed, vials[changed]].sum()
        doubtful[row] = total - best < scatter + 2 * _NOISE**2
    return vials, doubtful


def _scatter(ratios: Array) -> float:
    """Four times the variance of the log ratios about their common bias, estimated robustly."""
    columns = [column[np.isfinite(column)] for column in ratios.T]
    deviations = np.concatenate([np.abs(c - np.median(c)) for c in columns if c.size])
    return float(4 * (1.48 * np.median(deviations)) ** 2)


def _assign(costs: Array) -> tuple[Array, float]:
    n, m = costs.shape
    padded = np.c_[costs, np.full((n, n), _FURTHEST**2)]
    rows, columns = linear_sum_assignment(padded)
    return np.where(columns < m, columns, -1), float(padded[rows, columns].sum())
