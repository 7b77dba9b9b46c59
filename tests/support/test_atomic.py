"""Writes under failure, Ctrl-C and kills."""

import ctypes
import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

import mrfcore
from mrfcore._support import staging
from mrfcore._support.atomic import atomic_folder, atomic_path, recover_folder, write_text
from mrfcore._support.interrupts import interruptible
from mrfcore.files.schedule.case_western import write_case_western

OLD = {"a": "old", "b": "old", "stale": "old", "index": "old", "notes": "mine"}
NEW = {"a": "new", "b": "new", "c": "new", "index": "new", "notes": "mine"}
N_MOVES = 8  # four files leave, and four arrive


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def replace_files(folder):
    with atomic_folder(folder, overwrite=True, stale=["stale"], last="index") as new:
        for name in ("a", "b", "c", "index"):
            (new / name).write_text("new")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "out").mkdir()
    for name, text in OLD.items():
        (tmp_path / "out" / name).write_text(text)
    return tmp_path / "out"


@pytest.fixture
def before_move(monkeypatch):
    """Call `action(number, source)` before each move of a file."""
    replace = Path.replace

    def install(action):
        numbers = itertools.count()
        moved = lambda source, to: (action(next(numbers), source), replace(source, to))[1]  # noqa: E731
        monkeypatch.setattr(Path, "replace", moved)

    return install


def ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("failing", range(N_MOVES))
def test_a_file_that_cannot_be_moved_leaves_all_the_old_ones(folder, before_move, failing):
    def refuse(number, source):
        if number == failing:
            raise PermissionError(errno.EACCES, "Access is denied", str(source), None, "to")

    before_move(refuse)
    with pytest.raises(PermissionError, match=r"cannot write \S*out.(a|b|c|stale|index): Access"):
        replace_files(folder)
    assert contents(folder) == OLD


@pytest.mark.parametrize("at", range(N_MOVES))
def test_ctrl_c_waits_for_the_exchange_to_finish(folder, before_move, at):
    before_move(lambda number, _: number == at and ctrl_c())
    with pytest.raises(KeyboardInterrupt):
        replace_files(folder)
    assert contents(folder) == NEW


def test_a_kill_at_any_move_of_a_write_or_of_its_recovery_is_undone(folder, before_move):
    """A copy of the folder is what a kill at that moment would leave, with no lock held."""
    copies = []

    def watch(watched):
        def copy(*_):
            copies.append(shutil.copytree(watched, folder.with_name(f"copy{len(copies)}")))

        before_move(copy)

    watch(folder)
    replace_files(folder)
    assert contents(folder) == NEW and len(copies) == N_MOVES
    last = copies.pop().rename(folder.with_name("last"))
    watch(last)
    recover_folder(last)
    assert len(copies) == 2 * (N_MOVES - 1)
    before_move(lambda *_: None)
    for copy in copies:
        visible = {name: text for name, text in contents(copy).items() if text}
        assert visible.items() <= OLD.items() or visible.items() <= NEW.items()
        recover_folder(copy)
        assert contents(copy) == OLD


def test_a_schedule_folder_is_restored_before_it_is_read(tmp_path, before_move):
    write_case_western(mrfcore.standard_sequence(50), tmp_path / "a")
    before_move(lambda number, _: number == 6 and shutil.copytree(tmp_path / "a", tmp_path / "b"))
    write_case_western(mrfcore.standard_sequence(60), tmp_path / "a", overwrite=True)
    assert len(mrfcore.read_sequence(tmp_path / "b")) == 50


def test_a_running_write_is_left_alone_and_a_killed_one_is_cleared(tmp_path):
    code = (
        "from mrfcore._support.atomic import atomic_path\n"
        "with atomic_path('slow.txt') as path:\n"
        "    path.write_text('half'); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as run:
        run.stdout.readline()
        write_text(tmp_path / "a", "1")
        assert [path.read_text() for path in tmp_path.rglob("slow.txt")] == ["half"]
        run.kill()
    write_text(tmp_path / "b", "2")
    assert contents(tmp_path) == {"a": "1", "b": "2"}


def test_two_runs_never_exchange_files_at_once(folder, before_move):
    def second_run(number, _):
        if number == 5:
            with pytest.raises(ValueError, match="another run"):
                replace_files(folder)

    before_move(second_run)
    replace_files(folder)
    assert contents(folder) == NEW


@pytest.mark.parametrize("name", [".partial-0123456789ab.h5", ".partial-00000000-0123456789ab/new"])
def test_leftovers_without_a_lock_to_ask_are_cleared_once_idle(tmp_path, monkeypatch, name):
    for path in (tmp_path / name, tmp_path / ".partial-results"):
        path.parent.mkdir(exist_ok=True)
        path.mkdir() if path.name == "new" else path.touch()
    recover_folder(tmp_path)
    assert (tmp_path / name).exists()
    monkeypatch.setattr(staging, "ABANDONED_SECONDS", -1)
    recover_folder(tmp_path)
    assert os.listdir(tmp_path) == [".partial-results"]


def test_the_locks_of_windows(folder, monkeypatch):
    fcntl = pytest.importorskip("fcntl", reason="on Windows the other tests use its real locks")

    def locking(descriptor, *_):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(staging, "sys", SimpleNamespace(platform="win32"))
    with atomic_path(folder / "d") as path:
        path.write_text("kept")
        replace_files(folder)
    assert contents(folder) == NEW | {"d": "kept"}


def test_a_folder_that_appears_during_the_write_keeps_its_files(tmp_path):
    with atomic_folder(tmp_path / "out") as new:
        (new / "a").write_text("new")
        (tmp_path / "out").mkdir()
        (tmp_path / "out/notes").write_text("mine")
    assert contents(tmp_path / "out") == {"a": "new", "notes": "mine"}
    assert os.listdir(tmp_path) == ["out"]


def in_a_destructor():
    type("Handle", (), {"__del__": ctrl_c})()


def in_a_callback():
    ctypes.CFUNCTYPE(None)(ctrl_c)()


def caught():
    with suppress(KeyboardInterrupt):
        ctrl_c()


def made_into_an_error():
    caught()
    raise RuntimeError("the library failed")


@pytest.mark.parametrize(
    "how", [ctrl_c, in_a_destructor, in_a_callback, caught, made_into_an_error]
)
def test_ctrl_c_is_never_swallowed(folder, capfd, how):
    with (
        pytest.raises(KeyboardInterrupt, match="a was not written"),
        atomic_path(folder / "a", overwrite=True) as path,
    ):
        path.write_text("new")
        how()
    assert contents(folder) == OLD and not capfd.readouterr().err
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_dropped_ctrl_c_stops_the_work_that_follows():
    finished = False
    with pytest.raises(KeyboardInterrupt), interruptible():
        in_a_destructor()
        for _ in range(3000):
            time.sleep(0.01)
        finished = True
    assert not finished


@pytest.mark.parametrize(
    "error",
    [OSError(errno.ENOSPC, "No space"), RuntimeError(f"write failed, errno = {errno.ENOSPC}, ...")],
)
def test_a_full_disk_is_named(folder, error):
    with (
        pytest.raises(OSError, match=r"cannot write \S*a: the disk is full"),
        atomic_path(folder / "a", overwrite=True),
    ):
        raise error
    assert contents(folder) == OLD
