"""BART's pair of files: complex64 values in .cfl, and their dimensions in .hdr."""

import math
import re
from pathlib import Path

import numpy as np

from mrfcore._support.limits import MAX_FILE_BYTES
from mrfcore._support.values import Array
from mrfcore.files.source import decode, naming, read_bytes


def is_bart(path: Path) -> bool:
    """Whether it names either of BART's two files, or their common stem as BART does."""
    if path.suffix == ".hdr":
        return path.with_suffix(".cfl").exists()
    return path.suffix == ".cfl" or (not path.exists() and Path(f"{path}.cfl").exists())


def bart_files(file: Path) -> list[Path]:
    """The header and the values, from the name of either or their common stem."""
    stem = file.with_suffix("") if file.suffix in (".cfl", ".hdr") else file
    return [Path(f"{stem}.hdr"), Path(f"{stem}.cfl")]


def read_cfl(file: Path, limit: int = MAX_FILE_BYTES) -> Array:
    """The array, with BART's dimensions in BART's order. It may take up to `limit` bytes."""
    header, values = bart_files(file)
    with naming(f"its header {header.name}"):
        stated = re.search(r"# Dimensions\s+(\d[\d \t]*)", decode(read_bytes(header, 2**20)))
        if not stated:
            raise ValueError("it has no line of dimensions")
    shape, data = [int(n) for n in stated[1].split()[:64]], read_bytes(values, limit)
    if 8 * math.prod(shape) != len(data):
        raise ValueError(f"its header gives the shape {shape}, but it has {len(data)} bytes")
    return np.frombuffer(data, "<c8").reshape(shape, order="F")
