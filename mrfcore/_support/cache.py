"""A disk cache of slow results, such as a scene's responses. Anything in it can be rebuilt."""

import os
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from platformdirs import user_cache_path

from mrfcore._support.atomic import atomic_path
from mrfcore._support.values import Array, digest

MAX_CACHE_BYTES = 2 * 2**30


def cache_folder() -> Path:
    """MRFCORE_CACHE, or else the user's cache folder."""
    return Path(os.environ.get("MRFCORE_CACHE") or user_cache_path("mrfcore"))


def cached(
    kind: str, version: int, inputs: Iterable[ArrayLike], compute: Callable[[], Array]
) -> Array:
    """`compute()`, from disk if a whole copy is there for the same `inputs` and `version`."""
    key = digest(*inputs)
    path, stamp = cache_folder() / f"{kind}-{key}.npz", f"{version}:{key}"
    # The archive's checksum catches damage. Whatever goes wrong, the cure is to rebuild.
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        stored_stamp, values = (
            np.lib.format.read_array(archive.open(f"{name}.npy")) for name in ("stamp", kind)
        )
        if str(stored_stamp) == stamp:
            return values
    values = compute()
    arrays: dict[str, Any] = {"stamp": stamp, kind: values}
    with suppress(OSError, ValueError):  # a read-only or full disk only costs time
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path, overwrite=True) as temporary:
            np.savez(temporary, **arrays)
        _drop_oldest(path.parent, kind)
    return values


def _drop_oldest(folder: Path, kind: str) -> None:
    total = 0
    for path in sorted(folder.glob(f"{kind}-*.npz"), key=os.path.getmtime, reverse=True):
        total += path.stat().st_size
        if total > MAX_CACHE_BYTES:
            path.unlink()
