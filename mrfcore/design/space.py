"""Search spaces: from a point of the unit cube to a sequence."""

from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from mrfcore._support.limits import MAX_PULSES, check_limit
from mrfcore._support.values import Array, check_count, check_number, frozen, json_ready
from mrfcore.design.flip_steps import limited, pulled_back
from mrfcore.physics.sequence import DEFAULT_TE, Sequence

MIN_KNOT_GAP = 1e-6  # small enough to keep the overshoot that makes the paper's TR spikes


def spline(positions: ArrayLike, values: ArrayLike, n: int) -> Array:
    """The natural cubic spline through knots on [0, 1], in any order, at n equal steps."""
    order = np.argsort(positions, kind="stable")
    gaps = MIN_KNOT_GAP * np.arange(order.size)
    apart = np.maximum.accumulate(np.asarray(positions)[order] - gaps) + gaps
    return CubicSpline(apart, np.asarray(values)[order], bc_type="natural")(np.linspace(0, 1, n))


@lru_cache(maxsize=8)  # annealing moves one knot at a time, so one of the two curves is unchanged
def _curve(variables: bytes, n_knots: int, n: int) -> Array:
    inner, values = np.split(np.frombuffer(variables), [n_knots - 2])
    return frozen(spline(np.r_[0, inner, 1], values, n))


