"""The hidden folders in which files are written, and recovery from a run that was killed.

    .partial-HOST-TOKEN/
        lock      locked by the run that writes here; the system unlocks it when that run ends
        new/      the files being written
        old/      the files that they replace
        journal   the names in new/, present only while files are being exchanged

All old files leave before the first new one arrives, so a folder never holds some of each.
"""

import errno
import json
import os
import re
import secrets
import shutil
import socket
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mrfcore._support.interrupts import uninterrupted

# Where no lock can tell whether a run is still going, it has ended after this long without a write.
ABANDONED_SECONDS = 3600
_PREFIX = f".partial-{zlib.crc32(socket.gethostname().encode()):08x}-"
_NAME = re.compile(r"\.partial-[0-9a-f]{8}-[0-9a-f]{12}")
_NAME_WITHOUT_LOCK = re.compile(r"\.partial-[0-9a-f]{12}(\.[^.]*)?")  # of earlier versions


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield the empty `new` folder of a staging folder in `folder`, and remove both afterwards."""
    stack = ExitStack()
    try:
        with uninterrupted():
            while True:  # until it is locked, another run may take it for abandoned
                stage = folder / (_PREFIX + secrets.token_hex(6))
                stage.mkdir()
                with suppress(BlockingIOError, FileNotFoundError):
                    stack.callback(_remove_if_empty, stage)
                    stack.enter_context(_locked(stage))
                    break
            stack.callback(_discard, stage)
            (stage / "new").mkdir()
        yield stage / "new"
    finally:
        with uninterrupted():
            stack.close()


def exchange(new: Path, arriving: list[str], leaving: list[str]) -> None:
    """Move the files `leaving` out of the folder, and then `arriving` from `new` into it.

    If this does not finish, `staging` undoes it, or after a kill `recover` does.
    """
    stage, folder = new.parent, new.parent.parent
    (stage / "old").mkdir()
    with (stage / "journal").open("w", encoding="ascii") as journal:
        json.dump(arriving, journal)
        journal.flush()
        os.fsync(journal.fileno())
    check_settled(folder, stage)
    for name in leaving:
        if os.path.lexists(folder / name):
            (folder / name).replace(stage / "old" / name)
    for name in arriving:
        (new / name).replace(folder / name)
    (stage / "journal").unlink()


def recover(folder: Path) -> None:
    """Undo and remove what killed runs left in `folder`. Runs that are going are left alone."""
    for stage in _partial(folder):
        with suppress(OSError), uninterrupted():
            idle = _idle_seconds(stage) > ABANDONED_SECONDS
            if _NAME.fullmatch(stage.name):
                # A network file system may keep a lock from the sight of other computers.
                local = stage.name.startswith(_PREFIX)
                if local or idle or (stage / "journal").exists():
                    with _locked(stage) as certain:
                        if certain or idle:
                            _discard(stage)
                    _remove_if_empty(stage)
            elif _NAME_WITHOUT_LOCK.fullmatch(stage.name) and idle:
                shutil.rmtree(stage) if stage.is_dir() else stage.unlink()


def check_settled(folder: Path, own: Path | None = None) -> None:
    """Raise ValueError if another run's exchange of files in `folder` is unfinished."""
    for stage in _partial(folder):
        if stage != own and os.path.exists(stage / "journal"):
            raise ValueError(
                f"another run has not finished replacing the files in {folder}: try again. If that "
                f"run has ended, move the earlier files back from {stage / 'old'}, and delete "
                f"{stage.name}"
            )


def _partial(folder: Path) -> list[Path]:
    with suppress(OSError):
        return [path for path in folder.glob(".partial-*") if not path.is_symlink()]
    return []


def _idle_seconds(stage: Path) -> float:
    return time.time() - max(path.lstat().st_mtime for path in [stage, *stage.rglob("*")])


@contextmanager
def _locked(stage: Path) -> Iterator[bool]:
    """Yield whether the file system has locks. Raise BlockingIOError if another run holds it."""
    path = stage / "lock"
    try:
        with path.open("ab") as file:
            has_locks = _lock(file.fileno())
            if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                raise BlockingIOError
            yield has_locks
    finally:
        if sys.platform == "win32" and not (stage / "new").exists():
            with suppress(OSError):  # Windows deletes a file only once no run has it open
                path.unlink()


def _lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BlockingIOError from None
        return False
    return True


def _discard(stage: Path) -> None:
    """Empty a staging folder. If old files cannot be put back, it stays for the next run."""
    with suppress(OSError):
        if (stage / "journal").exists():
            _undo(stage)
        for name in ("old", "new"):
            shutil.rmtree(stage / name, ignore_errors=True)
        (stage / "lock").unlink()


def _undo(stage: Path) -> None:
    """Put the old files back. This too can be killed at any point, and then repeated."""
    journal, folder = stage / "journal", stage.parent
    try:
        arriving = [Path(name).name for name in json.loads(journal.read_bytes())]
    except ValueError:  # no new file is in the folder
        arriving = []
    for name in reversed(arriving):
        if not (stage / "new" / name).exists() and (folder / name).is_file():
            (folder / name).replace(stage / "new" / name)
    journal.write_bytes(b"")
    for file in list((stage / "old").glob("*")):
        if not os.path.lexists(folder / file.name):
            file.replace(folder / file.name)
    journal.unlink()


def _remove_if_empty(stage: Path) -> None:
    with suppress(OSError):
        stage.rmdir()
