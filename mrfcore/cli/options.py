"""Flags that the commands share."""

import argparse
from dataclasses import fields
from typing import Any

from mrfcore.files.columns import ANGLE_UNITS, TIME_UNITS, Hints
from mrfcore.files.reading import read_sequence
from mrfcore.physics.sequence import Sequence
from mrfcore.problem import CostSettings, from_values

SEQUENCE_HELP = "a sequence file or folder, or standard:N"


def add_settings(parser: argparse.ArgumentParser, settings: Any, title: str) -> Any:
    """One flag for each field of a dataclass."""
    group = parser.add_argument_group(title)
    for field in fields(settings):
        flag, kind = "--" + field.name.replace("_", "-"), field.metadata["type"]
        text = field.metadata["help"]
        if kind is list:
            group.add_argument(flag, action="append", default=[], help=f"{text}; repeatable")
        else:
            text += "" if field.default is None else f" (default: {field.default})"
            metavar = {int: "N", float: "X", str: "TEXT"}[kind]
            group.add_argument(flag, type=kind, default=field.default, metavar=metavar, help=text)
    return group


def parse_settings(args: argparse.Namespace, settings: Any) -> Any:
    return from_values(settings, vars(args))


def add_cost(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, CostSettings, "scene and weights").add_argument(
        "--no-phase",
        dest="phase_amplitude",
        action="store_const",
        const=0.0,
        help="leave out the background phase, as in the paper's Table 3",
    )


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what a sequence file may leave unsaid").add_argument
    add("--tr-file", metavar="FILE", help="the TRs, when SEQ holds only flip angles")
    add("--angle-unit", choices=ANGLE_UNITS)
    add("--time-unit", choices=TIME_UNITS)
    add("--columns", metavar="NAMES", help="for a table without headings: flip_deg,tr_ms")
    add("--flip-scale-deg", type=float, metavar="X", help="flip angles are fractions of this")
    add("--base-tr-ms", type=float, metavar="X", help="the TR column is added to this")
    add("--base-te-ms", type=float, metavar="X", help="the same for TE; or the TE, with no column")
    add("--first", type=int, metavar="N", help="keep only the first N pulses")


def read(path: str, args: argparse.Namespace) -> Sequence:
    return read_sequence(path, args.tr_file, **vars(parse_settings(args, Hints)))
