"""Faults of the disk cache of kernels cost only time."""

import ast
import importlib.util
import re
from pathlib import Path

import numba
import pytest
from conftest import ROOT

SOURCE = """
from mrfcore._support.compiled import compiled

FACTOR = {}

@compiled
def scale(x):
    return FACTOR * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import a kernel afresh and call it. Returns whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run(factor=2):
        path = tmp_path / "module.py"
        path.write_text(SOURCE.format(factor))
        spec = importlib.util.spec_from_file_location("module", path)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        assert module.scale(21) == 21 * factor
        return bool(module.scale.stats.cache_hits)

    return run


def test_a_kernel_is_cached_until_its_file_changes(start):
    assert [start(), start(), start(30), start(30)] == [False, True, False, True]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: bytes(len(content)),
        lambda content: content.replace(b"\x7fELF", b"\x7fELG") + b"!",
        lambda content: content[:700] + bytes(200) + content[900:],
    ],
)
def test_a_damaged_file_is_replaced(start, tmp_path, damage):
    start()
    (path,) = tmp_path.glob("__pycache__/*.nb?")
    path.write_bytes(damage(path.read_bytes()))
    assert [start(), start()] == [False, True]


def test_a_kernel_runs_where_no_folder_can_be_made(start, tmp_path, monkeypatch):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file, which stops even root")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocked))
    assert [start(), start()] == [False, False]


def test_a_full_disk_leaves_nothing_behind(start, tmp_path, monkeypatch):
    def refuse(path, content):
        path.touch()
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert [start(), start()] == [False, False]
    assert [path for path in tmp_path.glob("__pycache__/*") if path.suffix != ".pyc"] == []


def test_no_kernel_uses_numbas_own_cache():
    sources = (ROOT / "mrfcore").rglob("*.py")
    using = [path.name for path in sources if re.search(r"[( ]cache=True", path.read_text())]
    assert using == []


def test_cached_kernels_call_no_kernel_in_another_file():
    """numba would not notice a change there. The cache's name follows simd.py's intrinsics."""
    trees = {path: ast.parse(path.read_text()) for path in (ROOT / "mrfcore").rglob("*.py")}
    kernels = {
        path: [
            node
            for node in tree.body
            if isinstance(node, ast.FunctionDef)
            and any(
                word in ast.unparse(d)
                for d in node.decorator_list
                for word in ("kernel", "njit", "compile")
            )
        ]
        for path, tree in trees.items()
    }
    every = {node.name for nodes in kernels.values() for node in nodes}
    assert len(every) > 20
    for nodes in kernels.values():
        calls = [c.func for node in nodes for c in ast.walk(node) if isinstance(c, ast.Call)]
        called = {ast.unparse(function).split(".")[-1] for function in calls}
        assert called & every <= {node.name for node in nodes}
