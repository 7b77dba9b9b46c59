"""Failures that are no fault of the input each end in one line."""

import gc
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from mrfcore.cli import main, pictures, show


# matplotlib leaves a PDF file open if it cannot write it.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(
    "command",
    [
        "export standard:480 --out a.csv",
        "export standard:480 --out a.zip",
        "export standard:48 --out a.npz",
        "export standard:48 --out a.mat",
        "export standard:48 --matrix 48 --n-interleaves 8 --out a.seq",
        "show standard:48 --plot a.png",
        "show standard:48 --plot a.pdf",
        "show standard:48 --plot a.svg",
    ],
)
def test_a_file_size_limit(command, tmp_path, monkeypatch, capsys):
    resource = pytest.importorskip("resource", reason="Windows has no limit on a file's size")
    monkeypatch.chdir(tmp_path)
    name = command.split()[-1]
    Path(name).write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        status = main([*command.split(), "--overwrite"])
        gc.collect()  # a library's destructor may try to write once more
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    (line,) = capsys.readouterr().err.splitlines()
    assert status == 2 and line.startswith(f"mrfcore: error: cannot write {name}: the file size")
    assert os.listdir() == [name] and Path(name).read_text() == "old"


def test_ctrl_c_in_a_destructor_during_a_write(tmp_path, monkeypatch, capsys):
    handle = type("Handle", (), {"__del__": lambda _: signal.raise_signal(signal.SIGINT)})
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: bool(handle()))
    monkeypatch.chdir(tmp_path)
    assert main(["show", "standard:48", "--plot", "a.png"]) == 130
    assert capsys.readouterr().err == "mrfcore: interrupted: a.png was not written\n"
    assert not os.listdir()


@pytest.mark.parametrize("allocate", [bytearray, lambda size: np.empty(size, np.uint8)])
def test_running_out_of_memory(cli, monkeypatch, allocate):
    monkeypatch.setattr(show, "run", lambda _: allocate(2**60))
    line = cli("show", "standard:48", fails=True)
    assert "out of memory" in line and "--matrix" in line


def test_a_tissue_name_is_drawn_as_it_is_typed(tmp_path):
    figure = Figure()
    pictures.draw_anatomy(figure, np.eye(4), [r"$\foo$"])
    figure.savefig(tmp_path / "a.png")
    assert [text.get_text() for text in figure.axes[1].get_yticklabels()] == ["air", r"$\foo$"]
