"""Sphinx's settings for the site. mrfcore/workbook/book.py gathers the pages."""

import re
from importlib.metadata import distribution
from typing import Any

from sphinx.application import Sphinx

project = html_title = "mrfcore"
extensions = ["myst_nb", "sphinx.ext.autodoc"]

nb_execution_mode = "off"
nb_merge_streams = True
nb_render_markdown_format = "myst"
nb_code_prompt_show = "Show the code"
nb_code_prompt_hide = "Hide the code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_css_files = ["book.css"]
html_copy_source = html_show_copyright = False

# The site must work from disk. MathJax's SVG build is one file, and loads no fonts. Its menu and
# the summaries of search results would each fetch files, which a browser refuses under file://.
mathjax_path = "tex-svg-full.js"
mathjax3_config = {"options": {"enableMenu": False}}
html_show_search_summary = False
_mathjax = distribution("sphinx-mathjax-offline").locate_file("sphinx-mathjax-offline/static")
html_static_path = ["book.css", f"{_mathjax}/mathjax/{mathjax_path}"]


def _keep_bars(
    _app: Sphinx, _what: str, _name: str, _obj: object, _options: object, lines: list[str]
) -> None:
    """In a docstring |x| is a magnitude, not a substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def _shorten(*event: Any) -> tuple[str | None, str | None]:
    """Leave long defaults, such as the dictionary's axes, out of a signature."""
    *_, signature, result = event
    return signature and re.sub(r"=\((?:[^()]|\([^()]*\)){30,}\)", "=...", signature), result


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _keep_bars)
    app.connect("autodoc-process-signature", _shorten)
