"""One decorator for every numba kernel, with a disk cache whose faults only cost time.

With numba's own `cache=True`, a damaged file crashes every later run, and a module cannot even be
imported where no folder is writable.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from numba.core import caching, serialize


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit`, cached and releasing the GIL. Use it bare, or with further options of `njit`.

    The cache follows only the function's own file, so a kernel must not call one in another file.
    """
    if function is None:
        return partial(compiled, **options)
    options.setdefault("nogil", True)
    dispatcher: Any = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # nowhere to write, so compile in every run
        dispatcher._cache = _Cache(function)
    return dispatcher


class _Cache(caching.FunctionCache):
    """numba's cache in its usual folder, but on checked files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # A kernel freezes the numbers that it reads, and some are imported from other files.
        numbers = [
            (k, v) for k, v in function.__globals__.items() if k.isupper() and isinstance(v, Number)
        ]
        stamp = numba.__version__, self._impl.locator.get_source_stamp(), numbers
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base, repr(stamp))

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):  # whatever went wrong, the cure is to compile again
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):  # a full or read-only disk
            super().save_overload(*arguments)


class _Files:
    """One file a signature, led by a checksum: damaged machine code would load, and then crash."""

    def __init__(self, folder: Path, name: str, stamp: str) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, payload = content[:32], content[32:]
        return pickle.loads(payload) if checksum == self._checksum(key, payload) else None

    def save(self, key: Any, data: Any) -> None:
        payload, temporary = serialize.dumps(data), self._folder / f"{uuid4().hex}.tmp"
        try:
            temporary.write_bytes(self._checksum(key, payload) + payload)
            temporary.replace(self._path(key))
        finally:
            temporary.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        signature_and_processor = hashlib.sha256(repr(key[:2]).encode()).hexdigest()[:12]
        return self._folder / f"{self._name}.{signature_and_processor}.nbc"

    def _checksum(self, key: Any, payload: bytes) -> bytes:
        return hashlib.sha256(f"{self._stamp}{key}".encode() + payload).digest()
