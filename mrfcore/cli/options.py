"""Flags that the commands share."""

import argparse
from contextlib import suppress
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from mrfcore._support.atomic import PathLike
from mrfcore.files.schedule.hints import ANGLE_UNITS, TIME_UNITS, Hints
from mrfcore.files.schedule.reading import inspect_sequence
from mrfcore.physics.sequence import Sequence
from mrfcore.problem import CostSettings, from_values

if TYPE_CHECKING:
    from mrfcore.scanner.pulseq.program import Program

SEQUENCE_HELP = "a sequence file or folder, or standard:N"


def add_settings(
    parser: argparse.ArgumentParser, settings: Any, title: str, skip: tuple[str, ...] = ()
) -> Any:
    """One flag for each field of a dataclass, but for those to `skip`."""
    group = parser.add_argument_group(title)
    for field in (field for field in fields(settings) if field.name not in skip):
        flag, kind = "--" + field.name.replace("_", "-"), field.metadata["type"]
        text = field.metadata["help"]
        if kind is list:
            group.add_argument(flag, action="append", default=[], help=f"{text}; repeatable")
        elif kind is bool:
            group.add_argument(flag, action="store_true", help=text)
        else:
            text += "" if field.default is None else f" (default: {field.default})"
            metavar = {int: "N", float: "X", str: "TEXT"}[kind]
            group.add_argument(flag, type=kind, default=field.default, metavar=metavar, help=text)
    return group


def parse_settings(args: argparse.Namespace, settings: Any) -> Any:
    return from_values(settings, vars(args))


def add_cost(parser: argparse.ArgumentParser) -> None:
    group = add_settings(parser, CostSettings, "model, scene and weights")
    group.add_argument(
        "--no-b1-map", dest="b1_map", action="store_const", const="no", help="--b1-map no"
    )
    group.add_argument(
        "--no-phase",
        dest="phase_amplitude",
        action="store_const",
        const=0.0,
        help="leave out the background phase, as in the paper's Table 3",
    )


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("import options").add_argument
    add("--tr-file", metavar="FILE", help="the TRs, when SEQ holds only flip angles")
    add("--tr-ms", type=float, metavar="X", help="or one TR for every pulse")
    add("--angle-unit", choices=ANGLE_UNITS)
    add("--phase-unit", choices=ANGLE_UNITS, help="if it is not the flip angles' unit")
    add("--time-unit", choices=TIME_UNITS)
    add("--columns", metavar="NAMES", help="for a table without headings: flip_deg,tr_ms")
    add("--flip-variable", metavar="NAME", help="a column, a variable, or a path such as scan.FA")
    add("--tr-variable", metavar="NAME", help="the same for TR")
    add("--te-variable", metavar="NAME", help="the same for TE, or none")
    add("--phase-variable", metavar="NAME", help="the same for the RF phase, or none")
    add("--flip-scale-deg", type=float, metavar="X", help="flip angles are fractions of this")
    add("--base-tr-ms", type=float, metavar="X", help="the TR column is added to this")
    add("--base-te-ms", type=float, metavar="X", help="the same for TE; or the TE, with no column")
    add("--inversion-delay-ms", type=float, metavar="X", help="from inversion to the first pulse")
    add("--first-arm", type=int, choices=(0, 1), help="what the file counts its interleaves from")
    add("--first", type=int, metavar="N", help="keep only the first N pulses")


def add_program(parser: argparse.ArgumentParser) -> None:
    """What the scanner decides, and a .seq file leaves open."""
    add = parser.add_argument_group("how a .seq file was played").add_argument
    add("--field-strength-t", type=float, metavar="X", help="for offsets in ppm (default: 3)")
    add(
        "--soft-delay-ms",
        type=_soft_delay,
        action="append",
        metavar="HINT=X",
        help="the value that a soft delay had on the scanner; repeatable",
    )


def _soft_delay(text: str) -> tuple[str, float]:
    hint, _, value = text.rpartition("=")
    with suppress(ValueError):
        if hint:
            return hint, float(value) / 1e3
    raise argparse.ArgumentTypeError(f"give the hint and its value as TI=300, not {text!r}")


def program(path: PathLike, args: argparse.Namespace, *, warn_of_waits: bool = True) -> "Program":
    """The .seq file at `path`, with the flags of `add_program`."""
    from mrfcore.scanner.pulseq.reading import read_program  # the extension loads on first use

    return read_program(
        path,
        field_strength=args.field_strength_t,
        soft_delays=dict(args.soft_delay_ms or ()),
        warn_of_waits=warn_of_waits,
    )


def read(path: str, args: argparse.Namespace) -> Sequence:
    """The sequence at `path`. A command that takes several calls them `args.sequences`."""
    hints = replace(parse_settings(args, Hints), shared=len(getattr(args, "sequences", ())) > 1)
    sequence, report = inspect_sequence(path, args.tr_file, hints)
    report.warn(path)
    return sequence
