"""Chebyshev interpolation of signals over T1 and T2, so that 224 atoms stand in for all."""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from mrfcore.fast.lanes import WIDTH
from mrfcore.physics.tissues import Dictionary, Tissue
from mrfcore.values import Array

N_T2_NODES = 14


class Axis:
    """Interpolation in x = log(T + offset). Signals flatten out once T is below a TR or so."""

    def __init__(self, times: ArrayLike, n_nodes: int, offset: float, gain_power: int) -> None:
        self.offset, self._gain_power = offset, gain_power
        x = self.position(times)
        self._middle, self._half = (x.max() + x.min()) / 2, (x.max() - x.min()) / 2
        unit = chebyshev.chebpts2(n_nodes)
        self.nodes = np.exp(self._middle + self._half * unit) - offset
        to_series = np.linalg.inv(chebyshev.chebvander(unit, n_nodes - 1))
        self._to_series = to_series * self.gain(self.nodes)

    def position(self, times: ArrayLike) -> Array:
        return np.log(np.asarray(times) + self.offset)

    def gain(self, times: ArrayLike) -> Array:
        """Signals are interpolated times this factor, which evens out their size."""
        return (np.asarray(times) + self.offset) ** self._gain_power

    def weights(self, times: ArrayLike, derivative: int = 0) -> Array:
        """(n_times, n_nodes): turns node signals into gain x signal, or a derivative of it in x."""
        series = chebyshev.chebder(self._to_series, derivative, 1 / self._half)
        unit = (self.position(times) - self._middle) / self._half
        return chebyshev.chebvander(unit, len(series) - 1) @ series


class Nodes:
    """A grid of nodes that covers a dictionary and the tissues. T1 runs fastest."""

    def __init__(self, dictionary: Dictionary, tissues: tuple[Tissue, ...]) -> None:
        self.t1 = Axis([*dictionary.t1_axis, *(t.t1 for t in tissues)], WIDTH, 0.02, 1)
        self.t2 = Axis([*dictionary.t2_axis, *(t.t2 for t in tissues)], N_T2_NODES, 0.01, 0)

    def weights(self, t1: ArrayLike, t2: ArrayLike, d1: int = 0, d2: int = 0) -> Array:
        """(n_atoms, n_nodes): `Axis.weights` in both directions."""
        first, second = self.t1.weights(t1, d1), self.t2.weights(t2, d2)
        return (second[:, :, None] * first[:, None, :]).reshape(len(first), -1)
