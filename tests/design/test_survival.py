"""Processes are really interrupted and killed here."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from conftest import SMALL

from mrfcore import Cost, Search, Space, read_record, read_sequence, run_ensemble
from mrfcore.design.checkpoint import Journal

# Dask leaves sockets and its own deprecations behind; neither is ours to fix.
dask_warnings = pytest.mark.filterwarnings(
    "ignore::ResourceWarning",
    "ignore::DeprecationWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)


def wait_for(condition):
    for _ in range(12_000):
        if result := condition():
            return result
        time.sleep(0.01)
    pytest.fail("waited two minutes in vain")


def design(optimizer, evaluations):
    flags = ["--optimizer", optimizer, "--evaluations", str(evaluations), "--pulses", "96"]
    return ["design", *flags, *SMALL, "--quiet", "--out"]


def recorded(checkpoint):
    """How many evaluations a checkpoint holds, by the format in the manual."""
    records, count = checkpoint.read_bytes().partition(b"\n")[2], 0
    while len(records) >= 8:
        kind, size = divmod(int.from_bytes(records[4:8], "little"), 2**30)
        records, count = records[12 + 8 * size :], count + (kind == 0)
    return count


def stopped(arguments, how, after, threads="2"):
    """Start a design, and signal it once its checkpoint holds so many evaluations."""
    checkpoint = Path(arguments[-1] + ".checkpoint")
    command, environment = [sys.executable, "-m", "mrfcore", *arguments], os.environ.copy()
    environment |= dict.fromkeys(["NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"], threads)
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: checkpoint.exists() and recorded(checkpoint) > after)
        process.send_signal(how)
        return process.communicate()[1], process.returncode


def result(path):
    return [
        line for line in Path(path).read_text().splitlines() if not line.startswith("# command")
    ]


@pytest.mark.parametrize(
    ("optimizer", "evaluations", "after"),
    [("anisa", 600, 150), ("cmaes", 600, 150), ("gradient", 200, 38)],
)
def test_a_killed_design_resumes_to_the_same_result(
    cli, monkeypatch, optimizer, evaluations, after
):
    arguments = design(optimizer, evaluations)
    cli(*arguments, "whole.csv")
    assert stopped([*arguments, "a.csv"], signal.SIGKILL, after, "1")[1] == -signal.SIGKILL
    assert not Path("a.csv").exists()
    with open("a.csv.checkpoint", "ab") as file:
        file.write(b"half a rec")
    assert "other settings (seed)" in cli(*arguments, "a.csv", "--seed", 1, fails=True)
    assert "other settings (t2)" in cli(*arguments, "a.csv", "--w-t2", 1, fails=True)

    computed, recall = [], Journal.recall
    monkeypatch.setattr(
        Journal, "recall", lambda j, x, f: recall(j, x, lambda x: computed.append(x) or f(x))
    )
    cli(*arguments, "a.csv")
    assert result("a.csv") == result("whole.csv")
    assert 0 < len(computed) < evaluations - 30
    assert not Path("a.csv.checkpoint").exists()


def test_ctrl_c_keeps_the_best_so_far(cli):
    arguments = design("anisa", 1000)
    message, status = stopped([*arguments, "a.csv"], signal.SIGINT, 150)
    assert status == 130 and "best so far" in message and "Traceback" not in message
    record = read_record("a.csv")
    assert not record["complete"] and 100 < record["evaluations_used"] < 1000
    assert (
        len(read_sequence("a.csv")) == 96 and record["exact_cost"] < record["milestones"][0]["best"]
    )
    for name in ("a.csv", "whole.csv"):
        cli(*arguments, name)
    assert result("a.csv") == result("whole.csv")


def test_checkpoints_that_cannot_be_used_are_left_alone(tmp_path):
    path = tmp_path / "a.checkpoint"
    journal = Journal(path, {"seed": 1})
    journal.recall(np.zeros(2), lambda x: np.array([5.0]))
    journal.close()
    before = path.read_bytes()
    with pytest.raises(ValueError, match="other settings"):
        Journal(path, {"seed": 2})
    assert path.read_bytes() == before
    path.write_text("somebody's notes")
    with pytest.raises(ValueError, match="not a checkpoint"):
        Journal(path, {"seed": 1})
    assert path.read_text() == "somebody's notes"


@pytest.fixture(scope="module")
def searches(small):
    return {f"run{i}": Search(Cost(small), Space(96), evaluations=400, seed=i) for i in range(4)}


@pytest.fixture(scope="module")
def expected(searches):
    """Run here, which also warms the threads that a forked worker would trip over."""
    return {name: search.run().cost for name, search in searches.items()}


def costs(paths):
    return {name: read_record(path)["exact_cost"] for name, path in paths.items()}


@dask_warnings
def test_a_rerun_does_only_what_is_missing(searches, expected, tmp_path):
    paths = run_ensemble(searches, tmp_path, workers=2)
    assert costs(paths) == expected
    paths["run1"].unlink()
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert costs(run_ensemble(searches, tmp_path, workers=1)) == expected
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}
    with pytest.raises(ValueError, match=r"other settings \(seed\)"):
        run_ensemble({"run0": searches["run1"]}, tmp_path)
    with pytest.raises(ValueError, match="name must be"):
        run_ensemble({"../run": searches["run1"]}, tmp_path)


@dask_warnings
def test_a_cluster_survives_a_killed_worker(searches, expected, tmp_path):
    from dask.distributed import Client

    def start(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        return subprocess.Popen(
            [*command, "--scheduler-file", "address"], cwd=tmp_path, stderr=subprocess.DEVNULL
        )

    processes = [start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0")]
    processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with (
            Client(scheduler_file=tmp_path / "address", set_as_default=False) as client,
            ThreadPoolExecutor() as pool,
        ):
            client.wait_for_workers(2, timeout=120)
            folder = tmp_path / "runs"
            running = pool.submit(
                run_ensemble, searches, folder, scheduler=client.scheduler.address
            )
            wait_for(lambda: list(folder.glob("run*.csv")))
            assert not running.done()  # so each run is stored as it finishes
            busy = wait_for(
                lambda: [worker for worker, tasks in client.processing().items() if tasks]
            )
            os.kill(client.run(os.getpid)[busy[0]], signal.SIGKILL)
            assert costs(running.result(240)) == expected
            assert client.scheduler_info()["n_workers"] == 1
    finally:
        for process in processes:
            process.kill()
            process.wait()


@dask_warnings
def test_a_local_ensemble_survives_a_killed_worker(searches, expected, tmp_path):
    killed = []

    def kill():
        wait_for(lambda: list(tmp_path.glob("run*.csv")))
        workers = [p for p in psutil.Process().children() if "spawn_main" in " ".join(p.cmdline())]
        workers[0].kill()
        killed.append(workers[0])

    killer = threading.Thread(target=kill)
    killer.start()
    assert costs(run_ensemble(searches, tmp_path, workers=1)) == expected
    killer.join()
    assert killed
