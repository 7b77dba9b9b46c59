"""The site: executed notebooks, the manual and the API, gathered for Sphinx. Nothing is run."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import nbformat

# The parts of the navigation. A notebook is in the last part that starts at or before its number.
PARTS = {"00": "Start here", "01": "Part one: the paper", "13": "Part two: the scanner"}
BACK_MATTER = ("docs/api.md", "docs/reference.rst", "docs/glossary.md", "docs/references.md")
_LOCAL_LINK = re.compile(r"(!?)\[([^\[\]]*)\]\((?!\w+:|#)([^)#\s]+)(#[^)\s]*)?\)")


def chapters(root: Path) -> list[Path]:
    """The notebooks of the checkout `root`, in reading order."""
    return sorted((root / "notebooks").glob("[0-9][0-9]_*.ipynb"))


def build(root: Path, output: Path) -> str:
    """Write the site of the checkout `root` into `output`/html, and return Sphinx's warnings.

    Each notebook is the newer of the checkout's own and its executed copy in `output`/notebooks.
    """
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        _gather(root.resolve(), output, source)
        command = [sys.executable, "-m", "sphinx", "--quiet", "--no-color", "-c", root / "docs"]
        command += ["-d", Path(scratch, "doctrees"), source, Path(scratch, "html")]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"Sphinx could not build the site:\n{done.stderr}")
        shutil.copytree(Path(scratch, "html"), output / "html", dirs_exist_ok=True)
    return done.stderr.replace(f"{source}{os.sep}", "")


def _gather(root: Path, output: Path, source: Path) -> None:
    (source / "docs").mkdir(parents=True)
    for path in chapters(root):
        copies = [p for p in (output / "notebooks" / path.name, path) if p.exists()]
        notebook = nbformat.read(max(copies, key=lambda p: p.stat().st_mtime), 4)
        notebook.metadata.pop("widgets", None)  # their viewer would come from the network
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = _relink(cell.source, path, root, source)
        nbformat.write(notebook, source / path.name)
    manual = _manual(root)
    for path in (root / "README.md", *manual, *(root / name for name in BACK_MATTER)):
        text = _relink(path.read_text(encoding="utf-8"), path, root, source)
        (source / _place(path, root)).write_text(text, encoding="utf-8")
    parts: dict[str, list[Path]] = {}
    for path in chapters(root):
        start = max(number for number in PARTS if number <= path.name)
        parts.setdefault(PARTS[start], []).append(path)
    parts |= {"Manual": manual, "Reference": [root / name for name in BACK_MATTER]}
    with (source / "index.md").open("a", encoding="utf-8") as home:
        for caption, paths in parts.items():
            home.write(_toctree(caption, (_entry(path, root) for path in paths)))


def _manual(root: Path) -> list[Path]:
    """Every other page of docs/, in the order of the README's table, and then by name."""
    readme = (root / "README.md").read_text(encoding="utf-8")
    pages = set((root / "docs").glob("*.md")) - {root / name for name in BACK_MATTER}
    return sorted(pages, key=lambda p: (readme.rfind(f"docs/{p.name}") % (len(readme) + 1), p))


def _entry(path: Path, root: Path) -> str:
    """A page's line in the navigation. A chapter has the number by which the text refers to it."""
    place = _place(path, root).as_posix()
    if path.suffix != ".ipynb" or path.name.startswith("00"):
        return place
    title = nbformat.read(path, 4).cells[0].source.partition("\n")[0].lstrip("# ")
    return f"{path.name[:2]} {title} <{place}>"


def _toctree(caption: str, pages: Iterable[str]) -> str:
    entries = "\n".join(pages)
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def _place(path: Path, root: Path) -> Path:
    """Where a file of the checkout stands in the site. Notebooks are at the top."""
    if path == root / "README.md":
        return Path("index.md")
    return Path(path.name) if path.parent == root / "notebooks" else path.relative_to(root)


def _relink(text: str, page: Path, root: Path, source: Path) -> str:
    """Point the links of `page` at the site's places, and bring along the other files they name."""

    def moved(link: re.Match[str]) -> str:
        mark, label, name, anchor = link.groups("")
        target = Path(os.path.normpath(page.parent / name))
        if target.is_dir():
            return label
        if not (target.is_file() and target.is_relative_to(root)):
            return link[0]  # Sphinx will warn of it
        copy = source / _place(target, root)
        if target.suffix not in (".md", ".rst", ".ipynb"):
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(target, copy)
        relative = Path(os.path.relpath(copy, (source / _place(page, root)).parent))
        return f"{mark}[{label}]({relative.as_posix()}{anchor})"

    return _LOCAL_LINK.sub(moved, text)
