"""The package as a user gets it, and the examples in the manual."""

import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from conftest import ROOT, SMALL

import mrfcore

# Runs the command line as if only the core dependencies were installed.
BARE = """
import sys
for name in ("dask", "distributed", "jupyterlab", "IPython", "ipywidgets", "pandas"):
    sys.modules[name] = None
import mrfcore.cli
assert "site" in mrfcore.__file__.split("/"), mrfcore.__file__
sys.exit(mrfcore.cli.main())
"""


def reuse_kernels(site):
    """Save compiling again. A cached kernel is valid for its source file's size and time."""
    for source in site.glob("mrfcore/**/*.py"):
        original = ROOT / source.relative_to(site)
        assert source.read_bytes() == original.read_bytes()
        shutil.copystat(original, source)
        for kernel in original.parent.glob(f"__pycache__/{source.stem}.*.nbc"):
            (source.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(kernel, source.parent / "__pycache__")


def test_the_wheel_works_outside_the_checkout(tmp_path, monkeypatch):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT / "mrfcore", source / "mrfcore", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site/mrfcore/data/NOTICE").exists()
    reuse_kernels(tmp_path / "site")
    metadata = next(tmp_path.glob("site/*/METADATA")).read_text()
    assert not re.search(r"^Requires-Dist: (dask|jupyter)[^;\n]*$", metadata, re.M)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    for arguments in ("design --pulses 48 --evaluations 20 --out a.csv", "evaluate a.csv"):
        command = [sys.executable, "-c", BARE, *arguments.split(), *SMALL]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0 and "48 pulses" in done.stdout, done.stderr
    for arguments in (
        "export standard:96 --out a.seq --matrix 48 --n-interleaves 8",
        "scan a.seq --out raw.h5 --coils 2 --truth truth",
        "maps raw.h5 --seq a.seq --b1 truth/b1.nii.gz --out maps",
    ):
        command = [sys.executable, "-c", BARE, *arguments.split()]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert {"t1.nii.gz", "maps.png"} <= {path.name for path in (tmp_path / "maps").iterdir()}


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S):
        exec(block, namespace)
    assert "cost" in capsys.readouterr().out


def test_every_public_name_is_in_the_manual():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in mrfcore.__all__ if f"`{name}" not in text] == []


def test_pins_hold_only_names_and_versions():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    assert lines and all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
