"""`write_pulseq`. For research only: no exported file has been played on a scanner."""

import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from mrfcore._support.atomic import PathLike, atomic_path
from mrfcore._support.values import check_choice
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import Trajectory, spiral
from mrfcore.scanner.pulseq import note
from mrfcore.scanner.pulseq.asc import read_asc
from mrfcore.scanner.pulseq.builder import Builder
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.pulseq.system import Scanner


def write_pulseq(
    sequence: Sequence,
    path: PathLike,
    *,
    scanner: Scanner | None = None,
    trajectory: Trajectory | None = None,
    overwrite: bool = False,
) -> str:
    """Write a .seq file, and return a note on its demands and on where it differs from the model.

    The file plays `sequence` within the limits and field of view of `scanner`, and reads along
    `trajectory`, by default the paper's spiral. A file at `path` needs `overwrite`.

    TR and TE are rounded to the gradient raster. Raises ValueError, naming the limit or the
    shortest possible time, if a limit cannot be met.
    """
    check_choice("Pulseq file type", Path(path).suffix, (".seq",))
    scanner = scanner or Scanner()
    with atomic_path(path, overwrite=overwrite) as temporary:
        hardware, bands = read_asc(scanner.asc_file) if scanner.asc_file else (None, ())
        builder = Builder(sequence, scanner, trajectory or spiral())
        blocks = builder.build()
        passed, errors = blocks.check_timing()
        if not passed:
            raise ValueError(f"these settings fail Pulseq's timing check: {errors[0]}")
        blocks.write(
            str(temporary), check_timing=False, v141_compat=scanner.pulseq_version == "1.4"
        )
        program = read_program(temporary)
        more = program.calibration.blocks if program.calibration else ()
        whole = replace(program, blocks=program.blocks + more, calibration=None)
        checks = note.nerves(whole, scanner, hardware) + note.acoustics(whole, scanner, bands)
    shortest = builder.pulses.inversion_delay
    if 0 < sequence.inversion_delay < shortest - scanner.timing.raster:
        warnings.warn(
            f"the inversion delay of {sequence.inversion_delay * 1e3:g} ms is played as "
            f"{shortest * 1e3:.2f} ms, the shortest possible",
            stacklevel=2,
        )
    unchecked = (
        "SAR has not" if hardware or scanner.coil else "neither SAR nor nerve stimulation has"
    )
    lines = [
        f"For research only: this file is untested on a scanner, and {unchecked} been checked.",
        *note.parts(scanner, program),
        *note.demands(builder, whole),
        *checks,
        *note.differences(builder),
        "Match its data only against its own dictionary:",
        f"  mrfcore export {path} --b1 0.8,1,1.2 --out dictionary.npz",
    ]
    return "\n".join(lines)


def exported(
    sequence: Sequence, scanner: Scanner | None = None, trajectory: Trajectory | None = None
) -> Program:
    """The program that `write_pulseq` writes, read back from a temporary file."""
    with TemporaryDirectory() as folder:
        write_pulseq(
            sequence, path := Path(folder, "a.seq"), scanner=scanner, trajectory=trajectory
        )
        return replace(read_program(path), name=sequence.name)
