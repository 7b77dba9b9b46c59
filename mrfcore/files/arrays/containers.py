"""Files of named arrays: .npy, .npz, .mat, HDF5 and JSON."""

import io
import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import MAX_JSON_VALUES, MAX_UNZIPPED_BYTES, check_limit
from mrfcore.files.arrays.hdf5 import read_tree
from mrfcore.files.arrays.structure import check_mat
from mrfcore.files.arrays.variables import Variable, flatten
from mrfcore.files.source import (
    check_signature,
    check_unzipped,
    decode,
    npy_array,
    parsing,
    read_bytes,
    signature,
    unzip,
)

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".json")
_BY_SIGNATURE = {"a .npy file": ".npy", "a .mat file": ".mat", "an HDF5 file": ".h5"}


def container_suffix(path: PathLike, data: bytes) -> str | None:
    """Which of `SUFFIXES` a file is, by its name or else by its first bytes. None if none."""
    suffix = Path(path).suffix.lower()
    return suffix if suffix in SUFFIXES else _BY_SIGNATURE.get(signature(data) or "")


def read_variables(
    path: PathLike, data: bytes | None = None, limit: int = MAX_UNZIPPED_BYTES
) -> list[Variable]:
    """Everything in the file at `path`, whose bytes are `data` if they have been read already.

    It may take `limit` bytes once unzipped.
    """
    data = read_bytes(path) if data is None else data
    suffix = container_suffix(path, data)
    if suffix is None:
        raise ValueError(f"it is not in one of the formats {', '.join(SUFFIXES)}")
    if suffix == ".npy":
        tree: Any = npy_array(data)
    elif suffix == ".npz":
        tree = {
            name.removesuffix(".npy"): npy_array(part) if name.endswith(".npy") else "a file"
            for name, part in unzip(data, limit).items()
        }
    elif suffix == ".json":
        tree = _json(decode(data))
    elif suffix != ".mat" or data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        check_signature(data, "an HDF5 file", "a .mat file")
        tree = read_tree(data, limit)
    else:
        tree = _mat(data, limit)
    try:
        return flatten(tree)
    except RecursionError:
        raise ValueError("it has too many levels of nesting") from None


def _json(text: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise ValueError(f"the key {key[:40]!r} stands twice in one object")
            found[key] = value
        return found

    check_limit("values in a JSON file", sum(map(text.count, ",[{")), MAX_JSON_VALUES)
    with parsing("JSON"):
        tree = json.loads(text, object_pairs_hook=unique, parse_int=float)
        if isinstance(tree, dict) and set(tree) - {"index"} == {"columns", "data"}:  # from pandas
            return [unique(list(zip(tree["columns"], row, strict=True))) for row in tree["data"]]
    return tree


def _mat(data: bytes, limit: int) -> dict[str, Any]:
    check_signature(data, "a .mat file")
    if b"\0" not in data[:128]:
        raise ValueError("cannot be read as a .mat file: if it is text, name it .txt")
    _check_inflated_size(data, limit)
    check_mat(data)
    with parsing("a .mat file"):
        variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    tree = {name: value for name, value in variables.items() if not name.startswith("__")}
    for name, value in list(tree.items()):
        if isinstance(value, scipy.io.matlab.MatlabOpaque):
            tree["a MATLAB table or object (save its columns instead)"] = tree.pop(name).size
    return tree


def _check_inflated_size(data: bytes, limit: int) -> None:
    """Walk a .mat file's compressed elements, without keeping what they inflate to."""
    at, total, compressed_type = 128, 0, 15
    order = "<u4" if data[126:128] == b"IM" else ">u4"
    while at + 8 <= len(data):
        kind, size = np.frombuffer(data, order, 2, at).tolist()
        rest, inflater = data[at + 8 : at + 8 + size], zlib.decompressobj()
        while kind == compressed_type and rest and not inflater.eof:
            with parsing("a .mat file"):
                total += len(inflater.decompress(rest, 2**24))
            check_unzipped(total, limit)
            rest = inflater.unconsumed_tail
        at += 8 + size
