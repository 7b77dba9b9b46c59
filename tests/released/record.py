"""Record what a release offers and saves. Run it with that release's checkout on PYTHONPATH:

    PYTHONPATH=CHECKOUT python tests/released/record.py tests/released/VERSION

It writes VERSION.json and the folder VERSION, which test_compatibility.py and test_saved.py read.
"""

import argparse
import ast
import gzip
import inspect
import json
import os
import re
import sys
from importlib import import_module
from pathlib import Path

import nbformat
import papermill

import mrfcore
from mrfcore.cli import main
from mrfcore.problem import CostSettings, SearchSettings

ROOT = Path(mrfcore.__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
SMALL = {"matrix": 48, "n_interleaves": 8}
# Searches that are stopped after a quarter of their evaluations, by their flags.
SEARCHES = {
    "anisa": {"optimizer": "anisa", "evaluations": 120},
    "gradient": {"evaluations": 32},
    "gridding": {"model": "scanner", "heads": 1, "evaluations": 16},
    "subspace": {"model": "scanner", "heads": 1, "evaluations": 16, "reconstruction": "subspace"},
}
# Objects whose attributes the notebooks may use, beyond those of public classes.
OBJECTS = (
    "mrfcore.Cost()",
    "mrfcore.Scene()",
    "mrfcore.Head()",
    "mrfcore.spiral(48, 8)",
    "mrfcore.standard_sequence(48)",
    "mrfcore.ScannerCost(mrfcore.Head())",
    "mrfcore.read_program(saved / 'scan.seq')",
    "contests.Contest.of('l')",
    "sources.design('anisa')",
    "Notebook",
    "Explorer",
    "Phantom",
    "Readout",
)


def signature(function):
    """The names of its arguments, with * before those that go by keyword only."""
    if not callable(function):
        return None
    found = inspect.signature(function).parameters.items()
    return " ".join("*" * (p.kind == p.KEYWORD_ONLY) + key for key, p in found if key[0] != "_")


def public_signatures():
    found = {}
    for name in mrfcore.__all__:
        found[name] = signature(value := getattr(mrfcore, name))
        for key in dir(value) if inspect.isclass(value) else ():
            if key[0] != "_":
                member = getattr(value, key)
                found[f"{name}.{key}"] = signature(member) if inspect.isroutine(member) else None
    return found


def flags(command):
    parser = argparse.ArgumentParser()
    import_module(f"mrfcore.cli.{command}").add_arguments(parser)
    return " ".join(dict.fromkeys(re.findall(r"--[\w-]+", parser.format_usage())))


def used_by_notebooks(saved):
    """Their imports, the signatures of what they take from modules, and attributes of objects."""
    cells = [c for p in NOTEBOOKS for c in nbformat.read(p, 4).cells if c.cell_type == "code"]
    nodes = [node for cell in cells for node in ast.walk(ast.parse(cell.source))]
    froms = [n for n in nodes if isinstance(n, ast.ImportFrom) and n.module.startswith("mrfcore")]
    imports = sorted({f"from {n.module} import {a.name}" for n in froms for a in n.names})
    namespace = {"mrfcore": mrfcore, "saved": saved}
    exec("\n".join(imports), namespace)
    dotted = [n for n in nodes if isinstance(n, ast.Attribute)]
    imported = {line.split()[-1] for line in imports}
    modules = {name for name in imported if inspect.ismodule(namespace[name])}
    names = {
        ast.unparse(n)
        for n in dotted
        if ast.unparse(n.value) in modules and hasattr(namespace[n.value.id], n.attr)
    }
    attributes = {node.attr for node in dotted}
    return {
        "imports": imports,
        "used": {n: signature(eval(n, namespace)) for n in sorted(names | imported - modules)},
        "objects": {
            text: " ".join(sorted(attributes & set(dir(eval(text, namespace))))) for text in OBJECTS
        },
    }


def save_files():
    """Into the working folder. Returns the flags of each checkpoint's command."""
    commands = {}
    for name, own in SEARCHES.items():
        values = SMALL | {"pulses": 24} | own
        cost = CostSettings(**{k: v for k, v in values.items() if hasattr(CostSettings, k)})
        search = SearchSettings(**{k: v for k, v in values.items() if hasattr(SearchSettings, k)})
        stop = values["evaluations"] // 4
        search.search(cost.cost()).run(f"{name}.csv", watch=lambda n, _, stop=stop: n >= stop)
        commands[name] = " ".join(f"--{k.replace('_', '-')} {v}" for k, v in values.items())
    standard = mrfcore.standard_sequence(480)
    flips, order = standard.flip_angle[::20], [3 * s % 8 for s in range(24)]
    sequence = mrfcore.Sequence(flips, 0.012, interleaf=order, inversion_delay=0.02)
    mrfcore.write_sequence(sequence, "scan.csv")
    export = "export scan.csv --out scan.seq --matrix 16 --n-interleaves 8 --rf-duration-ms 1"
    assert main([*export.split(), "--time-bandwidth", "4", "--rf-raster-us", "10"]) == 0
    grid = mrfcore.Dictionary((0.8, 1.4), (0.04, 0.06))
    mrfcore.write_dictionary("scan.seq", "dictionary.npz", dictionary=grid, b1=[0.8, 1])
    assert main(["scan", "scan.seq", "--out", "raw.h5", "--coils", "1"]) == 0
    Path("raw.h5.gz").write_bytes(gzip.compress(Path("raw.h5").read_bytes(), mtime=0))
    Path("raw.h5").unlink()
    return commands


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir()
    os.chdir(folder)
    surface = {
        "checkpoints": save_files(),
        "signatures": public_signatures(),
        "flags": {c: flags(c) for c in ("show", "evaluate", "design", "export", "scan", "maps")},
        **used_by_notebooks(folder),
        "parameters": {p.name: " ".join(papermill.inspect_notebook(p)) for p in NOTEBOOKS},
        "targets": " ".join(re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.M)),
    }
    Path(f"{folder}.json").write_text(json.dumps(surface, indent=1) + "\n")
