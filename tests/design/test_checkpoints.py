"""A search goes on from its best point where its checkpoint does not replay."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, SMALL

from mrfcore import Cost, Search, Space, read_record
from mrfcore.design.checkpoint import read_header
from mrfcore.design.task import Task


def stop_at(count):
    return lambda done, best: done >= count


@pytest.fixture
def other_arithmetic(monkeypatch):
    """Call it, and every later search draws other numbers, as if on another processor."""
    default_rng, calls = np.random.default_rng, []

    def change():
        calls.append(None)
        monkeypatch.setattr(
            np.random, "default_rng", lambda seed: default_rng([len(calls), *np.ravel(seed)])
        )

    return change


@pytest.mark.parametrize("optimizer", ["anisa", "ssmc", "lbfgsb", "cmaes", "gradient"])
def test_a_search_that_does_not_replay_goes_on(optimizer, small, tmp_path, other_arithmetic):
    space = Space(48, None if optimizer == "gradient" else 4)
    search, out = Search(Cost(small), space, optimizer, 150), tmp_path / "a.csv"
    first = search.run(out, watch=stop_at(60))
    assert not first.complete and len(first.history) == 60
    other_arithmetic()
    with pytest.warns(UserWarning, match="goes on from its best point .* after 60 evaluations"):
        second = search.run(out, watch=stop_at(100))
    np.testing.assert_array_equal(second.history[:60], first.history)
    assert second.history[60:].min() < 1.1 * first.history.min()
    last = search.run(out)  # under the same arithmetic, which needs no note
    np.testing.assert_array_equal(last.history[:100], second.history)
    assert last.complete and len(last.history) == 150
    assert not Path(f"{out}.checkpoint").exists()


def test_the_best_point_outlives_two_moves(small, tmp_path, other_arithmetic):
    search, out = Search(Cost(small), Space(48, 4), "anisa", 100), tmp_path / "a.csv"
    first = search.run(out, watch=stop_at(80))
    for count in (85, 90):
        other_arithmetic()
        with pytest.warns(UserWarning, match="does not replay"):
            later = search.run(out, watch=stop_at(count))
        assert len(later.history) == count and later.history.min() <= first.history.min()
    assert Cost(small)(later.sequence) == pytest.approx(later.history.min())


@pytest.mark.parametrize(
    ("name", "flags"),
    [("default", ["--noise-model", "physical"]), ("ssmc", ["--optimizer", "ssmc"])],
)
def test_a_released_checkpoint_resumes_by_its_own_command(name, flags, cli, monkeypatch):
    """The files are of format 1, from these commands, stopped after 60 evaluations."""
    shutil.copy(ROOT / f"tests/released/{name}.format1", "a.csv.checkpoint")
    assert read_header(Path("a.csv.checkpoint"))["mrfcore_checkpoint"] == 1
    computed, value = [], Task.value
    monkeypatch.setattr(Task, "value", lambda task, x: computed.append(x) or value(task, x))
    cli("design", *flags, "--pulses", 48, "--evaluations", 100, *SMALL, "--out", "a.csv")
    record = read_record("a.csv")
    assert record["optimizer"] == {"default": "anisa"}.get(name, name) and record["complete"]
    assert record["cost"]["weights"]["sigma"] == 0.19556
    # Another processor's exp may round otherwise, and then the search must say that it moved on.
    assert len(computed) == 40 or "goes on from its best point" in cli.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--evaluations 1000000000", "too many evaluations"),
        ("--optimizer gradient --pulses 100000", "evaluations x pulses"),
        ("--optimizer cmaes --knots 0 --pulses 50000", "variables for cmaes"),
        ("--model scanner --pulses 20000", "pulses for the scanner's cost"),
    ],
)
def test_a_search_past_the_limits_is_refused_at_once(flags, cause, cli):
    assert cause in cli("design", *flags.split(), *SMALL, "--out", "a.csv", fails=True)
    assert not list(Path().iterdir())
