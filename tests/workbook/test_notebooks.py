import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields

import nbformat
import pandas as pd
import papermill
import pytest
from conftest import ROOT

from mrfcore import read_record, read_sequence
from mrfcore.problem import CostSettings, SearchSettings
from mrfcore.workbook.notebook import Notebook

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
DESIGN = ROOT / "notebooks/10_design_your_own.ipynb"


def run_module(*arguments, cwd, **environment):
    command = [sys.executable, "-m", *map(str, arguments)]
    environment = (
        os.environ | {"MRFCORE_OUTPUT": str(cwd / "output"), "MRFCORE_PUBLISHED": ""} | environment
    )
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_committed_executed_small_and_parameterised(path):
    text = path.read_text()
    cells = [cell for cell in nbformat.reads(text, 4).cells if cell.cell_type == "code"]
    assert len(text) < 1.5e6
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert cells[0].metadata.tags == ["parameters"] and "Notebook(" in cells[1].source
    assert list(papermill.inspect_notebook(path)) == re.findall(r"^(\w+) =", cells[0].source, re.M)
    assert "scored live" not in text  # else the authors' sequences might be in a picture
    assert not re.search(r"/(home|Users|tmp|root|work)/\w+[/.]", text)
    for link in re.findall(r"\]\((\w+\.ipynb)\)", text):
        assert (path.parent / link).exists()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_states_an_equation_and_folds_its_plotting(path):
    cells = nbformat.read(path, 4).cells
    assert any("$$" in cell.source for cell in cells if cell.cell_type == "markdown")
    for cell in cells:
        folded = "hide-input" in cell.metadata.get("tags", [])
        assert folded == cell.metadata.get("jupyter", {}).get("source_hidden", False)
        assert folded or "plt.subplots" not in cell.source


def test_the_design_notebook_has_every_flag_with_its_default():
    parameters = papermill.inspect_notebook(DESIGN)
    for field in (*fields(CostSettings), *fields(SearchSettings)):
        default = "" if field.default == () else field.default
        assert eval(parameters[field.name]["default"]) == default


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("evaluatons", "5", "unknown parameter 'evaluatons'"), ("overwrite", "false", "type bool")],
)
def test_a_wrong_parameter_fails(tmp_path, name, value, cause):
    done = run_module("papermill", DESIGN, "out.ipynb", "-p", name, value, cwd=tmp_path)
    assert done.returncode and cause in done.stderr


def test_the_design_notebook_takes_a_users_problem(tmp_path):
    values = {"matrix": 48, "n_interleaves": 8, "duration_s": 1, "evaluations": 50}
    values |= {"tissue": "WM:600:70:0.7", "out": "mine.csv"}
    flags = [word for pair in values.items() for word in ("-p", *pair)]
    done = run_module("papermill", DESIGN, "out.ipynb", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert read_sequence(tmp_path / "mine.csv").duration == pytest.approx(1)
    assert read_record(tmp_path / "mine.csv")["cost"]["scenes"][0]["tissues"][0]["t1_ms"] == 600


def test_the_design_notebook_takes_the_scanner_model(tmp_path):
    values = {"matrix": 64, "n_interleaves": 16, "duration_s": 1, "evaluations": 9}
    values |= {"model": "scanner", "heads": 1, "out": "mine.csv"}
    flags = [word for pair in values.items() for word in ("-p", *pair)]
    done = run_module("papermill", DESIGN, "out.ipynb", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert read_record(tmp_path / "mine.csv")["cost"]["model"] == "scanner"


def test_nbval_catches_broken_physics(tmp_path):
    """With a cold numba cache, a copy passes as it is and fails once the inversion is perfect."""
    for folder in ("mrfcore", "data", "notebooks"):
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    check = "pytest", "--nbval", "--nbval-current-env", "notebooks/01_spin_dynamics.ipynb"
    assert run_module(*check, cwd=tmp_path, PYTHONPATH=str(tmp_path)).returncode == 0
    spins = tmp_path / "mrfcore/physics/spins.py"
    spins.write_text(spins.read_text().replace("INITIAL_MZ = -0.95", "INITIAL_MZ = -1.0"))
    done = run_module(*check, cwd=tmp_path, PYTHONPATH=str(tmp_path))
    assert done.returncode == 1 and "Cell outputs differ" in done.stdout


def test_names_stay_text_in_saved_tables(tmp_path, monkeypatch):
    monkeypatch.setenv("MRFCORE_OUTPUT", str(tmp_path))
    Notebook("99", {}).table(pd.DataFrame({"@a": [-1.5], "b": ["+x"]}, ["=1+1"]), "names")
    assert (tmp_path / "tables/99_names.csv").read_text() == ",'@a,b\n'=1+1,-1.5,'+x\n"


def test_headings_change_the_page_but_not_the_saved_table(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MRFCORE_OUTPUT", str(tmp_path))
    notebook = Notebook("99", {})
    notebook.table(pd.DataFrame({"t_ms": [1.5]}), "times", headings={"t_ms": "time (ms)"})
    notebook.check(False, "it holds.")
    shown = capsys.readouterr().out
    assert "time (ms)" in shown and "NOT confirmed in this run: it holds." in shown
    assert (tmp_path / "tables/99_times.csv").read_text() == ",t_ms\n0,1.5\n"
