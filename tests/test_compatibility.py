"""What each release offered, as listed in released/VERSION.json, still works."""

import argparse
import inspect
import json
import re
from functools import reduce
from importlib import import_module

import papermill
import pytest
from conftest import ROOT

import mrfcore
from mrfcore._moved import MOVED
from mrfcore.problem import CostSettings, SearchSettings, from_values

RELEASED = ROOT / "tests/released"
SURFACES = {path.stem: json.loads(path.read_text()) for path in sorted(RELEASED.glob("*.json"))}
each_release = pytest.mark.parametrize("version", SURFACES)


def assert_takes(function, released, name):
    """`released` names its arguments, with * before those that go by keyword only."""
    if released is None:
        return
    signature, words = inspect.signature(function), released.split()
    placed = [word for word in words if not word.startswith("*")]
    assert list(signature.parameters)[: len(placed)] == placed, name
    assert all(signature.parameters[w].kind.name != "KEYWORD_ONLY" for w in placed), name
    signature.bind_partial(**{word[1:]: 0 for word in words if word.startswith("*")})
    known = {word.lstrip("*") for word in words}
    added = [p for key, p in signature.parameters.items() if key not in known and key[0] != "_"]
    assert all(p.default is not p.empty or "VAR" in p.kind.name for p in added), name


@each_release
def test_names_and_arguments(version):
    for name, released in SURFACES[version]["signatures"].items():
        assert name.split(".")[0] in mrfcore.__all__
        assert_takes(reduce(getattr, name.split("."), mrfcore), released, name)


@pytest.mark.parametrize("released", ["a b *c", "b a", "a", "a b *d"])
def test_the_check_finds_a_changed_signature(released):
    def function(a, b, *, c=0):
        pass

    if released == "a b *c":
        assert_takes(function, released, "function")
    else:
        with pytest.raises((AssertionError, TypeError)):
            assert_takes(function, released, "function")


@pytest.mark.parametrize(
    ("version", "command"), [(v, c) for v, surface in SURFACES.items() for c in surface["flags"]]
)
def test_flags(version, command):
    parser = argparse.ArgumentParser()
    import_module(f"mrfcore.cli.{command}").add_arguments(parser)
    offered = set(re.findall(r"--[\w-]+", parser.format_help()))
    assert set(SURFACES[version]["flags"][command].split()) <= offered


@each_release
def test_make_targets_and_notebook_parameters(version):
    targets = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.M)
    assert set(SURFACES[version]["targets"].split()) <= set(targets)
    for name, released in SURFACES[version]["parameters"].items():
        assert set(released.split()) <= set(papermill.inspect_notebook(ROOT / "notebooks" / name))


@each_release
def test_what_the_released_notebooks_use(version):
    surface, namespace = SURFACES[version], {"mrfcore": mrfcore, "saved": RELEASED / version}
    exec("\n".join(surface["imports"]), namespace)
    for name, released in surface["used"].items():
        assert_takes(eval(name, namespace), released, name)
    for expression, attributes in surface.get("objects", {}).items():
        assert set(attributes.split()) <= set(dir(eval(expression, namespace))), expression


def test_a_moved_module_is_the_module_itself_and_a_release_imports_it():
    imports = [line.split(maxsplit=3) for found in SURFACES.values() for line in found["imports"]]
    imported = {name for _, module, _, item in imports for name in (module, f"{module}.{item}")}
    assert set(MOVED) <= imported
    assert all(import_module(old) is import_module(new) for old, new in MOVED.items())


def test_the_tables_of_the_workbook_keep_the_labels_that_released_notebooks_look_up():
    from mrfcore.workbook import contests, played

    held = contests.hold(mrfcore.Cost(), "l")
    assert list(held) == ["published", "entry", "robust"] and held.index.names[0] == "contest"
    table = played.stored()
    assert {"head", "played"} <= set(table) and "subspace" in set(table.reconstruction)


@each_release
def test_a_released_design_notebook_lacks_the_new_settings(version):
    names = SURFACES[version]["parameters"]["10_design_your_own.ipynb"].split()
    values = {
        k: v for k, v in (vars(CostSettings()) | vars(SearchSettings())).items() if k in names
    }
    values |= {"optimizer": "anisa", "interleaf_step": 1, "sigma": 0.19556, "combine": "mean"}
    search = from_values(SearchSettings, values).search(from_values(CostSettings, values).cost())
    assert search.settings() == mrfcore.Search().settings()