@dataclass(frozen=True)
class Space:
    """The sequences of `n_pulses` that a design may choose from.

    Flip angle and TR are each a spline of `n_knots`, clipped to the limits. With `n_knots=None`
    every pulse is free: the direct space. `min_flip_angle` and `max_flip_angle` are in radians, and
    `min_tr`, `max_tr` and `te` in seconds. With a `duration` in seconds, the TRs and the inversion
    delay add up to it. `interleaf_order` is repeated along the sequence; None takes the interleaves
    in order, or for the scanner leaves them to the search. `inversion_delay` is in seconds, and a
    search for the scanner designs it if there is a `max_inversion_delay`, in seconds too.
    `max_flip_step` limits the change in flip angle between pulses, in radians.
    """

    n_pulses: int = 480
    n_knots: int | None = 11
    min_flip_angle: float = 0.0
    max_flip_angle: float = float(np.radians(73))
    min_tr: float = 0.010
    max_tr: float = 0.100
    te: float = DEFAULT_TE
    duration: float | None = None
    interleaf_order: tuple[int, ...] | None = None
    inversion_delay: float = 0.0
    max_inversion_delay: float | None = None
    max_flip_step: float | None = None

    def __post_init__(self) -> None:
        check_count("the number of pulses", self.n_pulses, 3)
        check_limit("pulses", self.n_pulses, MAX_PULSES)
        if self.n_knots is not None:
            check_count("the number of knots", self.n_knots, 2)
            check_limit("knots", self.n_knots, MAX_PULSES)
        for key in ("min_flip_angle", "max_flip_angle", "min_tr", "max_tr", "te"):
            check_number(key, getattr(self, key), 0)
        check_number("the inversion delay", self.inversion_delay, 0)
        if self.max_inversion_delay is not None:
            check_number(
                "the longest inversion delay", self.max_inversion_delay, self.inversion_delay
            )
        if self.max_flip_step is not None:
            check_number("the largest flip angle step", self.max_flip_step, 0, above=True)
        if not self.min_flip_angle <= self.max_flip_angle <= np.pi or not self.max_flip_angle:
            low, high = np.degrees([self.min_flip_angle, self.max_flip_angle])
            raise ValueError(
                f"flip angle limits must rise within 0 to 180 degrees, not {low:g} to {high:g}"
            )
        if not self.te < self.min_tr <= self.max_tr:
            raise ValueError(
                f"need TE < shortest TR <= longest TR, not {self.te * 1e3:g}, "
                f"{self.min_tr * 1e3:g} and {self.max_tr * 1e3:g} ms"
            )
        if self.duration is not None:
            check_number("the duration", self.duration, 0, above=True)
            low, high = (
                self.n_pulses * tr + self.inversion_delay for tr in (self.min_tr, self.max_tr)
            )
            if not low - 1e-9 <= self.duration <= high + 1e-9:
                raise ValueError(
                    f"{self.n_pulses} pulses within the TR limits take {low:g} to {high:g} s, "
                    f"not {self.duration:g} s: change the number of pulses"
                )
        if self.interleaf_order is not None:
            object.__setattr__(self, "interleaf_order", tuple(self.interleaf_order))
            check_count("the length of the interleaf order", len(self.interleaf_order))

    @property
    def kinds(self) -> Array:
        """The type of each variable.

        For splines: the inner knots' positions and all knots' values for the flip angle, then the
        same for TR. For the direct space: the flip angles, then the TRs.
        """
        if self.n_knots is None:
            return np.repeat([0, 1], self.n_pulses)
        return np.repeat([0, 1, 2, 3], [self.n_knots - 2, self.n_knots] * 2)

    def sequence(self, x: ArrayLike, name: str = "design") -> Sequence:
        """The sequence `name` at the point `x`, whose coordinates lie in [0, 1]."""
        flip, tr = self._curves(x)
        order = self.interleaf_order
        return Sequence(
            limited(self.unlimited_flip(flip), self.max_flip_step),
            self.min_tr + tr.clip(0, 1) * (self.max_tr - self.min_tr),
            self.te,
            interleaf=None if order is None else np.resize(order, self.n_pulses),
            name=name,
            inversion_delay=self.inversion_delay,
        )

    def unlimited_flip(self, parts: Array) -> Array:
        """The flip angles at `parts` of their range, before `max_flip_step` applies."""
        return self.min_flip_angle + parts.clip(0, 1) * (self.max_flip_angle - self.min_flip_angle)

    def locate(self, sequence: Sequence) -> Array:
        """In the direct space, the point nearest to the flip angles and TRs of `sequence`."""
        if self.n_knots is not None:
            raise ValueError("only the direct space can start from a sequence: splines need knots")
        if len(sequence) != self.n_pulses:
            raise ValueError(f"the start has {len(sequence)} pulses, not {self.n_pulses}")
        flip = np.interp(sequence.flip_angle, (self.min_flip_angle, self.max_flip_angle), (0, 1))
        return np.r_[flip, np.interp(sequence.tr, (self.min_tr, self.max_tr), (0, 1))]

    def pull_back(self, x: Array, gradient: Array) -> Array:
        """In the direct space at `x`, turn a (2, n_pulses) `gradient` by flip and TR into d/dx."""
        flip, by_tr = self.unlimited_flip(x[: self.n_pulses]), gradient[1]
        by_flip = pulled_back(flip, self.max_flip_step, gradient[0])
        if self.duration is not None:
            tr = self._curves(x)[1]
            free = (tr >= 0) & (tr <= 1)
            by_tr = free * (by_tr - by_tr @ free / max(free.sum(), 1))
        flip_range, tr_range = self.max_flip_angle - self.min_flip_angle, self.max_tr - self.min_tr
        return np.concatenate([by_flip * flip_range, by_tr * tr_range])

    def settings(self) -> dict[str, Any]:
        """A JSON-ready description. No delay is None, as in files older than the delay."""
        return json_ready(asdict(self) | {"inversion_delay": self.inversion_delay or None})

    def _curves(self, x: ArrayLike) -> tuple[Array, Array]:
        """Flip angle and TR as parts of their ranges, before clipping."""
        point = np.asarray(x, dtype=np.float64)
        size = 2 * self.n_pulses if self.n_knots is None else 4 * self.n_knots - 4
        if point.shape != (size,) or not np.isfinite(point).all():
            raise ValueError(f"a point of this space is {size} finite numbers")
        flip, tr = point.reshape(2, -1)
        if self.n_knots is not None:
            flip, tr = (_curve(v.tobytes(), self.n_knots, self.n_pulses) for v in (flip, tr))
        if self.duration is None or self.max_tr == self.min_tr:
            return flip, tr
        mean_tr = (self.duration - self.inversion_delay) / self.n_pulses
        wanted = (mean_tr - self.min_tr) / (self.max_tr - self.min_tr)
        wanted = min(max(wanted, 0), 1)
        shift = brentq(
            lambda s: (tr + s).clip(0, 1).mean() - wanted, -1 - tr.max(), 2 - tr.min(), xtol=1e-14
        )
        return flip, tr + shift
