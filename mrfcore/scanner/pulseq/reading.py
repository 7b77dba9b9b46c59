"""`read_program`: from a Pulseq file to its blocks."""

import warnings
from dataclasses import replace
from pathlib import Path

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import check_number
from mrfcore.files.source import decode, naming, read_bytes
from mrfcore.scanner.pulseq.blocks import BlockReader
from mrfcore.scanner.pulseq.events import Block
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.text import Sections


def read_program(path: PathLike, *, field_strength: float | None = None) -> Program:
    """Read the Pulseq file at `path`, of version 1.4 or 1.5.

    `field_strength`, in tesla, matters only for offsets in ppm. By default it is the file's
    definition B0, or else 3 with a warning. Raises ValueError, naming the file and the cause.
    """
    name = Path(path).name
    if field_strength is not None:
        check_number("the field strength", field_strength, 0, above=True)
    with naming(str(path)):
        sections = Sections(decode(read_bytes(path)))
        empty = Program(name, (), sections.pairs("DEFINITIONS"), sections.digest())
        field_strength = field_strength or next(iter(empty.numbers("B0")), None)
        reader = BlockReader(sections, field_strength or 3.0)
        empty = replace(
            empty, signature=sections.pairs("SIGNATURE").get("Hash", "").lower() or None
        )
        program = _with_blocks(empty, reader.blocks())
        if not program.readouts:
            raise ValueError("it has no readout after an RF pulse")
    sections.check_signature(name)
    if reader.uses_ppm and not field_strength:
        reader.notes.add("it has offsets in ppm and no definition B0, so 3 T is assumed")
    for note in sorted(reader.notes):
        warnings.warn(f"{name}: {note}", stacklevel=2)
    return program


def _with_blocks(empty: Program, blocks: tuple[Block, ...]) -> Program:
    """The definition CalibrationBlock numbers the first block of the calibration, from 1."""
    if not (stated := empty.numbers("CalibrationBlock")):
        return replace(empty, blocks=blocks)
    if not 1 < (first := int(stated[0])) <= len(blocks):
        raise ValueError(f"its calibration starts at block {first}, and it has {len(blocks)}")
    calibration = replace(empty, blocks=blocks[first - 1 :])
    return replace(empty, blocks=blocks[: first - 1], calibration=calibration)
