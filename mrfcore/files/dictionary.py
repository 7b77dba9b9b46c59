"""Exporting a dictionary, for matching data elsewhere: the model's, or that of a Pulseq file."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import ArrayLike
from tqdm import tqdm

from mrfcore.files.atomic import PathLike, atomic_path
from mrfcore.files.native import sequence_columns
from mrfcore.files.pulseq import read_program
from mrfcore.limits import check_limit
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.tissues import Dictionary
from mrfcore.scanner.player import MAX_B1, play
from mrfcore.scanner.program import Program
from mrfcore.scanner.schedule import schedule
from mrfcore.scanner.signals import PlayedSignals
from mrfcore.scanner.slab import find_slab
from mrfcore.values import Array, check_choice

FORMAT_VERSION = 1
PLAYED_FORMAT_VERSION = 2
MAX_BYTES = 2**31 - 2**20  # what a variable of a .mat file can hold
IDEALISED_NOTE = (
    "This dictionary is idealised, with no slice profile and B1 = 1, and does not fit a played "
    "file. For a scan, use: mrfcore export FILE.seq --b1 0.8,1,1.2 --out dictionary.npz"
)
_NODES = 1, 24, 24  # of B1, T1 and T2, from which a played dictionary is interpolated


def write_dictionary(
    sequence: Sequence | Program | PathLike,
    path: PathLike,
    *,
    dictionary: Dictionary | None = None,
    b1: ArrayLike | None = None,
    overwrite: bool = False,
) -> None:
    """Save every atom's signal at m0 = 1, not normalised, with the schedule, as .npz or .mat.

    If `sequence` is a `Sequence`, the model is the paper's idealised one. A .seq file, or what
    `read_program` made of one, is played at each of the factors `b1` (relative to the nominal RF
    field, by default 1), and has a column for each readout. `dictionary` is the grid of atoms.
    A file at `path` is replaced only with `overwrite`.
    """
    suffix, atoms = Path(path).suffix.lower(), (dictionary or Dictionary()).atoms
    check_choice("dictionary file type", suffix, (".npz", ".mat"))
    with atomic_path(path, overwrite=overwrite) as temporary:
        if not isinstance(sequence, Sequence):
            program = sequence if isinstance(sequence, Program) else read_program(sequence)
            variables = _played(program, atoms, _factors(1.0 if b1 is None else b1))
        elif b1 is None:
            variables = _idealised(sequence, atoms)
        else:
            raise ValueError("--b1 needs a .seq file to play: export the sequence as one first")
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


def _factors(b1: ArrayLike) -> Array:
    factors = np.ravel(np.asarray(b1, np.float64))
    if not factors.size or not ((factors > 0) & (factors <= MAX_B1)).all():
        raise ValueError(f"--b1 takes factors above 0 and up to {MAX_B1:g}, such as 0.8,1,1.2")
    if np.unique(factors).size < factors.size:
        raise ValueError("--b1 has the same value twice")
    return factors


def _played(program: Program, atoms: Array, factors: Array) -> dict[str, Any]:
    size = 8 * len(atoms) * factors.size * program.n_readouts
    check_limit("bytes of dictionary (8 x atoms x B1 values x readouts)", size, MAX_BYTES)
    columns = _schedule_columns(program)
    signals = np.empty((factors.size, len(atoms), program.n_readouts), np.complex64)
    t1, t2 = atoms.T
    t1_range, t2_range = (t1.min(), t1.max()), (t2.min(), t2.max())
    for i, b1 in enumerate(tqdm(factors, "playing", unit="B1", delay=3, disable=None, leave=False)):
        if len(atoms) <= np.prod(_NODES):
            signals[i] = play(program, t1, t2, b1)
        else:
            played = PlayedSignals(program, (b1, b1), t1_range, t2_range, _NODES)
            signals[i] = played(t1, t2, b1)
    return {
        "format_version": PLAYED_FORMAT_VERSION,
        "signals": signals.reshape(-1, program.n_readouts),
        "t1_ms": np.tile(atoms[:, 0] * 1e3, factors.size),
        "t2_ms": np.tile(atoms[:, 1] * 1e3, factors.size),
        "b1": np.repeat(factors, len(atoms)),
        **columns,
        "seq_name": program.name,
        "seq_digest": program.digest,
    }


def _schedule_columns(program: Program) -> dict[str, Any]:
    """What led to each readout. A TR runs to the next excitation, and the last to the end."""
    slab, found = find_slab(program), schedule(program)
    pulses = [program.pulses[readout.excitation] for readout in program.readouts]
    index = np.searchsorted(found.time, [played.time for played in pulses])
    end = program.duration + pulses[-1].pulse.envelope.centre
    columns = {
        "flip_angle_deg": np.degrees(found.flip_angle[index]),
        "tr_ms": np.diff(np.r_[found.time, end])[index] * 1e3,
        "te_ms": ([readout.time for readout in program.readouts] - found.time[index]) * 1e3,
        "rf_phase_deg": np.degrees(found.rf_phase[index]),
        "slice_position_mm": slab.centres * 1e3,
    }
    if program.definitions.get("Name") == "mrfcore" and "LIN" in program.labels:
        columns["interleaf"] = program.labels["LIN"]
    names = [preparation.name for preparation in found.preparations]
    if names[:1] == ["inversion"] and (delay := found.time[0] - found.preparations[0].time) > 0:
        columns["inversion_delay_ms"] = np.r_[delay * 1e3, np.zeros(index.size - 1)]
        names = names[1:]
    else:
        names = ["no leading inversion", *names]
    if (found.n_readouts != 1).any():
        names.append("pulses without exactly one readout")
    return columns | {"preparations": ", ".join(dict.fromkeys(names))}
