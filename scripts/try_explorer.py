"""Drive the explorer notebook in JupyterLab with a real browser, as a user would.

It needs Chromium or Chrome: on PATH, or named by MRFCORE_BROWSER. The screenshot goes to output/.
"""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from playwright.sync_api import Page, expect, sync_playwright

from mrfcore import read_record, read_sequence

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOK = "12_explorer.ipynb"
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@contextmanager
def jupyterlab(folder: Path) -> Iterator[str]:
    """Serve `folder` on loopback with settings of its own, and yield the notebook's address."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex(16)
    names = ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTERLAB_WORKSPACES_DIR")
    environment = os.environ | dict.fromkeys(names, str(folder / ".jupyter"))
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", f"--port={port}"]
    command += ["--ip=127.0.0.1", "--LabApp.news_url=", "--log-level=ERROR"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command += ["--LabApp.extension_manager=readonly"]
    command += ["--allow-root"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with subprocess.Popen(
        command, cwd=folder, env=environment | {"JUPYTER_TOKEN": token}
    ) as server:
        try:
            for _ in range(120):
                with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
                    break
                time.sleep(0.5)
            yield f"http://127.0.0.1:{port}/lab/tree/{NOTEBOOK}?token={token}"
        finally:
            server.terminate()


def drive(page: Page, folder: Path) -> None:
    expect.set_options(timeout=180_000)
    expect(page.get_by_text(re.compile(r"\| Idle"))).to_be_visible()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    summary = page.locator(".widget-html-content b", has_text="design: cost")
    expect(summary).to_be_visible()
    picture = page.locator("img.widget-image")

    sliders = {
        "a knot": page.locator(".widget-vslider .noUi-handle").nth(7),
        "a weight": page.locator(".widget-hslider", has_text="T2 weight").locator(".noUi-handle"),
        "the direction": page.locator(".widget-hslider", has_text="phase").locator(".noUi-handle"),
    }
    for name, handle in sliders.items():
        text, image, started = summary.inner_text(), picture.get_attribute("src"), time.monotonic()
        handle.press("PageUp" if name != "the direction" else "ArrowRight")
        expect(summary).not_to_have_text(text)
        if name != "a weight":
            expect(picture).not_to_have_attribute("src", image or "")
        print(f"Moved {name}: {summary.inner_text()} ({time.monotonic() - started:.1f} s)")

    page.get_by_role("button", name="Optimise from here").click()
    outcome = page.get_by_text(re.compile("^Optimised from"))
    expect(outcome).to_be_visible()
    print(outcome.inner_text())
    before, after = map(float, re.findall(r"\d+\.\d", outcome.inner_text()))
    assert after < before

    save = page.locator("button.widget-button", has_text="Save")
    save.click()
    expect(page.get_by_text("Saved explored.csv.")).to_be_visible()
    assert read_record(folder / "explored.csv")["cost"]["scenes"][0]["phase_direction_deg"] == 45
    print("Saved", read_sequence(folder / "explored.csv"))
    save.click()
    expect(page.get_by_text(re.compile("explored.csv exists"))).to_be_visible()


def main() -> None:
    browser = os.environ.get("MRFCORE_BROWSER") or next(
        filter(None, map(shutil.which, BROWSERS)), None
    )
    if browser is None:
        raise SystemExit("no Chromium or Chrome on PATH: install one, or set MRFCORE_BROWSER")
    (ROOT / "output").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        folder = Path(name)
        shutil.copy(ROOT / "notebooks" / NOTEBOOK, folder)
        with jupyterlab(folder) as address:
            window = playwright.chromium.launch(executable_path=browser, args=OFFLINE)
            page = window.new_page(viewport={"width": 1500, "height": 1700})
            page.goto(address)
            try:
                drive(page, folder)
            finally:
                page.screenshot(path=ROOT / "output/explorer.png")
                window.close()
    print("The explorer works. See output/explorer.png.")


if __name__ == "__main__":
    main()
