"""Write a sequence for a scanner or another program, or write its dictionary."""

import argparse
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import numpy as np

from mrfcore.cli import options
from mrfcore.files.case_western import write_case_western
from mrfcore.files.dictionary import write_dictionary
from mrfcore.files.native import read_record, write_sequence
from mrfcore.files.pulseq import Scanner, write_pulseq
from mrfcore.files.settings import TrajectorySettings
from mrfcore.physics.sequence import DEFAULT_TE
from mrfcore.physics.spiral import Trajectory

_KINDS = (
    ".seq (Pulseq), .csv, .zip or a folder (Case Western's layout), .npz or .mat (the dictionary)"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sequence", metavar="SEQ", help=options.SEQUENCE_HELP)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help=_KINDS)
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    scanner = parser.add_argument_group("scanner, for Pulseq")
    for field in fields(Scanner):
        flag, text = "--" + field.name.replace("_", "-"), f"default: {field.default}"
        scanner.add_argument(flag, type=float, default=field.default, metavar="X", help=text)
    options.add_settings(parser, TrajectorySettings, "trajectory, for Pulseq")
    options.add_reading(parser)


def run(args: argparse.Namespace) -> int:
    sequence, suffix = options.read(args.sequence, args), args.out.suffix.lower()
    if suffix == ".seq":
        scanner = options.parse_settings(args, Scanner)
        trajectory = options.parse_settings(args, TrajectorySettings).read()
        _check_designed_for(args.sequence, trajectory)
        print(
            write_pulseq(
                sequence, args.out, scanner=scanner, trajectory=trajectory, overwrite=args.overwrite
            )
        )
    elif suffix in (".npz", ".mat"):
        write_dictionary(sequence, args.out, overwrite=args.overwrite)
    elif suffix == ".csv":
        # A design's settings stay with it, unless it has been cut and they no longer apply.
        record = {} if args.first else _record(args.sequence)
        write_sequence(sequence, args.out, record=record, overwrite=args.overwrite)
    elif suffix in ("", ".zip") or args.out.is_dir():
        write_case_western(sequence, args.out, overwrite=args.overwrite)
        if not np.allclose(sequence.te, DEFAULT_TE):
            print("This layout has no TE: set it on the scanner, and read with --base-te-ms.")
    else:
        raise ValueError(f"cannot export to {suffix}: use {_KINDS}")
    print(f"Saved {args.out}")
    return 0


def _record(path: str) -> dict:
    with suppress(ValueError):  # only mrfcore's own files have one
        return read_record(path)
    return {}


def _check_designed_for(path: str, trajectory: Trajectory) -> None:
    with suppress(LookupError, TypeError):
        scene = _record(path)["cost"]["scenes"][0]
        if scene["trajectory_digest"] != trajectory.digest():
            raise ValueError(
                f"{path} was designed for another trajectory (matrix {scene['matrix']}, "
                f"{scene['n_interleaves']} interleaves): pass the same --matrix, --n-interleaves "
                "or --trajectory, or remove its '# cost' line to play it on this one"
            )
