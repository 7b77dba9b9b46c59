"""Exhaustive dictionary matching: every voxel against every atom."""

from collections.abc import Iterator

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.values import Array, check_count
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.tissues import Dictionary

_CHUNK_VALUES = 2_000_000


def normalise(signals: Array) -> Array:
    """Scale each row to unit length. Rows of zeros stay zero."""
    norms = np.linalg.norm(signals, axis=-1, keepdims=True)
    return signals / np.where(norms > 0, norms, 1)


def unit_atoms(sequence: Sequence, dictionary: Dictionary) -> Iterator[Array]:
    """The dictionary's normalised signals in order, a few rows at a time to bound the memory.

    They are real where the RF phase is 0: the factor i that they all share cannot affect a match.
    """
    step = max(_CHUNK_VALUES // len(sequence), 16)
    for start in range(0, len(dictionary), step):
        signals = simulate(sequence, *dictionary.atoms[start : start + step].T)
        yield normalise(signals if sequence.rf_phase.any() else signals.imag)


def fold(atoms: Array, tissue_signals: Array, interleaves: Array, n_interleaves: int) -> Array:
    """Sum atom x conj(tissue signal) over the pulses of each interleaf.

    A voxel's series is sum_t U[t, interleaf(s)] m_t(s), so its inner product with an atom is
    exactly that of its responses U with the folded atom.
    Returns (n_atoms, n_tissues * n_interleaves).
    """
    folded = np.zeros((len(atoms), len(tissue_signals), n_interleaves), atoms.dtype)
    for j in range(n_interleaves):
        pulses = np.flatnonzero(interleaves == j)
        folded[:, :, j] = atoms[:, pulses] @ tissue_signals[:, pulses].conj().T
    return folded.reshape(len(atoms), -1)


def folded_dictionary(
    sequence: Sequence, dictionary: Dictionary, tissue_signals: Array, n_interleaves: int
) -> Array:
    """Simulate every atom, and `fold` it."""
    signals = tissue_signals if sequence.rf_phase.any() else tissue_signals.imag
    interleaves = sequence.interleaves(n_interleaves)
    return np.concatenate(
        [
            fold(atoms, signals, interleaves, n_interleaves)
            for atoms in unit_atoms(sequence, dictionary)
        ]
    )


def match(series: Array, atoms: Array, chunk: int = 128) -> Array:
    """For each row of `series`, the index of the atom with the largest |<atom, row>|.

    `atoms` (n_atoms, n) are used as given, so normalise them first. Ties go to the first atom.
    """
    check_count("the chunk size", chunk)
    columns = np.ascontiguousarray(atoms.conj().T)
    best = np.empty(len(series), np.int64)
    for start in range(0, len(series), chunk):
        rows = series[start : start + chunk]
        if np.iscomplexobj(atoms):
            products = rows.astype(atoms.dtype) @ columns
            parts = products.real, products.imag
        else:
            products = np.concatenate([rows.real, rows.imag], dtype=atoms.dtype) @ columns
            parts = products[: len(rows)], products[len(rows) :]
        _largest(*parts, best[start : start + chunk])
    return best


@compiled
def _largest(real: Array, imag: Array, out: Array) -> None:
    for row in range(real.shape[0]):
        top, where = -1.0, 0
        for atom in range(real.shape[1]):
            power = real[row, atom] ** 2 + imag[row, atom] ** 2
            if power > top:
                top, where = power, atom
        out[row] = where
