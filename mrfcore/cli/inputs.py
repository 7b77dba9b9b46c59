"""The flags that say how to read raw data and field maps."""

import argparse
import warnings

from mrfcore.files.trajectory.reading import K_UNITS
from mrfcore.scanner.images.field_map import FieldMap
from mrfcore.scanner.images.reading import read_b0, read_b1
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.raw.reading import read_raw


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("field maps").add_argument
    text = "a B1 map, auto to estimate it from the data, or one factor (default: 1, with a warning)"
    add("--b1", metavar="MAP|auto", help=text)
    text = "what the map holds where B1 is nominal: 100 for percent, or its flip angle for degrees"
    add("--b1-nominal", type=float, metavar="X", help=text)
    add("--b0", metavar="MAP", help="a map of off-resonance, in Hz")
    add = parser.add_argument_group("import options for the raw data").add_argument
    add("--slice-index", type=int, metavar="N", help="which of several slices, from 0")
    text = "a measured trajectory, or 'nominal' (default: the raw data's, or else the nominal)"
    add("--trajectory", metavar="FILE", help=text)
    add("--k-unit", choices=K_UNITS, help="of the measured trajectory")
    add("--k-variable", metavar="NAME", help="its name in the file, if not k")


def raw(args: argparse.Namespace, program: Program) -> RawData:
    return read_raw(
        args.raw,
        program,
        slice_index=args.slice_index,
        trajectory=args.trajectory,
        k_unit=args.k_unit,
        k_variable=args.k_variable,
    )


def b0(args: argparse.Namespace) -> FieldMap | None:
    return read_b0(args.b0) if args.b0 else None


def b1(args: argparse.Namespace) -> FieldMap | float | str | None:
    text, nominal = args.b1, args.b1_nominal
    is_factor = text is not None and text.replace(".", "", 1).isdecimal()
    if text is not None and text != "auto" and not is_factor:
        return read_b1(text, 1.0 if nominal is None else nominal)
    if nominal is not None:
        warnings.warn("ignored --b1-nominal: it is for a B1 map", stacklevel=1)
    return float(text) if text and is_factor else text
