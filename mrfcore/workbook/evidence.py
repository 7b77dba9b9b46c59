"""Figures to two digits, and how sure they are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

RESAMPLES = 500


def digits(value: float, n: int = 2) -> str:
    """`value` to `n` significant digits, with its trailing zeros and no exponent."""
    if value == 0 or not np.isfinite(value):
        return f"{value:g}"
    rounded = float(f"{value:.{n}g}")
    return f"{rounded:.{max(n - 1 - int(np.floor(np.log10(abs(rounded)))), 0)}f}"


def span(values: ArrayLike) -> str:
    """The least and the greatest of `values`, or one figure if they round alike."""
    return " to ".join(dict.fromkeys(map(digits, (np.min(values), np.max(values)))))


@dataclass(frozen=True)
class Estimate:
    """A figure from trials that differ, and its standard error."""

    value: float
    error: float

    def __str__(self) -> str:
        """The value to two digits, and the error down to the same place, or its first digit."""
        value, error = (int(f"{x:.1e}".partition("e")[2] or 0) for x in (self.value, self.error))
        return f"{digits(self.value)} ± {digits(self.error, 2 if error >= value else 1)}"

    def below(self, limit: float) -> bool:
        """Whether it is under `limit` by two standard errors."""
        return bool(self.value + 2 * self.error < limit)

    def above(self, limit: float) -> bool:
        """Whether it is over `limit` by two standard errors."""
        return bool(self.value - 2 * self.error > limit)


def mean(trials: ArrayLike) -> Estimate:
    """The mean of independent trials. One trial alone leaves the error infinite."""
    values = np.asarray(trials, float)
    deviation = values.std(ddof=1) if values.size > 1 else np.inf
    return Estimate(float(values.mean()), float(deviation / np.sqrt(values.size)))


def difference(a: Estimate, b: Estimate) -> Estimate:
    """a - b, for independent estimates."""
    return Estimate(a.value - b.value, np.hypot(a.error, b.error))


def ratio(a: Estimate, b: Estimate) -> Estimate:
    """a / b, for independent estimates."""
    value = a.value / b.value
    return Estimate(value, abs(value) * np.hypot(a.error / a.value, b.error / b.value))


def resampled(statistic: Callable[[np.ndarray], float], n: int, seed: int = 0) -> Estimate:
    """A statistic of `n` trials, given their indices, with the bootstrap's standard error."""
    draws = np.random.default_rng(seed).integers(n, size=(RESAMPLES, n))
    return Estimate(statistic(np.arange(n)), float(np.std([statistic(i) for i in draws], ddof=1)))
