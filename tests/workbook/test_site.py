"""The site, built from the committed notebooks and read from disk."""

import os
import re
import shutil
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest
from conftest import ROOT

import mrfcore
from mrfcore.workbook import book

BROWSERS = ("chromium", "chromium-browser", "google-chrome")


class Addresses(HTMLParser):
    """What a page loads, and what it links to."""

    def __init__(self, page):
        super().__init__()
        self.loads, self.links = [], []
        self.feed(page.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        found = [value for key, value in attributes if key in ("src", "href") and value]
        (self.links if tag == "a" else self.loads).extend(found)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    output = tmp_path_factory.mktemp("output")
    return book.build(ROOT, output), output / "html"


@pytest.fixture(scope="module")
def site(built):
    return built[1]


def test_sphinx_finds_no_fault(built):
    assert built[0] == ""


def test_the_index_leads_to_every_chapter_and_page(site):
    chapters = {f"{path.stem}.html" for path in book.chapters(ROOT)} - {"00_index.html"}
    manual = {f"docs/{path.stem}.html" for path in (ROOT / "docs").glob("*.md")}
    assert chapters | manual <= set(Addresses(site / "00_index.html").links)
    index = (ROOT / "notebooks/00_index.ipynb").read_text()
    assert [name for name in chapters if name.replace(".html", ".ipynb") not in index] == []


def test_every_public_name_has_its_docstring(site):
    text = (site / "docs/reference.html").read_text(encoding="utf-8")
    assert [name for name in mrfcore.__all__ if f'id="mrfcore.{name}"' not in text] == []


def test_nothing_is_remote_or_missing(site):
    for page in site.rglob("*.html"):
        found = Addresses(page)
        assert [url for url in found.loads if urlsplit(url).netloc] == [], page.name
        for url in map(urlsplit, found.loads + found.links):
            assert url.scheme or (page.parent / unquote(url.path)).exists(), (page.name, url.path)
    for style in site.rglob("*.css"):
        assert not re.search(r"(url\(|@import )['\"]?(https?:)?//", style.read_text("utf-8"))


def test_equations_folding_and_search_work_from_disk(site):
    from playwright.sync_api import expect, sync_playwright

    browser = os.environ.get("MRFCORE_BROWSER") or next(filter(shutil.which, BROWSERS), None)
    if browser is None:
        pytest.skip("needs Chromium or Chrome: on PATH, or named by MRFCORE_BROWSER")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        chromium = playwright.chromium.launch(executable_path=shutil.which(browser), args=flags)
        page, faults = chromium.new_context(offline=True).new_page(), []
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
        page.on("requestfailed", lambda request: faults.append(request.url))
        page.on("pageerror", lambda error: faults.append(error.message))
        for path in sorted(site.rglob("*.html")):
            if 'class="math' in path.read_text(encoding="utf-8"):
                page.goto(path.as_uri())
                page.evaluate("MathJax.startup.promise")
                assert page.locator(".math:not(:has(svg))").count() == 0, path.name
                wrong = '[data-mjx-error], [data-mml-node="mtext"][fill="red"]'
                assert page.locator(wrong).count() == 0, path.name
        page.goto((site / "03_cost_landscape.html").as_uri())
        assert page.locator("div.math svg").first.is_visible()
        assert page.locator("pre", has_text="sigma_t1").is_visible()
        assert not page.locator("pre", has_text="plt.subplots").is_visible()
        page.get_by_placeholder("Search").fill("interleaf")
        page.keyboard.press("Enter")
        expect(page.locator("ul.search")).to_contain_text("Glossary", timeout=30_000)
        chromium.close()
    assert faults == []
