"""Write a sequence for a scanner or another program, or write its dictionary."""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import numpy as np

from mrfcore._support.atomic import check_writable
from mrfcore.cli import designed_for, options, tissue_options
from mrfcore.files.schedule.case_western import write_case_western
from mrfcore.files.schedule.dictionary import IDEALISED_NOTE, write_dictionary
from mrfcore.files.schedule.native import write_sequence
from mrfcore.physics.sequence import DEFAULT_TE
from mrfcore.problem.scenes import TrajectorySettings
from mrfcore.scanner.pulseq.schedule import schedule
from mrfcore.scanner.pulseq.system import PRESETS, Scanner
from mrfcore.scanner.pulseq.writing import write_pulseq

_KINDS = (
    ".seq (Pulseq), .csv, .zip or a folder (Case Western's layout), .npz or .mat (the dictionary)"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sequence", metavar="SEQ", help=options.SEQUENCE_HELP)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help=_KINDS)
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    _add_dictionary(parser)
    _add_writing(parser)
    options.add_reading(parser)


def _add_dictionary(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for the dictionary of a .seq file").add_argument
    add("--b1", type=_factors, metavar="X,...", help="0.8,1,1.2 or FIRST:STEP:LAST (default: 1)")
    options.add_program(parser)
    tissue_options.add_arguments(parser)


def _add_writing(parser: argparse.ArgumentParser) -> None:
    options.add_settings(parser, Scanner, "scanner, for Pulseq; a design's own are the defaults")
    parser.set_defaults(**{field.name: None for field in fields(Scanner)})  # to tell what is given
    options.add_settings(parser, TrajectorySettings, "trajectory, for Pulseq")


def _factors(text: str) -> list[float]:
    with suppress(ValueError):
        if ":" not in text:
            return [float(word) for word in text.split(",")]
        first, step, last = map(float, text.split(":"))
        if step > 0 and 0 <= (last - first) / step < 1000:
            return np.arange(first, last + step * 1e-6, step).round(9).tolist()
    raise argparse.ArgumentTypeError(f"give factors as 0.8,1,1.2 or 0.8:0.05:1.2, not {text!r}")


def _given(args: argparse.Namespace, add: Callable[[argparse.ArgumentParser], None]) -> str:
    """Those of a group's flags that are not at their defaults."""
    add(parser := argparse.ArgumentParser())
    changed = (k for k, v in vars(parser.parse_args([])).items() if getattr(args, k) != v)
    return ", ".join("--" + key.replace("_", "-") for key in changed)


def run(args: argparse.Namespace) -> int:
    suffix = args.out.suffix.lower()
    if suffix != ".seq" and (flags := _given(args, _add_writing)):
        warnings.warn(f"ignored, as no .seq file is being written: {flags}", stacklevel=1)
    if suffix in (".npz", ".mat") and Path(args.sequence).suffix.lower() == ".seq":
        _export_dictionary(args)
    elif flags := _given(args, _add_dictionary):
        raise ValueError(
            f"{flags} is for the dictionary of a .seq file: export the sequence to FILE.seq, "
            "and then FILE.seq to .npz or .mat"
        )
    else:
        _export_sequence(args, suffix)
    print(f"Saved {args.out}")
    return 0


def _export_dictionary(args: argparse.Namespace) -> None:
    if flags := _given(args, options.add_reading):
        raise ValueError(f"a .seq file is simulated as it is, so {flags} cannot apply")
    check_writable(args.out, overwrite=args.overwrite)
    program = options.program(args.sequence, args)
    model = tissue_options.tissue_model(args)
    write_dictionary(program, args.out, b1=args.b1, overwrite=args.overwrite, tissue_model=model)
    found = schedule(program)
    counts = Counter(preparation.name for preparation in found.preparations)
    counts["dummy pulse"] = int(np.sum(found.n_readouts == 0))
    counts["navigator (a column each)"] = program.n_readouts - program.imaging.size
    counts["calibration (no column)"] = int(program.calibration is not None)
    counts["noise scan (no column)"] = program.n_noise_scans
    others = "".join(f", {count} x {name}" for name, count in counts.items() if count)
    print(
        f"Simulated {program.name}, {program.duration:.2f} s: "
        f"{program.n_readouts} readouts{others}."
    )
    print(f"B1: {', '.join(f'{factor:g}' for factor in args.b1 or [1])}.")


def _export_sequence(args: argparse.Namespace, suffix: str) -> None:
    sequence = options.read(args.sequence, args)
    if suffix == ".seq":
        scanner, settings = _scanner(args), options.parse_settings(args, TrajectorySettings)
        trajectory = designed_for.trajectory(args.sequence, settings)
        print(
            write_pulseq(
                sequence, args.out, scanner=scanner, trajectory=trajectory, overwrite=args.overwrite
            )
        )
    elif suffix in (".npz", ".mat"):
        write_dictionary(sequence, args.out, overwrite=args.overwrite)
        print(IDEALISED_NOTE)
    elif suffix == ".csv":
        # A design's settings stay with it, unless it has been cut and they no longer apply.
        record = {} if args.first else designed_for.record(args.sequence)
        if own := designed_for.acquisition(args.sequence):
            record["acquisition"] = own
        write_sequence(sequence, args.out, record=record, overwrite=args.overwrite)
    elif suffix in ("", ".zip") or args.out.is_dir():
        write_case_western(sequence, args.out, overwrite=args.overwrite)
        if designed_for.acquisition(args.sequence):
            warnings.warn("this layout leaves out the design's spiral and RF pulse", stacklevel=1)
        if not np.allclose(sequence.te, DEFAULT_TE):
            print("This layout has no TE: set it on the scanner, and read with --base-te-ms.")
    else:
        raise ValueError(f"cannot export to {suffix}: use {_KINDS}")


def _scanner(args: argparse.Namespace) -> Scanner:
    """The flags that are given, and otherwise the hardware that the sequence was designed for."""
    given = {f.name: value for f in fields(Scanner) if (value := getattr(args, f.name)) is not None}
    designed = designed_for.hardware(args.sequence)
    preset = PRESETS.get(given.get("preset", "ge"))
    no_coil: dict = {} if preset and preset.segmented else {"gradient_coil": None}
    scanner = Scanner(**designed | no_coil | given)
    designed_for.warn_of_other_hardware(args.sequence, designed, scanner, "exported")
    return scanner
