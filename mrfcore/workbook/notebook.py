"""What every notebook does: check its parameters, and show and save figures and tables."""

import ast
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from cycler import cycler
from IPython.display import Image, display
from matplotlib.figure import Figure

from mrfcore._support.atomic import atomic_path, write_text
from mrfcore.workbook.sources import root

# Okabe and Ito's colours, which stay distinct in the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


def check_parameters(cells: list[str], values: dict[str, Any]) -> None:
    """Fail on what papermill lets through: an unknown name, or a value of the wrong type.

    `cells` is the code run so far. papermill injects its cell right after the parameters cell.
    """
    for before, cell in zip(cells, cells[1:], strict=False):
        if not cell.startswith("# Parameters\n"):
            continue
        defaults = _assignments(before)
        for name in _assignments(cell):
            if name not in defaults:
                raise ValueError(f"unknown parameter {name!r}: choose from {', '.join(defaults)}")
            kind, given = type(ast.literal_eval(defaults[name])), type(values[name])
            if kind not in (given, type(None)) and (kind, given) != (float, int):
                raise ValueError(f"{name} must be of type {kind.__name__}, not {values[name]!r}")


def _assignments(code: str) -> dict[str, ast.expr]:
    nodes = (node for node in ast.parse(code).body if isinstance(node, ast.Assign))
    return {ast.unparse(node.targets[0]): node.value for node in nodes}


def significant(value: Any, digits: int = 3) -> Any:
    """A float as text of so many significant digits. Anything else is left as it is."""
    return f"{float(f'{value:.{digits}g}'):g}" if isinstance(value, float) else value


def as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


class Notebook:
    """Saves into MRFCORE_OUTPUT, or else `output/`, under names that begin with `prefix`."""

    def __init__(self, prefix: str, namespace: dict[str, Any]) -> None:
        check_parameters(namespace.get("In", []), namespace)
        self._prefix = prefix
        plt.rcParams.update(STYLE)
        pd.set_option("display.max_colwidth", None, "display.max_columns", None)

    def path(self, folder: str, name: str) -> Path:
        output = Path(os.environ.get("MRFCORE_OUTPUT") or root() / "output") / folder
        output.mkdir(parents=True, exist_ok=True)
        return output / f"{self._prefix}_{name}"

    def figure(self, figure: Figure, name: str) -> None:
        """Save as PNG and PDF, and show a light copy."""
        for suffix in ("png", "pdf"):
            with atomic_path(self.path("figures", f"{name}.{suffix}"), overwrite=True) as path:
                figure.savefig(path, dpi=150)
        light = io.BytesIO()
        figure.savefig(light, format="png", dpi=85, metadata={"Software": None})
        plt.close(figure)
        display(Image(light.getvalue(), alt=name.replace("_", " ")))

    def save(self, frame: pd.DataFrame, name: str) -> None:
        """Save a table as CSV."""
        text = frame.map(as_text).rename(index=as_text, columns=as_text).to_csv()
        write_text(self.path("tables", f"{name}.csv"), text, overwrite=True)

    def table(
        self,
        frame: pd.DataFrame,
        name: str,
        digits: int = 3,
        rows: pd.Series | None = None,
        headings: Mapping[str, str] | None = None,
    ) -> None:
        """Save as CSV in full, and show rounded: only where `rows` is true, if it is given.

        `headings` replace the names of columns and rows on the page, but not in the file.
        """
        self.save(frame, name)
        shown = (frame if rows is None else frame[rows]).map(significant, digits=digits)
        display(shown.rename(index=headings, columns=headings) if headings else shown)

    def check(self, passed: Any, statement: str) -> None:
        """Say whether `statement` holds in this run, which may have other parameters."""
        print(f"{'Confirmed' if passed else 'NOT confirmed in this run'}: {statement}")
