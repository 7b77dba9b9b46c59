"""Timing, by the wall clock unless stated."""

import time
from collections.abc import Callable
from typing import Any

Clock = Callable[[], float]


def timed(function: Callable[[], Any], clock: Clock = time.perf_counter) -> tuple[float, Any]:
    """The seconds that one call takes, and its result."""
    started = clock()
    result = function()
    return clock() - started, result


def seconds(
    function: Callable[[], Any], repeats: int = 1, clock: Clock = time.perf_counter
) -> list[float]:
    return [timed(function, clock)[0] for _ in range(repeats)]
