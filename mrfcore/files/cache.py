"""A disk cache of each scene's responses. Anything in it can be rebuilt."""

import os
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from mrfcore.files.atomic import atomic_path
from mrfcore.physics.scene import Scene, compute_responses
from mrfcore.values import Array, digest

CACHE_VERSION = 1  # raise it when compute_responses changes its result
MAX_CACHE_BYTES = 2 * 2**30


def cache_folder() -> Path:
    """MRFCORE_CACHE, or else the user's cache folder."""
    return Path(os.environ.get("MRFCORE_CACHE") or user_cache_path("mrfcore"))


def cached_responses(scene: Scene) -> Array:
    """`compute_responses(scene)`, from disk if a whole and current copy is there."""
    key = digest(
        scene.labels,
        scene.trajectory.k,
        scene.trajectory.area,
        scene.phase,
        [tissue.m0 for tissue in scene.tissues],
    )
    path = cache_folder() / f"responses-{key}.npz"
    stamp = f"{CACHE_VERSION}:{key}"
    # The archive's checksum catches damage. Whatever goes wrong, the cure is to rebuild.
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        stored_stamp, responses = (
            np.lib.format.read_array(archive.open(f"{name}.npy")) for name in ("stamp", "responses")
        )
        if str(stored_stamp) == stamp:
            return responses
    responses = compute_responses(scene)
    with suppress(OSError, ValueError):  # a read-only or full disk only costs time
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path, overwrite=True) as temporary:
            np.savez(temporary, stamp=stamp, responses=responses)
        _drop_oldest(path.parent)
    return responses


def _drop_oldest(folder: Path) -> None:
    total = 0
    for path in sorted(folder.glob("responses-*.npz"), key=os.path.getmtime, reverse=True):
        total += path.stat().st_size
        if total > MAX_CACHE_BYTES:
            path.unlink()
