"""Exporting a dictionary, for matching data elsewhere: the model's, or that of a Pulseq file."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.io
from numpy.typing import ArrayLike

from mrfcore._support.atomic import PathLike, atomic_path
from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array, check_choice
from mrfcore.files.schedule.native import sequence_columns
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.tissues import Dictionary

if TYPE_CHECKING:
    from mrfcore.scanner.bloch.tissue_models import TissueModel
    from mrfcore.scanner.pulseq.program import Program

FORMAT_VERSION = 1
MAX_BYTES = 2**31 - 2**20  # what a variable of a .mat file can hold
IDEALISED_NOTE = (
    "This dictionary is idealised, with no slice profile and B1 = 1, and does not fit a played "
    "file. For a scan, use: mrfcore export FILE.seq --b1 0.8,1,1.2 --out dictionary.npz"
)


def write_dictionary(
    sequence: "Sequence | Program | PathLike",
    path: PathLike,
    *,
    dictionary: Dictionary | None = None,
    b1: ArrayLike | None = None,
    tissue_model: "TissueModel | str" = "single",
    overwrite: bool = False,
) -> None:
    """Save every atom's signal at m0 = 1, not normalised, with the schedule, as .npz or .mat.

    If `sequence` is a `Sequence`, the model is the paper's idealised one. A .seq file, or what
    `read_program` made of one, is simulated at each of the factors `b1` (relative to the nominal RF
    field, by default 1), and has a column for each readout. `dictionary` is the grid of atoms.
    Its `tissue_model` is "single", "brain", "water" or a `TissueModel`.
    A file at `path` is replaced only with `overwrite`.
    """
    suffix, atoms = Path(path).suffix.lower(), (dictionary or Dictionary()).atoms
    check_choice("dictionary file type", suffix, (".npz", ".mat"))
    with atomic_path(path, overwrite=overwrite) as temporary:
        if not isinstance(sequence, Sequence):
            from mrfcore.scanner.bloch.dictionary import bloch_variables  # loads on first use

            variables = bloch_variables(sequence, atoms, 1.0 if b1 is None else b1, tissue_model)
        elif getattr(tissue_model, "name", tissue_model) != "single":
            raise ValueError(
                "--tissue-model needs a .seq file to simulate: export the sequence as one first"
            )
        elif b1 is None:
            variables = _idealised(sequence, atoms)
        else:
            raise ValueError("--b1 needs a .seq file to simulate: export the sequence as one first")
        with temporary.open("wb") as file:
            if suffix == ".npz":
                np.savez(file, **variables)
            else:
                scipy.io.savemat(file, variables, oned_as="column")


def _idealised(sequence: Sequence, atoms: Array) -> dict[str, Any]:
    check_limit(
        "bytes of dictionary (8 x atoms x pulses)", 8 * len(atoms) * len(sequence), MAX_BYTES
    )
    signals = np.empty((len(atoms), len(sequence)), np.complex64)
    for start in range(0, len(atoms), 1024):
        signals[start : start + 1024] = simulate(sequence, *atoms[start : start + 1024].T)
    return {
        "format_version": FORMAT_VERSION,
        "signals": signals,
        "t1_ms": atoms[:, 0] * 1e3,
        "t2_ms": atoms[:, 1] * 1e3,
        **sequence_columns(sequence),
        "note": IDEALISED_NOTE,
    }
