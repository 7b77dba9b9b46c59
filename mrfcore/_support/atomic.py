"""Writes that either happen whole or leave the old file as it was."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, *, overwrite: bool = False) -> None:
    """Raise ValueError now if writing `path` later would fail or replace a file unasked."""
    _claim_temporary(Path(path), overwrite).unlink()


@contextmanager
def atomic_path(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to `path` if the block succeeds."""
    path = Path(path)
    temporary = _claim_temporary(path, overwrite)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        _check_target(path, overwrite)
        temporary.replace(path.resolve())
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary folder, whose files arrive in the folder `path` if the block succeeds.

    A new folder appears whole. In an existing one each file is replaced whole, and others stay.
    """
    path = Path(path)
    if path.is_file():
        raise ValueError(f"cannot write the folder {path}: a file has that name")
    temporary = _claim_temporary(path / ".partial" if path.is_dir() else path, True)
    temporary.unlink()
    temporary.mkdir()
    try:
        yield temporary
        if not path.is_dir():
            temporary.rename(path)
            return
        files = list(temporary.iterdir())
        for file in files:
            _check_target(path / file.name, overwrite)
        for file in files:
            file.replace(path / file.name)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def write_text(path: PathLike, text: str, *, overwrite: bool = False) -> None:
    """Write UTF-8 text atomically, with its line endings as given."""
    with atomic_path(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(text.encode())


def _check_target(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot write {path}: it is a folder or a device, not a file")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists: pass --overwrite (overwrite=True) to replace it")


def _claim_temporary(path: Path, overwrite: bool) -> Path:
    try:
        _check_target(path, overwrite)
        temporary = path.resolve().with_name(f".partial-{secrets.token_hex(6)}{path.suffix}")
        temporary.touch(exist_ok=False)
    except FileNotFoundError:
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist") from None
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None
    return temporary
