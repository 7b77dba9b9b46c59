"""A FISP pulse sequence, in seconds and radians."""

from dataclasses import dataclass
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.limits import MAX_INTERLEAVES, MAX_PULSES, check_limit
from mrfcore._support.values import Array, check_count, check_number, frozen

DEFAULT_TE = 2.2e-3


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Sequence:
    """The pulses that follow the inversion. All arrays are read-only, with one value a pulse.

    `flip_angle` and `rf_phase` are in radians, `tr` and `te` in seconds. A scalar applies to every
    pulse. `interleaf` is the one that is read after each pulse; None takes the interleaves in
    order. `inversion_delay` is the time in seconds from the inversion to the first pulse. `name`
    labels the sequence in tables and files.
    """

    flip_angle: Array
    tr: Array
    te: Array
    rf_phase: Array
    interleaf: Array | None
    name: str
    inversion_delay: float

    def __init__(
        self,
        flip_angle: ArrayLike,
        tr: ArrayLike,
        te: ArrayLike = DEFAULT_TE,
        rf_phase: ArrayLike = 0.0,
        interleaf: ArrayLike | None = None,
        name: str = "sequence",
        inversion_delay: float = 0.0,
    ) -> None:
        check_number("the inversion delay", inversion_delay, 0)
        n = np.size(flip_angle)
        if n == 0:
            raise ValueError("the sequence is empty: it has no pulses")
        check_limit("pulses", n, MAX_PULSES)
        fields = {
            "flip_angle": _per_pulse("flip angle", flip_angle, n),
            "tr": _per_pulse("TR", tr, n),
            "te": _per_pulse("TE", te, n),
            "rf_phase": _per_pulse("RF phase", rf_phase, n),
            "interleaf": None if interleaf is None else _interleaves(interleaf, n),
            "name": str(name),
            "inversion_delay": float(inversion_delay),
        }
        for key, value in fields.items():
            object.__setattr__(self, key, value)
        _refuse(self.tr <= 0, "TR must be positive, not negative or zero", self.tr * 1e3, " ms")
        _refuse(self.te < 0, "TE must not be negative", self.te * 1e3, " ms")
        late = np.flatnonzero(self.te >= self.tr)
        if late.size:
            s = late[0]
            raise ValueError(
                f"TE must be shorter than TR: pulse {s + 1} has "
                f"TE {self.te[s] * 1e3:g} ms and TR {self.tr[s] * 1e3:g} ms"
            )

    def __len__(self) -> int:
        return self.flip_angle.size

    @property
    def duration(self) -> float:
        """The sum of the TRs and the inversion delay, in seconds."""
        return float(self.tr.sum()) + self.inversion_delay

    def first(self, n: int) -> "Sequence":
        """The sequence cut after `n` pulses."""
        check_count("the number of pulses", n)
        if n > len(self):
            raise ValueError(f"asked for the first {n} pulses of a sequence of {len(self)}")
        interleaf = None if self.interleaf is None else self.interleaf[:n]
        pulses = self.flip_angle[:n], self.tr[:n], self.te[:n], self.rf_phase[:n]
        return Sequence(*pulses, interleaf, self.name, self.inversion_delay)

    def interleaves(self, n_interleaves: int) -> Array:
        """The interleaf that each pulse reads, where the trajectory has `n_interleaves`."""
        if self.interleaf is None:
            return np.arange(len(self)) % n_interleaves
        rule = f"the trajectory has interleaves 0 to {n_interleaves - 1}"
        if self.interleaf.min() > 0 and self.interleaf.max() == n_interleaves:
            rule += " (for a file that counts from 1, pass --first-arm 1)"
        _refuse(self.interleaf >= n_interleaves, rule, self.interleaf)
        return self.interleaf.copy()

    arms = interleaves  # its name in released notebooks

    def _summary(self) -> str:
        degrees, tr_ms = np.degrees(self.flip_angle), self.tr * 1e3
        return (
            f"{len(self)} pulses in {self.duration:.2f} s, flip angle {degrees.min():.0f} to "
            f"{degrees.max():.0f} deg, TR {tr_ms.min():.1f} to {tr_ms.max():.1f} ms"
        ) + (f", inversion delay {self.inversion_delay * 1e3:g} ms" if self.inversion_delay else "")

    def __repr__(self) -> str:
        return f"Sequence({self.name!r}: {self._summary()})"

    def _repr_html_(self) -> str:
        return f"<p><b>{escape(self.name)}</b>: {self._summary()}</p>"


def _refuse(bad: Array, rule: str, values: Array, unit: str = "") -> None:
    if bad.any():
        s = int(np.argmax(bad))
        raise ValueError(f"{rule}: pulse {s + 1} has {values[s]:g}{unit}")


def _per_pulse(name: str, values: ArrayLike, n: int) -> Array:
    if np.iscomplexobj(values):
        raise ValueError(f"{name} must be real, not complex")
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if array.ndim > 1:
        raise ValueError(f"{name} must have one value a pulse, not the shape {array.shape}")
    if array.ndim == 1 and array.size != n:
        raise ValueError(f"unequal lengths: {n} flip angles but {array.size} {name} values")
    array = frozen(np.full(n, array) if array.ndim == 0 else array)
    _refuse(~np.isfinite(array), f"{name} must be finite, not NaN or infinite", array)
    return array


def _interleaves(values: ArrayLike, n: int) -> Array:
    array = _per_pulse("interleaf", values, n)
    bad = (array != np.round(array)) | (array < 0) | (array >= MAX_INTERLEAVES)
    _refuse(bad, f"interleaf must be a whole number from 0 to {MAX_INTERLEAVES - 1}", array)
    return frozen(array, np.int64)
