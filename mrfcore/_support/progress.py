"""Telling the user which step is running."""

from collections.abc import Callable
from functools import partial

Report = Callable[[str], None]


def reporter(progress: bool) -> Report:
    """A function that prints the name of a step as it starts, or else does nothing."""
    return partial(print, flush=True) if progress else lambda step: None
