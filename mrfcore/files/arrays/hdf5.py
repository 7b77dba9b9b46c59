"""HDF5 files, and so MATLAB's v7.3, as nested dicts of arrays."""

import io
import math
from typing import Any

import numpy as np

from mrfcore._support.limits import MAX_UNZIPPED_BYTES, MAX_VARIABLES, check_limit
from mrfcore.files.arrays.structure import check_heaps
from mrfcore.files.arrays.variables import MAX_DEPTH
from mrfcore.files.source import check_unzipped, parsing

_MATLAB_NUMBERS = (b"double", b"single", b"logical", b"int", b"uint")


def read_tree(data: bytes, limit: int = MAX_UNZIPPED_BYTES) -> dict[str, Any]:
    """The groups, datasets and attributes. Links and data in other files are never followed."""
    import h5py

    with parsing("HDF5 or a MATLAB -v7.3 file"), h5py.File(io.BytesIO(data)) as file:
        check_heaps(data)
        return _Walk(file, limit).node(file, 0)


def is_self_contained(dataset: Any) -> bool:
    """Whether an h5py dataset keeps its values in its own file."""
    return not (dataset.external or dataset.is_virtual)


def stored_bytes(dataset: Any) -> int:
    """The memory that reading an h5py dataset takes. A chunk inflates whole, and may be larger."""
    count = max(math.prod(dataset.shape or ()), math.prod(dataset.chunks or ()))
    return count * dataset.dtype.itemsize


class _Walk:
    """Counts what it reads, since a small file may describe any amount."""

    def __init__(self, file: Any, limit: int) -> None:
        self.file, self.limit, self.n_bytes, self.n_nodes = file, limit, 0, 0

    def node(self, node: Any, depth: int) -> Any:
        import h5py

        self.n_nodes += 1
        check_limit("variables", self.n_nodes, MAX_VARIABLES)
        check_limit("levels of nesting", depth, MAX_DEPTH)
        if not isinstance(node, h5py.Group):
            return self.dataset(node, depth) if isinstance(node, h5py.Dataset) else "a type"
        tree, cells = _attributes(node), []
        for name in (name for name in node if name not in ("#refs#", "#subsystem#")):
            if not isinstance(node.get(name, getlink=True), h5py.HardLink):
                tree[name] = "a link"
                continue
            tree[name] = self.node(node[name], depth + 1)
            if isinstance(node[name], h5py.Dataset):
                for key, value in _attributes(node[name]).items():
                    tree[f"{name}_{key.lower()}"] = value
                if isinstance(tree[name], list) and "MATLAB_class" not in node[name].attrs:
                    cells.append(name)
        if cells and len(cells) == len(tree):  # MATLAB stores a struct array field by field
            return [dict(zip(tree, row, strict=True)) for row in zip(*tree.values(), strict=True)]
        return tree

    def dataset(self, dataset: Any, depth: int) -> Any:
        import h5py

        kind = np.bytes_(dataset.attrs.get("MATLAB_class", b""))
        if not is_self_contained(dataset):
            return "data in another file"
        if dataset.shape is None or dataset.attrs.get("MATLAB_empty"):
            return np.empty(0)
        self.n_bytes += stored_bytes(dataset)
        check_unzipped(self.n_bytes, self.limit)
        if h5py.check_ref_dtype(dataset.dtype):
            return [self.node(self.file[ref], depth + 1) for ref in np.ravel(dataset[()])]
        if dataset.dtype.hasobject and not h5py.check_string_dtype(dataset.dtype):
            return "data of varying length"
        if dataset.dtype.hasobject and dataset.size > MAX_VARIABLES:
            return "text"
        values = np.asarray(dataset[()])
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        if kind == b"char":
            return "".join(map(chr, values.ravel()[:40]))
        if kind and not kind.startswith(_MATLAB_NUMBERS):
            return "a MATLAB object"
        values = values.T if kind else values  # MATLAB's axes run the other way
        return values.item() if values.size == 1 and kind else _readable(values)


def _attributes(node: Any) -> dict[str, Any]:
    keys = (key for key in node.attrs if not key.startswith(("MATLAB_", "H5PATH")))
    return {key: _readable(np.asarray(node.attrs[key])) for key in keys}


def _readable(values: Any) -> Any:
    if values.dtype.kind not in "SO":
        return values
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.flat]
    return texts[0] if len(texts) == 1 else texts
