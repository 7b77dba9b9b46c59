"""`read_program`: from a Pulseq file to its blocks."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import check_number
from mrfcore.files.source import decode, naming, read_bytes
from mrfcore.scanner.pulseq.blocks import BlockReader
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.text import Sections
from mrfcore.scanner.pulseq.waits import assumed_waits, with_segment_gaps, with_soft_delays

_WIDEST = 1.5  # metres: a greater length can only be in mm
_THINNEST_MM = 0.05


def read_program(
    path: PathLike,
    *,
    field_strength: float | None = None,
    soft_delays: Mapping[str, float] | None = None,
    warn_of_waits: bool = True,
) -> Program:
    """Read the Pulseq file at `path`, of version 1.4 or 1.5, with the timing that is played.

    `field_strength`, in tesla, matters only for offsets in ppm. By default it is the file's
    definition B0, or else 3 with a warning. `soft_delays` has the seconds that were set on the
    scanner, by their hints. Other soft delays and any wait for a trigger are as in the file, with
    a warning if `warn_of_waits`. Raises ValueError, naming the file and the cause.
    """
    name = Path(path).name
    if field_strength is not None:
        check_number("the field strength", field_strength, 0, above=True)
    with naming(str(path)):
        sections = Sections(decode(read_bytes(path)))
        signature = sections.pairs("SIGNATURE").get("Hash", "").lower() or None
        program, notes = _in_metres(
            Program(name, (), sections.pairs("DEFINITIONS"), sections.digest(), signature)
        )
        field_strength = field_strength or next(iter(program.numbers("B0")), None)
        reader = BlockReader(sections, field_strength or 3.0)
        program = with_soft_delays(replace(program, blocks=reader.blocks()), soft_delays or {})
        program = _split(with_segment_gaps(program, program.segment_gap))
        if not program.readouts:
            raise ValueError("it has no readout after an RF pulse")
        if not program.imaging.size:
            raise ValueError("it has no image data: every readout is labelled NAV or NOISE")
    sections.check_signature(name)
    if reader.uses_ppm and not field_strength:
        notes.append(
            "it has offsets in ppm and no definition B0, so 3 T is assumed: pass --field-strength-t"
        )
    if warn_of_waits:
        notes += assumed_waits(program.blocks)
    for note in notes:
        warnings.warn(f"{name}: {note}", stacklevel=2)
    return program


def _in_metres(program: Program) -> tuple[Program, list[str]]:
    """Pulseq's lengths are in metres, but some files give them in mm."""
    definitions, notes = dict(program.definitions), []
    in_mm = max(program.numbers("FOV")[:2], default=0) > _WIDEST
    for key in ("FOV", "SliceThickness"):
        stated = program.numbers(key)
        metres = [x / 1e3 if x > (_THINNEST_MM if in_mm else _WIDEST) else x for x in stated]
        if metres != list(stated):
            definitions[key] = " ".join(f"{value:.9g}" for value in metres)
            notes.append(
                f"its definition {key} {program.definitions[key]} is too large for metres, which "
                f"Pulseq uses, so it is read as mm: {definitions[key]} m"
            )
    return replace(program, definitions=definitions), notes


def _split(whole: Program) -> Program:
    """The definition CalibrationBlock numbers the first block of the calibration, from 1."""
    if not (stated := whole.numbers("CalibrationBlock")):
        return whole
    if not 1 < (first := int(stated[0])) <= len(blocks := whole.blocks):
        raise ValueError(f"its calibration starts at block {first}, and it has {len(blocks)}")
    calibration = replace(whole, blocks=blocks[first - 1 :])
    return replace(whole, blocks=blocks[: first - 1], calibration=calibration)
