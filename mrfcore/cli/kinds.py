"""Whether a file is a schedule, a trajectory, an anatomy or raw data, as far as it tells."""

import gzip
from contextlib import suppress
from pathlib import Path

import numpy as np

from mrfcore._support.limits import MAX_FILE_BYTES, MAX_VOLUME_BYTES
from mrfcore.files.arrays.bart import is_bart, read_cfl
from mrfcore.files.arrays.containers import container_suffix, read_variables
from mrfcore.files.images.anatomy import probability_files
from mrfcore.files.schedule.columns import parse_heading
from mrfcore.files.source import decode, naming, npy_array, read_bytes, signature
from mrfcore.files.trajectory.reading import RAW_SUFFIXES
from mrfcore.scanner.raw.arrays import is_array
from mrfcore.scanner.raw.data import MAX_RAW_BYTES
from mrfcore.scanner.raw.formats import is_raw

KINDS = ("schedule", "trajectory", "anatomy")
_VOLUME_SUFFIXES = {".nii", ".mnc", ".mgz", ".mgh"}


def kind_of(name: str) -> str | None:
    """One of `KINDS`, "raw" for raw data, or None if the file could be several."""
    path = Path(name)
    if probability_files(name) or _VOLUME_SUFFIXES & {s.lower() for s in path.suffixes[-2:]}:
        return "anatomy"
    if is_bart(path):
        with naming(name):
            values = read_cfl(path, MAX_RAW_BYTES)
        return "raw" if len(values) == 1 and _has_coils(values) else "trajectory"
    if not path.is_file():
        return "schedule"
    with naming(name):
        with path.open("rb") as file:
            start = file.read(4096)
        if signature(start) == "a gzip file":
            with suppress(Exception), gzip.open(path) as inner:
                start = inner.read(4096)
        if signature(start) in ("a NIfTI file", "a MINC file"):
            return "anatomy"
        if is_raw(path):
            return "raw"
        if container_suffix(path, start) == ".npy":
            return _of_array(npy_array(read_bytes(path, MAX_VOLUME_BYTES)))
        if is_array(path) and path.stat().st_size > MAX_FILE_BYTES:
            return "raw"  # nothing else may be that large
        if container_suffix(path, start):
            variables = read_variables(path)
            if is_array(path) and any(_has_coils(variable.values) for variable in variables):
                return "raw"
            names = {variable.path[-1].lower() for variable in variables}
            flips = any(h.quantity == "flip" for h in map(parse_heading, names) if h)
            positions = bool(names & {"k", "kx", "traj", "trajectory", "ktraj", "kspace", "dcf"})
            if positions:
                return None if flips else "trajectory"
        elif path.suffix.lower() in RAW_SUFFIXES and not _is_text(start):
            return "trajectory"
    return "schedule"


def _is_text(data: bytes) -> bool:
    with suppress(ValueError):
        return "".join(decode(data).split()).isprintable()
    return False


def _has_coils(array: np.ndarray) -> bool:
    """Complex positions have two axes, and readouts a third for the coils."""
    return array.dtype.kind == "c" and array.squeeze().ndim > 2 and bool(array.imag.any())


def _of_array(array: np.ndarray) -> str | None:
    """Only k-space is signed in earnest, and only a map is wide along two axes."""
    array = array.squeeze()
    if array.dtype.kind not in "biufc" or not array.size:
        return "schedule"
    if array.dtype.kind == "c":
        return "raw" if _has_coils(array) else "trajectory"
    if array.min() < -float(array.max()) / 2:
        return "trajectory" if array.ndim > 1 and {2, 3} & set(array.shape) else None
    return "anatomy" if sum(n > 8 for n in array.shape) > 1 else "schedule"
