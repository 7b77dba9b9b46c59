"""Telling the user which step is running, and keeping what they were warned of."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

Report = Callable[[str], None]


def reporter(progress: bool) -> Report:
    """A function that prints the name of a step as it starts, or else does nothing."""
    return partial(print, flush=True) if progress else lambda step: None


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """When the block ends, the list holds each of its UserWarnings. They are issued only then."""
    texts: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield texts
    finally:
        for found in {str(found.message): found for found in caught}.values():
            if issubclass(found.category, UserWarning):
                texts.append(str(found.message))
            warnings.warn(found.message, stacklevel=4)
