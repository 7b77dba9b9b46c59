"""Many designs at once on Dask, each stored as soon as it is done."""

import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from mrfcore._support.atomic import PathLike, check_writable
from mrfcore._support.threads import N_THREADS, use_threads
from mrfcore._support.values import check_count
from mrfcore.design.checkpoint import differences
from mrfcore.design.search import Search
from mrfcore.files.schedule.native import read_record, write_sequence
from mrfcore.files.source import naming
from mrfcore.physics.sequence import Sequence

_WORKER_CONFIG = {
    # Dask's own monitoring would take a tenth of each core.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "60s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "2s",
    "distributed.scheduler.work-stealing-interval": "2s",
    # Its default of 64 kB makes every evaluation fetch its arrays afresh from the system.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


def run_ensemble(
    searches: Mapping[str, Search],
    folder: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    command: str | None = None,
    progress: bool = False,
) -> dict[str, Path]:
    """Run those `searches` whose <name>.csv is not in `folder`, and return every name's file.

    They run in `workers` local processes (one a core by default), or on the Dask cluster at the
    address `scheduler`. Only this process writes files. `command` is recorded in each of them.
    `progress` shows a bar.
    """
    if workers is not None:
        check_count("the number of workers", workers)
    paths = {name: Path(folder) / f"{name}.csv" for name in searches}
    missing = [name for name in searches if not _is_stored(name, paths[name], searches[name])]
    if not missing:
        return paths
    Path(folder).mkdir(parents=True, exist_ok=True)
    check_writable(paths[missing[0]])
    try:
        from dask.distributed import as_completed
    except ImportError:
        raise ImportError("ensembles need Dask: install mrfcore with its [cluster] extra") from None

    failures = {}
    with _client(scheduler, min(workers or N_THREADS, len(missing))) as client:
        names = {
            client.submit(_run, searches[name], pure=False, priority=-order): name
            for order, name in enumerate(missing)
        }
        for future in tqdm(as_completed(names), total=len(names), disable=not progress, unit="run"):
            try:
                sequence, record = future.result()
            except Exception as error:  # one failed run must not lose those still going
                failures[names[future]] = error
                continue
            stamp = {"command": command} if command else {}
            write_sequence(sequence, paths[names[future]], record=stamp | record)
    if failures:
        name, cause = next(iter(failures.items()))
        raise RuntimeError(f"{len(failures)} runs failed, first {name}: {cause}") from cause
    return paths


def _is_stored(name: str, path: Path, search: Search) -> bool:
    if not re.fullmatch(r"\w[\w.+-]*", name):
        raise ValueError(f"a run's name must be letters, digits and . _ + -, not {name!r}")
    if not path.exists():
        return False
    with naming(path):
        if changed := differences(read_record(path), search.settings() | {"complete": True}):
            raise ValueError(f"it is from other settings ({changed}): move it, or use a new folder")
    return True


def _run(search: Search) -> tuple[Sequence, dict[str, Any]]:
    start = time.thread_time()
    # A cost of its own, since a cluster's worker may run several threads and outlive the run.
    with use_threads(1):
        design = replace(search, cost=copy(search.cost)).run()
    return design.sequence, {"cpu_seconds": round(time.thread_time() - start, 1)} | design.record()


@contextmanager
def _client(scheduler: str | None, workers: int) -> Iterator[Any]:
    import dask
    from dask.distributed import Client, LocalCluster

    if scheduler is not None:
        with Client(scheduler) as client:
            yield client
        return
    # Dask opens an HTTP port even without a dashboard, so keep that on loopback and out of the way.
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(_WORKER_CONFIG),
        LocalCluster(
            n_workers=workers, scheduler_kwargs={"dashboard": False}, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client
