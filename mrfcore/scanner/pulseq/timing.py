"""`retimed`: a file's timing, checked against the time stamps of its raw data and set by them."""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.events import SEGMENT_GAP
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.time_stamps import TimeStamps
from mrfcore.scanner.pulseq.wait_finder import WaitFinder
from mrfcore.scanner.pulseq.waits import assumed_waits, lengthened, segment_ends

_MOST_OVERHEAD = 150e-6  # seconds in each TR. More is taken for another sequence


def retimed(program: Program, columns: ArrayLike, time_stamps: ArrayLike | None) -> Program:
    """`program` with its waits as they were played, or itself if that is how the file has them.

    `time_stamps` are the raw data's ticks times 2.5 ms, from any origin, for the readouts whose
    indices are `columns`. A warning names each wait that was changed, each that the stamps cannot
    show, and any other disagreement. So read the file with `warn_of_waits=False`.
    """
    stamps = TimeStamps.of(program, columns, time_stamps)
    notes = assumed_waits(program.blocks)
    if stamps is not None:
        extra, notes = _explain(program, stamps)
        program = lengthened(program, extra.round(7))
    for note in notes:
        warnings.warn(f"{program.name}: {note}", stacklevel=2)
    return program


def _explain(program: Program, stamps: TimeStamps) -> tuple[Array, list[str]]:
    """The seconds that each block took beyond the file's, and what to tell the user."""
    waits = WaitFinder(program, stamps)
    for overhead, found in _overheads(program, waits):
        if fit := waits.fit(overhead):
            notes = [f"{text}: it is simulated as played" for text in found]
            return fit.extra, notes + fit.notes + waits.unseen()
    return np.zeros(len(program.blocks)), [waits.mismatch(), *assumed_waits(program.blocks)]


def _overheads(program: Program, waits: WaitFinder) -> Iterator[tuple[Array, list[str]]]:
    """What an interpreter may have added to each block, likeliest first, with a note on each."""
    yield np.zeros(len(program.blocks)), []
    if (ends := segment_ends(program)).any():
        if gap := program.segment_gap:
            yield -gap * ends, ["it is for GE, but the time stamps show no time added to segments"]
        else:
            yield SEGMENT_GAP * ends, ["the time stamps show GE's 117 us after each segment"]
    excitations = sorted({program.pulses[r.excitation].block for r in program.readouts})
    ends = np.bincount(np.array(excitations[1:], int) - 1, minlength=len(program.blocks))
    if 0 < (each := waits.overhead(ends)) <= _MOST_OVERHEAD:
        yield each * ends, [f"by the time stamps, the scanner added {each * 1e6:.0f} us to each TR"]
