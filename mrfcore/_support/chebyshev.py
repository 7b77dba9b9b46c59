"""Polynomial interpolation along one axis of a dictionary, from a few Chebyshev nodes."""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from mrfcore._support.values import Array


class Axis:
    """`n` nodes over `bounds`, in x = log(value + offset), or in the value if `offset` is None.

    Signals flatten out once T1 or T2 is below a TR or so, which the offset allows for. Equal bounds
    take one node.
    """

    def __init__(self, bounds: tuple[float, float], n: int, offset: float | None) -> None:
        self.bounds, self._offset = bounds, offset
        low, high = self.position(np.array(bounds, float))
        self._middle, self._half = (high + low) / 2, (high - low) / 2 or 1
        unit = chebyshev.chebpts2(n) if high > low else np.zeros(1)
        x = self._middle + self._half * unit
        self.nodes = np.clip(x if offset is None else np.exp(x) - offset, *bounds)
        self._to_series = np.linalg.inv(chebyshev.chebvander(unit, unit.size - 1))

    def position(self, values: ArrayLike) -> Array:
        values = np.asarray(values)
        return values if self._offset is None else np.log(values + self._offset)

    def weights(self, values: ArrayLike, derivative: int = 0) -> Array:
        """(n_values, n_nodes): turns a function's node values into it, or a derivative in x."""
        series = chebyshev.chebder(self._to_series, derivative, 1 / self._half)
        unit = (self.position(values) - self._middle) / self._half
        return chebyshev.chebvander(unit, len(series) - 1) @ series
