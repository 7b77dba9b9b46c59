"""Execute the notebooks with papermill, and write them with their HTML into the output folder."""

import argparse
import os
import re
import time
from pathlib import Path

import nbformat
import papermill
from nbconvert import HTMLExporter

from mrfcore.files.atomic import write_text

SOURCE = Path(__file__).resolve().parents[1] / "notebooks"
_NEXT_NOTEBOOK = re.compile(r'(href="\d\d_\w+)\.ipynb"')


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", help="such as 04 (default: all)")
    parser.add_argument("--in-place", action="store_true", help="also refresh notebooks/")
    args = parser.parse_args()
    output = Path(os.environ.get("MRFCORE_OUTPUT") or SOURCE.parent / "output").resolve()
    os.environ["MRFCORE_OUTPUT"] = str(output)
    if args.in_place:  # the authors' sequences must never reach a committed picture
        os.environ["MRFCORE_PUBLISHED"] = ""
    elif os.environ.get("MRFCORE_PUBLISHED"):
        os.environ["MRFCORE_PUBLISHED"] = os.path.abspath(os.environ["MRFCORE_PUBLISHED"])
    for folder in ("notebooks", "html"):
        (output / folder).mkdir(parents=True, exist_ok=True)
    for path in sorted(SOURCE.glob("[0-9][0-9]_*.ipynb")):
        if args.numbers and path.name[:2] not in args.numbers:
            continue
        started, executed = time.perf_counter(), output / "notebooks" / path.name
        notebook = papermill.execute_notebook(
            path, executed, cwd=SOURCE, progress_bar=False, extra_arguments=["--log-level=CRITICAL"]
        )
        text = tidy(notebook)
        write_text(executed, text, overwrite=True)
        if args.in_place:
            write_text(path, text, overwrite=True)
        html, _ = HTMLExporter().from_filename(str(executed))
        html = _NEXT_NOTEBOOK.sub(r'\1.html"', html)
        write_text(output / "html" / f"{path.stem}.html", html, overwrite=True)
        print(f"{path.name}: {time.perf_counter() - started:.0f} s", flush=True)
    print(f"Open {os.path.relpath(output / 'html/00_index.html')}")


if __name__ == "__main__":
    main()
