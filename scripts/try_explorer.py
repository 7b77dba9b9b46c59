"""Drive the explorer notebook in JupyterLab with a real browser, as a user would.

It needs Chromium or Chrome: on PATH, or named by MRFCORE_BROWSER. Screenshots go to output/.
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

import numpy as np
from playwright.sync_api import Locator, Page, expect, sync_playwright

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


class Session:
    """The explorer on `page`, with the notebook's files in `folder`."""

    def __init__(self, page: Page, folder: Path) -> None:
        self.page, self.folder = page, folder
        self.picture = page.locator("img.widget-image")
        self.current, self.reference = map(page.locator(".mrfcore-table").nth, (0, 1))

    def button(self, name: str) -> Locator:
        return self.page.locator("button.jupyter-button").get_by_text(name, exact=True)

    def tab(self, name: str) -> None:
        """Open a tab of controls, and check that they are on the screen together with the maps."""
        tab = self.page.locator(".widget-tab .lm-TabBar-tab", has_text=name).first
        tab.click()
        tab.evaluate("tab => tab.scrollIntoView()")
        for part in (tab, self.picture):
            expect(part).to_be_in_viewport(ratio=0.99)

    def fill(self, label: str, text: str) -> None:
        self.page.get_by_label(label, exact=True).fill(text)

    def said(self, pattern: str) -> str:
        line = self.page.locator(".widget-html-content", has_text=re.compile(pattern)).first
        expect(line).to_be_visible()
        print(text := line.inner_text(), flush=True)
        return text

    def cost(self) -> float:
        return float(re.findall(r"cost ([\d.]+)", self.current.inner_text())[0])

    @contextmanager
    def redrawing(self) -> Iterator[None]:
        image = self.picture.get_attribute("src")
        yield
        expect(self.picture).not_to_have_attribute("src", image or "")

    def shoot(self, name: str) -> None:
        self.page.screenshot(path=ROOT / f"output/explorer_{name}.png")


def start(user: Session) -> None:
    expect(user.page.get_by_text(re.compile(r"\| Idle"))).to_be_visible()
    user.page.get_by_role("menuitem", name="Run", exact=True).click()
    user.page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    expect(user.current).to_contain_text("design: cost")
    expect(user.reference).to_contain_text("standard:480: cost")


def move_sliders(user: Session) -> None:
    def handle(label: str) -> Locator:
        return user.page.locator(".widget-hslider", has_text=label).locator(".noUi-handle")

    knot = user.page.locator(".widget-vslider .noUi-handle").nth(7)
    for tab, slider, key in (
        ("Flip angle", knot, "PageUp"),
        ("Model", handle("T2 weight"), "PageUp"),
        ("Model", handle("phase"), "ArrowRight"),
    ):
        user.tab(tab)
        text = user.current.text_content()
        slider.press(key)
        expect(user.current).not_to_have_text(text or "")
        print("Moved a slider: cost", user.cost())
        user.shoot(tab.split()[0].lower())
    with user.redrawing():
        handle("voxel row").press("PageDown")
    with user.redrawing():
        user.button("Worst voxel").click()
    user.button("Keep as reference").click()
    expect(user.reference).to_contain_text(f"design: cost {user.cost()}")


def open_files(user: Session) -> None:
    flips = 8 + 60 * np.sin(np.linspace(0, 2 * np.pi, 400)) ** 2
    table = np.column_stack([flips, np.full(flips.size, 12), flips])
    np.savetxt(user.folder / "lab.csv", table, "%g", ",", header="FA,TR,remark", comments="")
    user.tab("Files")
    user.fill("open", "absent.csv")
    user.button("Open").click()
    user.said("absent.csv")
    user.fill("open", "lab.csv")
    user.button("Open").click()
    user.said("lab.csv.*_unit=")
    user.page.get_by_label("angle_unit").select_option("deg")
    user.page.get_by_label("time_unit").select_option("ms")
    user.button("Open").click()
    user.said("^Opened.*400 pulses.*Warning:.*remark")
    expect(user.current).to_contain_text("lab: cost")
    user.shoot("open")
    user.page.get_by_text("Import options:").click()
    for name in ("design", "lab"):
        user.button("Swap").click()
        expect(user.current).to_contain_text(f"{name}: cost")


def optimise(user: Session, name: str) -> None:
    """Start a search that would take an hour, watch it advance, and stop it."""
    before = user.cost()
    user.fill("evaluations", "100000")
    user.button("Optimise from here").click()
    user.said(r"^Evaluation \d+ of 100000")
    user.said(r"^Evaluation ([6-9]\d|\d{3,}) of 100000")
    expect(user.button("Save")).to_be_disabled()
    user.shoot(name)
    user.button("Stop").click()
    pressed = time.monotonic()
    user.said("^Optimised from.*Stopped after")
    print(f"That came {time.monotonic() - pressed:.1f} s after Stop.")
    expect(user.current).to_contain_text("optimised:")
    assert user.cost() < before


def save(user: Session) -> None:
    user.button("Save").click()
    user.said("Saved explored.csv.")
    path = user.folder / "explored.csv"
    assert read_record(path)["cost"]["scenes"][0]["phase_direction_deg"] == 45
    assert len(read_sequence(path)) == 400
    user.button("Save").click()
    user.said("explored.csv exists")


def use_the_scanner(user: Session) -> None:
    user.tab("Model")
    user.button("Scanner model").click()
    user.said("^Simulated")
    for table in (user.current, user.reference):
        expect(table).to_contain_text(re.compile(r"\(predicted\).*\(played\)"))
    optimise(user, "scanner_search")
    expect(user.current).not_to_contain_text("(played)")
    user.button("Simulate the scan").click()
    user.said("^Simulated")
    expect(user.current).to_contain_text("(played)")
    user.shoot("scanner")
    user.button("Paper's model").click()
    expect(user.current).to_contain_text("optimised: cost")


def drive(page: Page, folder: Path) -> None:
    expect.set_options(timeout=180_000)
    user = Session(page, folder)
    start(user)
    move_sliders(user)
    open_files(user)
    optimise(user, "search")
    save(user)
    use_the_scanner(user)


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
            page = window.new_page(viewport={"width": 1366, "height": 768})
            page.goto(address)
            try:
                drive(page, folder)
            finally:
                page.screenshot(path=ROOT / "output/explorer.png")
                window.close()
    print("The explorer works. See output/explorer*.png.")


if __name__ == "__main__":
    main()
