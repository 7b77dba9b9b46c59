"""What version 0.1.0 offered, as listed in released/surface.json, still works."""

import argparse
import ast
import inspect
import json
import re
from functools import reduce
from importlib import import_module

import papermill
import pytest
from conftest import ROOT

import mrfcore
from mrfcore.problem import CostSettings, SearchSettings, from_values

SURFACE = json.loads((ROOT / "tests/released/surface.json").read_text())


def test_names_and_arguments():
    for name, released in SURFACE["signatures"].items():
        found = reduce(getattr, name.split("."), mrfcore)
        if released is None:
            continue
        signature, words = inspect.signature(found), released.split()
        placed = [word for word in words if not word.startswith("*")]
        assert list(signature.parameters)[: len(placed)] == placed, name
        assert all(signature.parameters[w].kind.name != "KEYWORD_ONLY" for w in placed), name
        signature.bind_partial(**{word[1:]: 0 for word in words if word.startswith("*")})
        added = [
            p for key, p in signature.parameters.items() if key not in released and key[0] != "_"
        ]
        assert all(p.default is not p.empty for p in added), name


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags(command):
    parser = argparse.ArgumentParser()
    import_module(f"mrfcore.cli.{command}").add_arguments(parser)
    assert set(SURFACE["flags"][command].split()) <= set(
        re.findall(r"--[\w-]+", parser.format_help())
    )


def test_make_targets_and_notebook_parameters():
    targets = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.M)
    assert set(SURFACE["targets"].split()) <= set(targets)
    for name, released in SURFACE["parameters"].items():
        assert set(released.split()) <= set(papermill.inspect_notebook(ROOT / "notebooks" / name))


def test_what_the_released_notebooks_import():
    namespace = {}
    exec("\n".join(SURFACE["imports"]), namespace)
    for name in SURFACE["workbook"].split():
        module, attribute = name.split(".")
        assert hasattr(namespace[module], attribute), name


def test_a_released_design_notebook_lacks_the_new_settings():
    names = SURFACE["parameters"]["10_design_your_own.ipynb"].split()
    values = {
        k: v for k, v in (vars(CostSettings()) | vars(SearchSettings())).items() if k in names
    }
    values |= {"optimizer": "anisa", "interleaf_step": 1, "sigma": 0.19556, "combine": "mean"}
    search = from_values(SearchSettings, values).search(from_values(CostSettings, values).cost())
    assert search.settings() == mrfcore.Search().settings()


ROOMS = {
    "physics": set(),
    "optimizers": set(),
    "fast": {"physics"},
    "scanner": {"physics", "fast"},
    "cost": {"physics", "fast", "scanner", "files.cache"},
}


@pytest.mark.parametrize("room", ROOMS)
def test_imports_flow_one_way(room):
    shared = {"values", "limits", "compiled", "chebyshev"}
    allowed = tuple(f"mrfcore.{name}" for name in {room} | shared | ROOMS[room])
    for path in (ROOT / "mrfcore" / room).rglob("*.py"):
        nodes = [n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)]
        modules = [node.module for node in nodes if node.module.startswith("mrfcore")]
        assert all(module.startswith(allowed) for module in modules), path
        if room == "cost" and path.parent.name != "played":
            assert not any("scanner" in module or "played" in module for module in modules), path
