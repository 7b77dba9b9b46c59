"""Array types, and the fields and checks that the frozen value classes share."""

import hashlib
import json
import math
from dataclasses import field
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]


def frozen(values: ArrayLike, dtype: DTypeLike = np.float64) -> Array:
    """A read-only, contiguous copy."""
    array = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def digest(*arrays: ArrayLike) -> str:
    """A short fingerprint of the shapes and values."""
    sha = hashlib.sha256()
    for values in arrays:
        array = np.ascontiguousarray(values) + 0  # adding zero turns -0.0 into 0.0
        sha.update(f"{array.shape}{array.dtype.str}".encode() + array.tobytes())
    return sha.hexdigest()[:16]


def json_ready(value: Any) -> Any:
    """A copy in JSON's own types: no tuples, and no NumPy numbers or arrays."""
    return json.loads(json.dumps(value, default=lambda item: item.tolist()))


def setting(default: Any, text: str, kind: Any = None, *, bounds: tuple | None = None) -> Any:
    """A dataclass field that is also a flag: its help `text`, the `kind` of its value if the
    default does not show it, and any `bounds` that its class checks.
    """
    metadata = {"help": text, "type": kind or type(default), "bounds": bounds}
    return field(default=default, metadata=metadata)


def check_number(name: str, value: Any, minimum: float = -math.inf, *, above: bool = False) -> None:
    """Require a finite number of at least `minimum`, or strictly `above` it."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if float(value) < minimum or (above and value == minimum):
        bound = "above" if above else "at least"
        raise ValueError(f"{name} must be {bound} {minimum:g}, not {float(value):g}")


def check_count(name: str, value: Any, minimum: int = 1) -> None:
    """Require a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")


def check_choice(name: str, value: Any, choices: Any) -> None:
    """Require one of `choices`."""
    if value not in list(choices):
        raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(map(str, choices))}")
