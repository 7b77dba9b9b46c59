"""The table of faults fits today's code, and the script that tries them can itself fail."""

import re

import pytest
from conftest import ROOT

from scripts import mutate


def test_every_fault_still_applies_and_names_tests_that_exist():
    faults = mutate.read_faults()
    assert faults
    for fault in faults:
        assert fault.source(ROOT) != (ROOT / "mrfcore" / fault.file).read_text("utf-8")
        assert fault.tests, fault.name
        for test in fault.tests:
            file, _, name = test.split("[")[0].partition("::")
            text = (ROOT / "tests" / file).read_text("utf-8")
            assert re.search(rf"^def {name or 'test_.*'}\(", text, re.M), test


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A project whose one test checks only one of its two values."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    for folder in mutate.COPIED:
        (tmp_path / folder).mkdir()
    (tmp_path / "pyproject.toml").touch()
    (tmp_path / "mrfcore/__init__.py").write_text("A = 1\nB = 2\n")
    (tmp_path / "tests/test_a.py").write_text("import mrfcore\ndef test_a(): assert mrfcore.A == 1")
    return tmp_path


def fault(old, new):
    return mutate.Fault(new, "__init__.py", old, new, ("test_a.py",))


def test_only_the_untested_fault_survives_and_the_source_is_untouched(toy):
    assert mutate.survivors([fault("A = 1", "A = 3"), fault("B = 2", "B = 3")], toy) == ["B = 3"]
    assert (toy / "mrfcore/__init__.py").read_text() == "A = 1\nB = 2\n"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("C = 1", "C = 2", "0 times"),
        (" = ", " = -", "2 times"),
        ("A = 1", "A = (", "no longer applies"),
        ("A = 1", "A = C", "could not run"),
    ],
)
def test_a_stale_fault_does_not_count_as_caught(toy, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        mutate.survivors([fault(old, new)], toy)


def test_a_test_that_always_fails_catches_nothing(toy):
    (toy / "mrfcore/__init__.py").write_text("A = 0\nB = 2\n")
    with pytest.raises(ValueError, match="without any fault"):
        mutate.survivors([fault("B = 2", "B = 3")], toy)
