"""The flags that say how to read raw data and field maps."""

import argparse
import warnings
from pathlib import Path

from mrfcore.files.arrays.bart import bart_files, is_bart
from mrfcore.files.trajectory.reading import K_UNITS
from mrfcore.scanner.images.field_map import FieldMap
from mrfcore.scanner.images.reading import files_of_map, read_b0, read_b1
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import PATIENT_POSITIONS, RawData
from mrfcore.scanner.raw.reading import read_raw


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "field maps, as NIfTI or as a DICOM file or folder"
    ).add_argument
    text = "a B1 map, auto to estimate it from the data, or one factor (default: 1, with a warning)"
    add("--b1", metavar="MAP|auto", help=text)
    text = "what the map holds where B1 is nominal: 100 for percent, the flip angle for degrees, or"
    add("--b1-nominal", type=float, metavar="X", help=f"{text} ten times it for tenths of a degree")
    add("--b0", metavar="MAP", help="a map of off-resonance in Hz, or a phase difference")
    text = "of a phase difference, if its file does not state them"
    add("--b0-echo-times-ms", type=float, nargs=2, metavar=("TE1", "TE2"), help=text)
    add = parser.add_argument_group("import options for the raw data").add_argument
    text = "which of several scans in the file: its HDF5 group, or its number from 1"
    add("--measurement", metavar="NAME|N", help=text)
    add("--slice-index", type=int, metavar="N", help="which of several slices, from 0")
    add("--noise", metavar="FILE", help="noise scans, in any format of raw data")
    text = "a measured trajectory, or 'nominal' (default: the raw data's, or else the nominal)"
    add("--trajectory", metavar="FILE", help=text)
    add("--k-unit", choices=K_UNITS, help="of the measured trajectory")
    add("--k-variable", metavar="NAME", help="its name in the file, if not k")
    text = "of a plain array, such as samples,coils,readouts (default: by their sizes)"
    add("--axes", metavar="A,B,C", help=text)
    add("--variable", metavar="NAME", help="the array's name, in a file of several")
    text = "the slice's centre, towards the patient's left, back and head (default: the header's)"
    add("--position-mm", type=float, nargs=3, metavar=("L", "P", "S"), help=text)
    text = "of Pulseq's x and then y in those axes, such as 1 0 0 0 1 0 (default: the header's)"
    add("--directions", type=float, nargs=6, metavar=("L", "P", "S") * 2, help=text)
    text = "for the gradient coil's axes (default: the header's, or else HFS)"
    add("--patient-position", type=str.upper, choices=PATIENT_POSITIONS, help=text)


def raw(args: argparse.Namespace, program: Program) -> RawData:
    return read_raw(
        args.raw,
        program,
        slice_index=args.slice_index,
        trajectory=args.trajectory,
        k_unit=args.k_unit,
        k_variable=args.k_variable,
        measurement=args.measurement,
        noise=args.noise,
        axes=args.axes,
        variable=args.variable,
        position=_thousandths(args.position_mm),
        directions=args.directions,
        patient_position=args.patient_position,
    )


def b0(args: argparse.Namespace) -> FieldMap | None:
    if args.b0:
        return read_b0(args.b0, _thousandths(args.b0_echo_times_ms))
    if args.b0_echo_times_ms:
        warnings.warn("ignored --b0-echo-times-ms: it is for --b0", stacklevel=1)
    return None


def b1(args: argparse.Namespace) -> FieldMap | float | str | None:
    if _is_map(args.b1):
        return read_b1(args.b1, 1.0 if args.b1_nominal is None else args.b1_nominal)
    if args.b1_nominal is not None:
        warnings.warn("ignored --b1-nominal: it is for a B1 map", stacklevel=1)
    return args.b1 if args.b1 in (None, "auto") else float(args.b1)


def files(args: argparse.Namespace) -> dict[str, list[Path]]:
    """Every file that is read, under "raw", "seq", "noise", "trajectory", "b1" and "b0".

    Scanners name the files within a DICOM folder after the subject: record no such name.
    """
    named = {role: getattr(args, role) for role in ("raw", "seq", "noise", "trajectory")}
    paths = {role: Path(name) for role, name in named.items() if name}
    if args.trajectory == "nominal":
        del paths["trajectory"]
    found = {role: bart_files(path) if is_bart(path) else [path] for role, path in paths.items()}
    maps = {"b1": args.b1 if _is_map(args.b1) else None, "b0": args.b0}
    return found | {role: files_of_map(name) for role, name in maps.items() if name}


def _is_map(b1: str | None) -> bool:
    return b1 is not None and b1 != "auto" and not b1.replace(".", "", 1).isdecimal()


def _thousandths(values: list[float] | None) -> list[float] | None:
    return values and [value / 1e3 for value in values]
