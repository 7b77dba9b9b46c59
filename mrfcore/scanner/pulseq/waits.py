"""The time that a scanner takes and a file does not fix: soft delays, triggers and GE's gaps."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from mrfcore._support.values import Array, check_number, digest
from mrfcore.scanner.pulseq.events import Block
from mrfcore.scanner.pulseq.program import Program


def lengthened(program: Program, extra: Array) -> Program:
    """`program` with `extra` seconds (n_blocks,) at the end of each block, and another digest."""
    if not extra.any():
        return program
    blocks = tuple(
        replace(block, duration=block.duration + more) if more else block
        for block, more in zip(program.blocks, extra.tolist(), strict=True)
    )
    stamp = digest(list(program.digest.encode()), extra.round(9))
    return replace(program, blocks=blocks, digest=stamp)


def segment_ends(program: Program) -> Array:
    """(n_blocks,): 1 for the last block of each of GE's segments, which start at a label TRID."""
    starts = [any(label[0] == "TRID" for label in block.labels) for block in program.blocks]
    return np.array([*starts[1:], any(starts)], float)


def with_segment_gaps(program: Program, gap: float) -> Program:
    """`program` with `gap` seconds after each segment. The digest stays the file's."""
    if not gap:
        return program
    return replace(lengthened(program, gap * segment_ends(program)), digest=program.digest)


def with_soft_delays(program: Program, values: Mapping[str, float]) -> Program:
    """`program` with the soft delays of these hints fixed, at `values` in seconds."""
    if not values:
        return program
    hints = sorted({block.soft_delay.hint for block in program.blocks if block.soft_delay})
    for hint, value in values.items():
        check_number(f"the soft delay {hint}", value)
        if hint not in hints:
            others = f"only {', '.join(hints)}" if hints else "and no other"
            raise ValueError(f"it has no soft delay {hint}, {others}")
    (raster,) = program.numbers("BlockDurationRaster")
    blocks, extra = list(program.blocks), np.zeros(len(program.blocks))
    for i, block in enumerate(program.blocks):
        if (soft := block.soft_delay) and soft.hint in values:
            ticks = round((values[soft.hint] / soft.factor + soft.offset) / raster)
            if ticks < 0:
                bound = "at least" if soft.factor > 0 else "at most"
                raise ValueError(
                    f"its soft delay {soft.hint} must be {bound} "
                    f"{-soft.offset * soft.factor * 1e3 + 0:g} ms, not {values[soft.hint] * 1e3:g}"
                )
            blocks[i], extra[i] = replace(block, soft_delay=None), ticks * raster - block.duration
    return lengthened(replace(program, blocks=tuple(blocks)), extra.round(9))


def assumed_waits(blocks: Iterable[Block]) -> list[str]:
    """What is assumed of the triggers and soft delays of `blocks`, in words for a warning."""
    notes = {}
    for block in blocks:
        if block.trigger:
            notes[""] = "it waits for a trigger, and is simulated as if each came at once"
        if soft := block.soft_delay:
            milliseconds = (block.duration - soft.offset) * soft.factor * 1e3
            notes.setdefault(
                soft.hint,
                f"its soft delay {soft.hint} is simulated as in the file, {milliseconds:.6g} ms: "
                f"if the scanner had another value, pass --soft-delay-ms {soft.hint}=X",
            )
    return list(notes.values())
