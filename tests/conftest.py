import os
import signal
from pathlib import Path

import numpy as np
import pytest

import mrfcore
from mrfcore.cli import main
from mrfcore.workbook import sources

ROOT = Path(__file__).resolve().parents[1]
# Flags for a phantom small enough to design on in a second or two.
SMALL = ["--matrix", "48", "--n-interleaves", "8"]
pytest_plugins = ["quick"]
# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _cache_folder(tmp_path_factory):
    """Keep the tests out of the user's own cache. Parallel workers share theirs."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("MRFCORE_CACHE", str(shared / "cache"))


@pytest.fixture(scope="session")
def fast():
    return mrfcore.Cost()


@pytest.fixture(scope="session")
def exact():
    return mrfcore.Cost(method="exact")


@pytest.fixture(scope="session")
def small():
    return mrfcore.Scene(matrix=48, trajectory=mrfcore.spiral(48, 8))


@pytest.fixture(scope="session")
def authors():
    if sources.published_folder() is None:
        pytest.skip("needs the authors' files: run `make published`, or set MRFCORE_PUBLISHED")
    return {letter: sources.published(letter) for letter in sources.LETTERS}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def rough(rng):
    """A sequence in which everything varies from pulse to pulse."""
    n = 96
    return mrfcore.Sequence(
        rng.uniform(0.1, 1.2, n),
        rng.uniform(0.011, 0.03, n),
        rng.uniform(0.0022, 0.003, n),
        rng.uniform(-np.pi, np.pi, n),
        rng.integers(0, 8, n),
    )


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder. Returns its output, or if it `fails`, the error.

    Afterwards `cli.err` is what it wrote to standard error, such as warnings.
    """
    monkeypatch.chdir(tmp_path)

    def run(*arguments, fails=False):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        run.err = err
        assert status == (2 if fails else 0), err
        if fails:
            assert err.count("\n") == 1 and not out
        return err if fails else out

    return run


def assert_same_sequence(a, b):
    for key in ("flip_angle", "tr", "te", "rf_phase"):
        np.testing.assert_allclose(getattr(a, key), getattr(b, key), rtol=1e-9, atol=1e-11)
    np.testing.assert_array_equal(a.interleaves(48), b.interleaves(48))
