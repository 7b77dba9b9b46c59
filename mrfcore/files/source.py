"""The one place where users' files become bytes, text and arrays, within the size limits."""

import codecs
import io
import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import (
    MAX_FILE_BYTES,
    MAX_UNZIPPED_BYTES,
    MAX_VOLUME_BYTES,
    check_limit,
)
from mrfcore._support.values import Array

MAX_MEMBERS = 10_000
_SIGNATURES = {
    rb"\x93NUMPY": "a .npy file",
    rb"MATLAB \d\.\d MAT": "a .mat file",
    rb"\x89HDF": "an HDF5 file",
    rb"PK\x03\x04": "a zip archive",
    rb"\x1f\x8b\x08": "a gzip file",
    rb"\xd0\xcf\x11\xe0": "an old Excel file",
    rb"CDF[\x01\x02]": "a MINC file",
    rb".{344}n[+i]1\0|.{4}n[+i]2\0": "a NIfTI file",
    rb".{128}DICM": "a DICOM file",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"%PDF-": "a PDF file",
}


def option(name: str, example: str = "") -> str:
    """An argument as the command line spells it, and as Python does."""
    return f"--{name.replace('_', '-')} {example}".strip() + f" ({name}=)"


def signature(data: bytes) -> str | None:
    """What a file's first bytes say that it is, such as "an HDF5 file"."""
    return next((kind for start, kind in _SIGNATURES.items() if re.match(start, data, re.S)), None)


def check_signature(data: bytes, *kinds: str) -> None:
    """Refuse a file that says it is something other than `kinds`."""
    if (found := signature(data)) and found not in kinds:
        raise ValueError(f"it is not {kinds[0]} but {found}: name it for what it is, or convert it")


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name in front of any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Around a library's parser, which may fail in any way on a damaged file."""
    try:
        yield
    except Exception as error:
        reason = " ".join(str(error).split()) or type(error).__name__
        if not reason.isprintable() or "\\x" in reason:  # the parser quotes the file's bytes
            reason = "it is damaged, or in another format"
        raise ValueError(f"cannot be read as {kind}: {reason[:300]}") from None


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content. It must exist, and be neither empty nor above `limit` bytes."""
    try:
        check_limit("bytes in the file", size := Path(path).stat().st_size, limit)
        with open(path, "rb") as file:
            # A pipe has no size to check, and `read` reserves all that it is asked for.
            data = file.read(size or min(limit, MAX_VOLUME_BYTES) + 1)
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None
    check_limit("bytes in the file", len(data), limit)
    if not data:
        raise ValueError("the file is empty")
    return data


def decode(data: bytes) -> str:
    """Text in the encoding that its byte-order mark or zero bytes show, or else UTF-8.

    Anything else is taken as Windows-1252. Code pages agree on digits, so no number can change.
    """
    check_signature(data, "a text file")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("it is not a text file, nor in another format that is read here")
    return text.replace("\ufeff", "")


def check_unzipped(n_bytes: float, limit: int = MAX_UNZIPPED_BYTES) -> None:
    """Refuse a compressed file that would grow to `n_bytes`, if that is past the limit."""
    check_limit("bytes once unzipped", n_bytes, limit)


def unzip(data: bytes, limit: int = MAX_UNZIPPED_BYTES) -> dict[str, bytes]:
    """The files in a zip archive, by name. Nothing is written to disk."""
    check_signature(data, "a zip archive")
    with parsing("a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    check_limit("files in the archive", len(members), MAX_MEMBERS)
    check_unzipped(sum(member.file_size for member in members), limit)
    with parsing("a zip archive"):
        # Asking for the stated size keeps a member that lies about it from filling the memory.
        return {m.filename: archive.open(m).read(m.file_size + 1) for m in members}


def npy_array(data: bytes) -> Array:
    """The array in a .npy file. Pickled objects are refused, never loaded."""
    check_signature(data, "a .npy file")
    stream, formats = io.BytesIO(data), np.lib.format
    with parsing("a .npy file"):
        old = formats.read_magic(stream) == (1, 0)
        header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
        shape, _, dtype = header(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded: save plain numbers")
    if math.prod(shape) * max(dtype.itemsize, 1) > len(data):
        raise ValueError(f"it is cut short: its header promises an array of shape {shape}")
    with parsing("a .npy file"):
        return np.load(io.BytesIO(data), allow_pickle=False)
