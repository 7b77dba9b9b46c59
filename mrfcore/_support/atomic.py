"""Writes that either happen whole or leave the old files as they were."""

import errno
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mrfcore._support.interrupts import check_interrupt, interruptible, uninterrupted
from mrfcore._support.staging import check_settled, exchange, recover, staging

PathLike = str | os.PathLike[str]

NO_ROOM = {
    errno.ENOSPC: "the disk is full. Free some space, or write to another disk",
    errno.EDQUOT: "the disk quota is used up. Free some space, or write to another disk",
    errno.EFBIG: "the file size limit is exceeded. Raise it (ulimit -f), or write to another disk",
}


def check_writable(path: PathLike, *, overwrite: bool = False) -> None:
    """Raise ValueError now if writing `path` later would fail or replace a file unasked."""
    with ExitStack() as stack:
        _begin(stack, Path(path), overwrite)


def recover_folder(path: PathLike) -> None:
    """Put back the files of a folder if a run was killed while it replaced them."""
    recover(Path(path))
    check_settled(Path(path))


@contextmanager
def atomic_path(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same name, and move it to `path` if the block succeeds."""
    path = Path(path)
    with interruptible(), ExitStack() as stack:
        temporary = _begin(stack, path, overwrite) / path.name
        with _explained(path, temporary.parent):
            temporary.touch()
            yield temporary
            _flush(temporary)
        with _explained(path, temporary.parent, finishing=True):
            _check_target(path, overwrite)
            temporary.replace(path.resolve())


@contextmanager
def atomic_folder(
    path: PathLike, *, overwrite: bool = False, stale: Iterable[str] = (), last: str = ""
) -> Iterator[Path]:
    """Yield a temporary folder, whose files all arrive in the folder `path`, or none of them.

    The files named in `stale` are removed in the same step, and other files stay. The file named
    `last` is the first to leave and the last to arrive, so the set is whole whenever it is there.
    """
    path = Path(path)
    if path.is_file():
        raise ValueError(f"cannot write the folder {path}: a file has that name")
    with interruptible(), ExitStack() as stack:
        existed = path.is_dir()
        new = _begin(stack, path, overwrite, inside=existed)
        with _explained(path, new):
            yield new
            names = sorted(os.listdir(new), key=lambda name: (name == last, name))
            for name in names:
                _flush(new / name)
        with uninterrupted(), _explained(path, new, finishing=True):
            if not existed and not path.is_dir():
                new.rename(path.resolve())
                return
            if not existed:  # it was made in the meantime
                written, new = new, _begin(stack, path, overwrite, inside=True)
                for name in names:
                    (written / name).rename(new / name)
            leaving = list(dict.fromkeys([*reversed(names), *stale]))
            for name in leaving:
                _check_target(path / name, overwrite)
            recover(path)
            exchange(new, names, leaving)


def write_text(path: PathLike, text: str, *, overwrite: bool = False) -> None:
    """Write UTF-8 text atomically, with its line endings as given."""
    with atomic_path(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(text.encode())


def _check_target(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot write {path}: it is a folder or a device, not a file")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists: pass --overwrite (overwrite=True) to replace it")


def _begin(stack: ExitStack, path: Path, overwrite: bool, inside: bool = False) -> Path:
    """An empty folder, beside `path` or inside it, that lasts as long as `stack`."""
    try:
        folder = path if inside else path.resolve().parent
        recover(folder)
        if not inside:
            _check_target(path, overwrite)
        return stack.enter_context(staging(folder))
    except FileNotFoundError:
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist") from None
    except OSError as error:
        cause = NO_ROOM.get(error.errno or 0, error.strerror)
        raise ValueError(f"cannot write {path}: {cause}") from None


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _explained(path: Path, new: Path, finishing: bool = False) -> Iterator[None]:
    """Make a failure name `path` and its cause, and not a temporary file."""
    try:
        try:
            yield
        finally:
            check_interrupt()
    except KeyboardInterrupt:
        if finishing:
            raise
        raise KeyboardInterrupt(f"{path} was not written") from None
    except Exception as error:
        if code := _lack_of_room(error, new):
            raise OSError(code, f"cannot write {path}: {NO_ROOM[code]}") from error
        if not isinstance(error, OSError) or not error.errno:
            raise
        file = Path(str(error.filename or new))
        if not finishing and not file.is_relative_to(new):  # an input, and no fault of the write
            raise
        if error.filename2 and path.is_dir():
            path = path / file.name
        remedy = ". Check its permissions, and close any program that has it open"
        cause = f"{error.strerror}{remedy * isinstance(error, PermissionError)}"
        raise OSError(error.errno, f"cannot write {path}: {cause}") from error


def _lack_of_room(error: Exception, new: Path) -> int | None:
    """The key of NO_ROOM that is behind `error`, if any."""
    quoted = re.search(r"errno = (\d+)", str(error))  # as HDF5 reports it
    code = int(quoted[1]) if quoted else getattr(error, "errno", None)
    if code is None and not isinstance(error, ValueError | MemoryError):
        try:  # some libraries say only that they failed, so ask the system again
            for path in new.glob("*"):
                with path.open("ab") as file:
                    file.write(bytes(2**16))
        except OSError as refusal:
            code = refusal.errno
    return code if code in NO_ROOM else None
