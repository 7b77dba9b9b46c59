"""Execute the notebooks with papermill, and build the site from them in the output folder."""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
import papermill

from mrfcore._support.atomic import write_text
from mrfcore.workbook import book

ROOT = Path(__file__).resolve().parents[1]


def tidy(notebook: nbformat.NotebookNode) -> str:
    """The notebook's text without the times, paths and widget state of one run."""
    notebook.metadata = {key: notebook.metadata[key] for key in ("kernelspec", "language_info")}
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
        if "hide-input" in cell.metadata.get("tags", []):  # JupyterLab does not read the tag
            cell.metadata["jupyter"] = {"source_hidden": True}
        for output in cell.get("outputs", []):
            if output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None):
                output.data["text/plain"] = "Run this notebook in JupyterLab to see the widget."
    return nbformat.writes(nbformat.from_dict(notebook)) + "\n"


def execute(path: Path, output: Path, *, in_place: bool) -> None:
    """Run one notebook. Its copy in `output` is replaced only if it runs to the end."""
    started, executed = time.perf_counter(), output / "notebooks" / path.name
    running = executed.with_name(f"unfinished_{path.name}")
    executed.parent.mkdir(parents=True, exist_ok=True)
    notebook = papermill.execute_notebook(
        path, running, cwd=path.parent, progress_bar=False, extra_arguments=["--log-level=CRITICAL"]
    )
    text = tidy(notebook)
    for copy in (path, executed) if in_place else (executed,):
        write_text(copy, text, overwrite=True)
    running.unlink()
    print(f"{path.name}: {time.perf_counter() - started:.0f} s", flush=True)


def execute_all(paths: list[Path], output: Path, *, in_place: bool, jobs: int) -> None:
    """Run `jobs` notebooks at a time. The later ones take longest, so they start first."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", str(max((os.cpu_count() or 1) // jobs, 1)))
    with ProcessPoolExecutor(jobs) as pool:  # papermill changes the process's working folder
        list(pool.map(partial(execute, output=output, in_place=in_place), reversed(paths)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", help="such as 04 or 00_primer (default: all)")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--in-place", action="store_true", help="refresh notebooks/, not the site")
    mode.add_argument("--site-only", action="store_true", help="run no notebook")
    parser.add_argument("--jobs", type=int, default=2, help="notebooks at a time (default: 2)")
    args = parser.parse_args()
    if args.jobs < 1:
        parser.error("--jobs must be at least 1")
    output = Path(os.environ.get("MRFCORE_OUTPUT") or ROOT / "output").resolve()
    os.environ["MRFCORE_OUTPUT"] = str(output)
    if args.in_place:  # the authors' sequences must never reach a committed picture
        os.environ["MRFCORE_PUBLISHED"] = ""
    elif os.environ.get("MRFCORE_PUBLISHED"):
        os.environ["MRFCORE_PUBLISHED"] = os.path.abspath(os.environ["MRFCORE_PUBLISHED"])
    names = {path: {path.name[:2], path.stem} for path in book.chapters(ROOT)}
    if unknown := set(args.numbers).difference(*names.values()):
        parser.error(f"there is no notebook {min(unknown)}")
    if not args.site_only:
        chosen = [path for path in names if not args.numbers or names[path] & set(args.numbers)]
        execute_all(chosen, output, in_place=args.in_place, jobs=min(args.jobs, len(chosen)))
    if not args.in_place:
        print(book.build(ROOT, output), end="", file=sys.stderr)
        print(f"Open {os.path.relpath(output / 'html/00_index.html')}")


if __name__ == "__main__":
    main()
