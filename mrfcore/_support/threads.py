"""All cores for one evaluation, with the same result on any number of them.

Work is cut into items that do not depend on the number of threads, and results come back in order,
so every sum keeps its order. The caller works through the items too, and helpers join it as they
wake. Nothing spins: on a busy machine the caller just does more of the items itself.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import numba
import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that `one_thread` finds it)
from threadpoolctl import ThreadpoolController

from mrfcore._support.values import check_count

N_THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
Item = TypeVar("Item")
Result = TypeVar("Result")

_n_threads = ContextVar("n_threads", default=N_THREADS)


@contextmanager
def use_threads(n: int) -> Iterator[None]:
    """Within the block, `parallel_map` uses `n` threads when called from this thread.

    The default is one a core, or the environment's NUMBA_NUM_THREADS.
    """
    check_count("the number of threads", n)
    token = _n_threads.set(n)
    try:
        yield
    finally:
        _n_threads.reset(token)


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`[function(item) for item in items]` on all cores, for work that releases the GIL.

    Items start in order, so put the longest first. Calls may nest, and come from several threads.
    """
    waiting = deque(enumerate(items))
    count = len(waiting)
    n_helpers = min(_n_threads.get(), count) - 1
    if n_helpers < 1:
        return [function(item) for _, item in waiting]
    results: list[Any] = [None] * count
    errors: dict[int, BaseException] = {}
    finished: SimpleQueue[None] = SimpleQueue()

    def work() -> None:
        while True:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            try:
                if not errors:
                    results[index] = function(item)
            except BaseException as error:
                errors[index] = error
            finished.put(None)

    _shared.call_helpers(work, n_helpers)
    try:
        work()
        for _ in range(count):
            finished.get()
    finally:
        waiting.clear()  # after Ctrl-C, the helpers start nothing more
    if errors:
        raise errors[min(errors)]
    return results


class Once(Generic[Result]):
    """A value that the first thread to ask for it computes, and that all then share."""

    def __init__(self, compute: Callable[[], Result]) -> None:
        self._compute, self._lock = compute, threading.Lock()
        self._value: list[Result] = []

    def __call__(self) -> Result:
        with self._lock:
            if not self._value:
                self._value.append(self._compute())
        return self._value[0]


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS on one thread: quicker on small matrices, and the same on any number of cores.

    The setting is the whole process's, so it lasts until the last thread has left its block.
    """
    shared = _shared
    with shared.lock:
        if not shared.blas_users:
            shared.blas_threads = [library.num_threads for library in _blas()]
            _set_blas_threads([1] * len(_blas()))
        shared.blas_users += 1
    try:
        yield
    finally:
        with shared.lock:
            shared.blas_users -= 1
            if not shared.blas_users:
                _set_blas_threads(shared.blas_threads)


def _set_blas_threads(counts: list[int]) -> None:
    """Set each library's number of threads, whichever thread calls.

    Recent threadpoolctl makes the first thread that sets OpenBLAS's number its owner, and silently
    ignores all others. A block may start in one thread and end in another, so none may own it.
    """
    for library, n in zip(_blas(), counts, strict=True):
        disown = getattr(library, "clear_controlling_thread", lambda force: None)
        disown(force=True)
        library.set_num_threads(n)
        disown(force=False)


@cache
def _blas() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _Shared:
    """What the threads of one process share."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.blas_users = 0
        self.blas_threads: list[int] = []  # as they were before
        self._jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._n_helpers = 0

    def call_helpers(self, work: Callable[[], None], n: int) -> None:
        with self.lock:
            while self._n_helpers < n:
                try:
                    threading.Thread(target=self._serve, name="mrfcore", daemon=True).start()
                except RuntimeError:  # the system allows no more threads
                    n = self._n_helpers
                else:
                    self._n_helpers += 1
        for _ in range(n):
            self._jobs.put(partial(copy_context().run, work))

    def _serve(self) -> None:
        while True:
            self._jobs.get()()


def _start_afresh() -> None:
    """A forked child has none of its parent's threads, and may have a lock that one held."""
    global _shared
    _shared = _Shared()


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
