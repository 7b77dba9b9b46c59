"""A limit on the change in flip angle from one pulse to the next."""

import numpy as np

from mrfcore._support.values import Array


def limited(curve: Array, step: float | None) -> Array:
    """`curve` with no change above `step` between neighbours. One that has none is kept as it is.

    It is the mean of the highest such curve below `curve` and the lowest one above it.
    """
    if step is None:
        return curve
    below, above = _anchors(curve, step), _anchors(-curve, step)
    at = np.arange(curve.size)
    return (curve[below] + curve[above] + step * (abs(at - below) - abs(at - above))) / 2


def pulled_back(curve: Array, step: float | None, gradient: Array) -> Array:
    """From a `gradient` by `limited(curve, step)` to that by `curve`."""
    if step is None:
        return gradient
    below, above = (np.bincount(_anchors(x, step), gradient, curve.size) for x in (curve, -curve))
    return (below + above) / 2


def _anchors(curve: Array, step: float) -> Array:
    """For each i, the j that minimises curve[j] + step |i - j|."""
    at = np.arange(curve.size)

    def from_the_left(values: Array) -> Array:
        tilted = values - step * at
        return np.maximum.accumulate(at * (tilted == np.minimum.accumulate(tilted)))

    left, right = from_the_left(curve), at[-1] - from_the_left(curve[::-1])[::-1]
    nearer = curve[left] + step * (at - left) <= curve[right] + step * (right - at)
    return np.where(nearer, left, right)
