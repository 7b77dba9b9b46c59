"""The one place where users' files become bytes, text and arrays, within the size limits."""

import codecs
import io
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.io

from mrfcore.files.atomic import PathLike
from mrfcore.limits import MAX_FILE_BYTES, MAX_UNZIPPED_BYTES, check_limit
from mrfcore.values import Array

MAX_MEMBERS = 10_000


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
        raise ValueError(f"cannot be read as {kind}: {reason}") from None


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content. It must exist, and be neither empty nor above `limit` bytes."""
    try:
        check_limit("bytes in the file", Path(path).stat().st_size, limit)
        with open(path, "rb") as file:
            data = file.read(limit + 1)  # a pipe has no size to check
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
        raise ValueError("it is not a text file; save a spreadsheet as CSV first")
    return text.replace("\ufeff", "")


def unzip(data: bytes) -> dict[str, bytes]:
    """The files in a zip archive, by name. Nothing is written to disk."""
    with parsing("a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    check_limit("files in the archive", len(members), MAX_MEMBERS)
    check_limit("bytes once unzipped", sum(m.file_size for m in members), MAX_UNZIPPED_BYTES)
    with parsing("a zip archive"):
        # Asking for the stated size keeps a member that lies about it from filling the memory.
        return {m.filename: archive.open(m).read(m.file_size + 1) for m in members}


def npy_array(data: bytes) -> Array:
    """The array in a .npy file. Pickled objects are refused, never loaded."""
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


def named_arrays(path: PathLike) -> dict[str, Array]:
    """The variables of a .npz or .mat file. Fields of a MATLAB struct count as variables."""
    data = read_bytes(path)
    if Path(path).suffix.lower() == ".npz":
        members = unzip(data).items()
        return {name[:-4]: npy_array(part) for name, part in members if name.endswith(".npy")}
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError("it is a MATLAB 7.3 (HDF5) file: save it with -v7")
    _check_inflated_size(data)
    with parsing("a .mat file"):
        variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    arrays: dict[str, Array] = {}
    for name, value in variables.items():
        for key, field in value.items() if isinstance(value, dict) else [(name, value)]:
            if isinstance(field, np.ndarray | int | float | complex | np.number):
                arrays[f"{name}.{key}" if key in arrays else key] = np.asarray(field)
    return arrays


def _check_inflated_size(data: bytes) -> None:
    """Walk a .mat file's compressed elements, without keeping what they inflate to."""
    at, total, compressed_type = 128, 0, 15
    order = "<u4" if data[126:128] == b"IM" else ">u4"
    while at + 8 <= len(data):
        kind, size = np.frombuffer(data, order, 2, at).tolist()
        rest, inflater = data[at + 8 : at + 8 + size], zlib.decompressobj()
        while kind == compressed_type and rest and not inflater.eof:
            with parsing("a .mat file"):
                total += len(inflater.decompress(rest, 2**24))
            check_limit("bytes once unzipped", total, MAX_UNZIPPED_BYTES)
            rest = inflater.unconsumed_tail
        at += 8 + size
