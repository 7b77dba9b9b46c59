"""Ctrl-C that no library can swallow, and that waits for a step which must not be cut short."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_RETRY_SECONDS = 0.05


class _Handler:
    """Python's own handler of SIGINT, which also remembers that it was called."""

    called = False

    def __call__(self, *_: Any) -> None:
        self.called = True
        raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    """After a Ctrl-C the block ends in KeyboardInterrupt, whatever a library made of it.

    Python prints and drops an exception in a destructor or in a callback from C. Such a Ctrl-C is
    delivered again. A program that has its own handler of SIGINT keeps it.
    """
    if _current_handler() is not signal.default_int_handler:
        yield
        return
    handler, hooks = _Handler(), (sys.unraisablehook, sys.excepthook)
    retries: list[threading.Timer] = []

    def dropped(report: Any) -> None:
        if not handler.called:
            hooks[0](report)
        elif isinstance(report.exc_value, KeyboardInterrupt):
            retries.append(retry := threading.Timer(_RETRY_SECONDS, _thread.interrupt_main))
            retry.start()

    def printed(*exception: Any) -> None:  # Cython prints an exception before it drops it
        if not handler.called:
            hooks[1](*exception)

    try:
        sys.unraisablehook, sys.excepthook = dropped, printed
        signal.signal(signal.SIGINT, handler)
        yield
    except Exception:
        if not handler.called:
            raise
    finally:
        signal.signal(signal.SIGINT, lambda *_: setattr(handler, "called", True))
        for retry in retries:
            retry.cancel()
            retry.join()
        sys.unraisablehook, sys.excepthook = hooks
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if handler.called:
        raise KeyboardInterrupt


def check_interrupt() -> None:
    """Inside `interruptible`, raise KeyboardInterrupt if a library has swallowed one."""
    if isinstance(handler := _current_handler(), _Handler) and handler.called:
        raise KeyboardInterrupt


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A Ctrl-C during the block takes effect at its end."""
    if not callable(previous := _current_handler()):
        yield
        return
    held: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if held:
            previous(*held[0])


def _current_handler() -> Any:
    """None in any thread but the main one, which alone receives signals."""
    main = threading.current_thread() is threading.main_thread()
    return signal.getsignal(signal.SIGINT) if main else None
