"""Exporting a sequence's dictionary, for matching real data elsewhere."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from mrfcore.files.atomic import PathLike, atomic_path
from mrfcore.files.native import sequence_columns
from mrfcore.limits import check_limit
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.tissues import Dictionary
from mrfcore.values import check_choice

FORMAT_VERSION = 1
MAX_BYTES = 2**31 - 2**20  # what a variable of a .mat file can hold


def write_dictionary(
    sequence: Sequence,
    path: PathLike,
    *,
    dictionary: Dictionary | None = None,
    overwrite: bool = False,
) -> None:
    """Save every atom's signal at m0 = 1, not normalised, with the sequence, as .npz or .mat."""
    suffix, atoms = Path(path).suffix.lower(), (dictionary or Dictionary()).atoms
    check_choice("dictionary file type", suffix, (".npz", ".mat"))
    check_limit(
        "bytes of dictionary (8 x atoms x pulses)", 8 * len(atoms) * len(sequence), MAX_BYTES
    )
    with atomic_path(path, overwrite=overwrite) as temporary:
        signals = np.empty((len(atoms), len(sequence)), np.complex64)
        for start in range(0, len(atoms), 1024):
            signals[start : start + 1024] = simulate(sequence, *atoms[start : start + 1024].T)
        variables: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "signals": signals,
            "t1_ms": atoms[:, 0] * 1e3,
            "t2_ms": atoms[:, 1] * 1e3,
            **sequence_columns(sequence),
        }
        with temporary.open("wb") as file:
            if suffix == ".npz":
                np.savez(file, **variables)
            else:
                scipy.io.savemat(file, variables, oned_as="column")
