"""The raw data against its Pulseq file. Readouts of no use are left out, with a warning."""

import warnings
from dataclasses import replace

import numpy as np

from mrfcore._support.values import Array, check_count
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.slab import find_slab
from mrfcore.scanner.raw.data import RawData

FEWEST_READOUTS = 8


def checked_readouts(raw: RawData, program: Program) -> RawData:
    """`raw` with its `columns` set and only image data in it, or ValueError if it does not fit."""
    check_count("the number of readouts", len(raw.readouts), FEWEST_READOUTS)
    columns = raw.columns
    if columns is None:
        whole = len(raw.readouts) == program.n_readouts
        columns = np.arange(program.n_readouts) if whole else program.imaging
    elif columns.dtype.kind not in "iu" or not np.isin(columns, range(program.n_readouts)).all():
        raise ValueError(f"the columns must count readouts of {program.name}, from 0")
    paths = raw.k or [program.k[i] for i in columns]
    if not len(raw.readouts) == len(columns) == len(paths):
        raise ValueError(
            f"the data has {len(raw.readouts)} readouts, and {program.name} has {len(columns)}"
        )
    for t, (readout, path, i) in enumerate(zip(raw.readouts, paths, columns, strict=True), 1):
        if readout.shape != (raw.n_coils, len(path)) or len(path) != len(program.k[i]):
            raise ValueError(
                f"readout {t} has the shape {readout.shape}, not {raw.n_coils} coils by the "
                f"{len(path)} samples of its trajectory"
            )
        if not (np.isfinite(readout).all() and np.isfinite(path).all()):
            raise ValueError(f"readout {t} holds NaN or infinite values")
    if raw.noise is not None and not np.isfinite(raw.noise).all():
        raise ValueError("the noise scans hold NaN or infinite values")
    if raw.calibration is not None:
        wanted = program.calibration.k if program.calibration else ()
        if [np.shape(y) for y in raw.calibration] != [(raw.n_coils, len(k)) for k in wanted]:
            raise ValueError(f"the calibration readouts are not those of {program.name}")
        if not all(np.isfinite(y).all() for y in raw.calibration):
            raise ValueError("the calibration readouts hold NaN or infinite values")
    raw = keep_readouts(replace(raw, columns=columns), np.isin(columns, program.imaging))
    if len(np.unique(find_slab(program).centres[raw.columns])) > 1:
        raise ValueError(f"{program.name} excites several slices: read the data of one")
    return raw


def check_signature(raw: RawData, program: Program) -> bool | None:
    """Whether the scanner stored the signature of `program`, or None if either has none.

    Another signature is no proof of other pulses, as any edit to a file changes it.
    """
    if not (raw.signature and program.signature):
        return None
    if not (same := raw.signature.lower() == program.signature):
        warnings.warn(
            f"{program.name} is not the file that was played: its signature is "
            f"{program.signature[:8]}, and the raw data's is {raw.signature[:8]}. Even a slightly "
            "different file can put T2 40% out, so pass the one that was played as --seq",
            stacklevel=4,
        )
    return same


def without_empty(raw: RawData) -> RawData:
    """Without the readouts that are zero throughout, or from some sample on, as after an abort."""
    tails = np.array([y[:, -max(y.shape[1] // 8, 1) :].any() for y in raw.readouts])
    if not any(y.any() for y in raw.readouts):
        raise ValueError("the readouts hold no signal")
    if tails.mean() < 0.02:  # zeros that pad every readout
        tails = np.array([y.any() for y in raw.readouts])
    return without_readouts(raw, ~tails, "are zero")


def without_readouts(raw: RawData, bad: Array, why: str) -> RawData:
    """Without those that are `bad`. `why` says what they are like, for the warning."""
    if not bad.any():
        return raw
    n, first = int(bad.sum()), int(bad.argmax())
    if bad[first:].all():
        text = f"the scan was aborted: its last {n} of {bad.size} readouts {why}"
    else:
        text = f"{n} of {bad.size} readouts {why}, from readout {first + 1} on"
    if bad.size - n < FEWEST_READOUTS:
        raise ValueError(f"{text}, which leaves too few: scan again")
    advice = "The others are used, so the maps are noisier: for full precision, scan again"
    warnings.warn(f"{text}. {advice}", stacklevel=4)
    return keep_readouts(raw, ~bad)


def keep_readouts(raw: RawData, kept: Array) -> RawData:
    if kept.all():
        return raw
    assert raw.columns is not None
    indices = np.flatnonzero(kept)
    return replace(
        raw,
        readouts=tuple(raw.readouts[i] for i in indices),
        k=raw.k and tuple(raw.k[i] for i in indices),
        columns=raw.columns[indices],
        time_stamps=None if raw.time_stamps is None else np.asarray(raw.time_stamps)[indices],
    )
