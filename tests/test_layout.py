"""The core stays small and apart from the scanner extension, as docs/development.md says."""

import ast
import re
import subprocess
import sys

import pytest
from conftest import ROOT, SMALL

PACKAGE = ROOT / "mrfcore"
# What each folder may import. It may also import whatever those may, and `_support`.
USES = {
    "_support": [],
    "physics": [],
    "optimizers": [],
    "fast": ["physics"],
    "files": ["physics"],
    "cost": ["fast"],
    "design": ["cost", "files", "optimizers"],
    "scanner/images": ["scanner/raw"],
    "scanner/pulseq": ["files"],
    "scanner/bloch": ["scanner/pulseq"],
    "scanner/gradients": ["scanner/pulseq"],
    "scanner/raw": ["scanner/pulseq"],
    "scanner/phantom": ["scanner/bloch", "scanner/gradients", "scanner/raw", "scanner/images"],
    "scanner/recon": ["scanner/bloch", "scanner/gradients", "scanner/raw", "scanner/images"],
    "scanner/vials": ["scanner/recon"],
    "scanner/design": ["scanner/phantom", "scanner/recon", "design"],
}
EDGES = {"cli", "problem", "workbook"}
# These read or simulate a Pulseq file, and import the extension only when they are given one.
ON_DEMAND = {"files/schedule/reading.py", "files/schedule/dictionary.py"}

PAPER_ONLY = """
import sys
import mrfcore
from mrfcore.cli import main

def check():
    loaded = [name for name in sys.modules if name.startswith(("mrfcore.scanner", "pypulseq"))]
    assert not loaded, loaded

check()
cost = mrfcore.Cost(mrfcore.Scene(matrix=48, trajectory=mrfcore.spiral(48, 8)))
mrfcore.Search(cost, mrfcore.Space(48), evaluations=5).run("a.csv")
cost.evaluate(mrfcore.read_sequence("a.csv"))
check()
assert main(["design", "--pulses", "48", "--evaluations=5", "--out=b.csv", *sys.argv[1:]]) == 0
assert main(["evaluate", "b.csv", "standard:48", "--exact", *sys.argv[1:]]) == 0
check()
assert mrfcore.RawData.__module__ in sys.modules
"""


def folder_of(parts):
    return "/".join(parts[:2]) if parts[0] == "scanner" else parts[0]


def allowed(folder):
    return {folder, "_support"}.union(*map(allowed, USES[folder]))


def imported(path):
    """The folders of the package from which a file imports."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [f"{prefix}{alias.name}".split(".") for alias in node.names]
            yield from (folder_of(name[1:] or [""]) for name in names if name[0] == "mrfcore")


@pytest.mark.parametrize("folder", USES)
def test_imports_flow_one_way(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        others = set(imported(path)) - allowed(folder)
        if path.relative_to(PACKAGE).as_posix() in ON_DEMAND:
            others -= {"scanner/pulseq", "scanner/bloch"}
        assert not others, path


def test_every_folder_has_its_rule_and_its_row_in_the_manual():
    folders = [path.parent.relative_to(PACKAGE).parts for path in PACKAGE.glob("*/**/__init__.py")]
    found = set(map(folder_of, folders)) - {"scanner"}
    assert found <= set(USES) | EDGES
    manual = (ROOT / "docs/development.md").read_text()
    assert [folder for folder in found if f"`{folder}/`" not in manual] == []


def test_the_papers_model_loads_nothing_of_the_extension(tmp_path):
    command = [sys.executable, "-c", PAPER_ONLY, *SMALL]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_reading_path_is_under_3000_lines():
    manual = (ROOT / "docs/development.md").read_text()
    section = manual.split("## Reading the paper's method")[1].split("\n## ")[0]
    files = set(re.findall(r"`([\w/]+\.py)`", section))
    assert {"physics/spins.py", "cost/paper.py", "optimizers/anisa.py"} <= files
    assert sum(len((PACKAGE / file).read_text().splitlines()) for file in files) < 3000
