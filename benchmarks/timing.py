"""Wall-clock timing."""

import time
from collections.abc import Callable
from typing import Any


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that one call takes, and its result."""
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def seconds(function: Callable[[], Any], repeats: int = 1) -> list[float]:
    return [timed(function)[0] for _ in range(repeats)]
