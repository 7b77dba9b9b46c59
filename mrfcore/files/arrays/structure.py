"""Checks for the kinds of damage on which HDF5 loops for ever or fills the memory, and on which
SciPy's reader of .mat files crashes.
"""

import mmap
import struct
from typing import Any

import numpy as np

from mrfcore._support.limits import check_limit
from mrfcore.files.arrays.variables import MAX_DEPTH

_DAMAGED = "it is damaged: copy or save it again"
_HEAP = b"GCOL\x01\0\0\0"
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_CHAR, _SPARSE, _LAST_NUMERIC, _COMPLEX = 4, 5, 15, 0x800


def check_heaps(data: bytes | mmap.mmap) -> None:
    """Every object in an HDF5 file's global heaps must have a size."""
    at = data.find(_HEAP)
    while 0 <= at <= len(data) - 16:
        end = min(at + int.from_bytes(data[at + 8 : at + 16], "little"), len(data))
        at += 16
        while at + 16 <= end:
            index, size = struct.unpack_from("<H6xQ", data, at)
            if not index and not size:
                raise ValueError(_DAMAGED)
            at += 16 + -(-size // 8) * 8 if index else size  # index 0 is the free space
        at = data.find(_HEAP, min(at, len(data)))


def check_lengths(records: Any, data: bytes | mmap.mmap) -> None:
    """No member of varying length in an h5py dataset of records may be longer than its file."""
    kind, handle = records.dtype, records.id
    if handle.get_create_plist().get_nfilters():
        return
    if records.chunks:
        starts = range(0, len(records), records.chunks[0]) if handle.get_num_chunks() else ()
        stored = b"".join(handle.read_direct_chunk((start,))[1] for start in starts)
    else:
        start = handle.get_offset() or len(data)
        stored = data[start : start + handle.get_storage_size()]
    layout = handle.get_type()
    count = min(len(records), len(stored) // layout.get_size())
    for i, name in enumerate(kind.names):
        if kind[name].hasobject and count:
            place = layout.get_member_offset(i), (layout.get_size(),)
            if np.ndarray((count,), "<u4", stored, *place).max() > len(data):
                raise ValueError(_DAMAGED)


def check_mat(data: bytes) -> None:
    """Every element of a .mat file of version 5 must be of a known type, and whole.

    Compressed elements are not looked into, as they have a checksum.
    """
    if b"\0" not in data[:4]:  # or else it is of version 4
        _elements(data, "<" if data[126:128] == b"IM" else ">", 128, len(data), 0)


def _elements(data: bytes, order: str, at: int, end: int, depth: int) -> list[int]:
    """The types of those from `at` to `end`."""
    check_limit("levels of nesting", depth, MAX_DEPTH + 2)
    types = []
    while at + 8 <= end:
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element lies within its tag
            kind, size = kind & 0xFFFF, 0
        if at + 8 + size > end:
            raise ValueError("cannot be read as a .mat file: it is cut short or damaged")
        if kind == _MATRIX and size >= 16:
            (flags,) = struct.unpack_from(f"{order}I", data, at + 16)
            parts = _elements(data, order, at + 8, at + 8 + size, depth + 1)
            wanted = 4 + bool(flags & _COMPLEX) + 2 * (flags & 0xFF == _SPARSE)
            holds_numbers = _CHAR <= flags & 0xFF <= _LAST_NUMERIC
            if holds_numbers and (len(parts) < wanted or not {*parts} <= _PLAIN_TYPES):
                raise ValueError(f"cannot be read as a .mat file: {_DAMAGED}")
        types.append(kind)
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
    return types
