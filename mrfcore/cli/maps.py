"""Make maps of T1, T2 and m0 from ISMRMRD raw data and the Pulseq file that was played."""

import argparse
import warnings
from pathlib import Path

from mrfcore.files.trajectory.reading import K_UNITS
from mrfcore.scanner.images.field_map import B1Map
from mrfcore.scanner.images.reading import read_b1
from mrfcore.scanner.images.writing import check_folder, write_maps
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.raw.reading import read_raw
from mrfcore.scanner.recon.imaging import METHODS, OTHER_SPELLINGS
from mrfcore.scanner.recon.pipeline import reconstruct


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("raw", metavar="RAW.h5", help="the raw data")
    add("--seq", required=True, metavar="FILE.seq", help="the Pulseq file that was played")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the maps")
    add("--overwrite", action="store_true", help="replace maps that are in DIR")
    text = "a B1 map, auto to estimate it from the data, or one factor (default: 1, with a warning)"
    add("--b1", metavar="MAP|auto", help=text)
    text = "what the map holds where B1 is nominal: 100 for percent, or its flip angle for degrees"
    add("--b1-nominal", type=float, metavar="X", help=text)
    add = parser.add_argument_group("reconstruction").add_argument
    text = "a subspace reconstruction that is regularised (default) or plain, or gridding"
    choices, shown = [*METHODS, *OTHER_SPELLINGS], "|".join(METHODS)
    add("--method", choices=choices, default=METHODS[0], metavar=shown, help=text)
    add("--rank", type=int, metavar="N", help="coefficient images (default: by the dictionary)")
    add("--matrix", type=int, metavar="N", help="default: what the trajectory resolves")
    add("--fov-mm", type=float, metavar="X", help="default: the .seq file's, or else the data's")
    add("--bootstrap", type=int, default=0, metavar="N", help="precision maps, from N repeats")
    add("--seed", type=int, metavar="N", help="of the bootstrap (default: 0)")
    add = parser.add_argument_group("import options").add_argument
    text = "the signal is exp(SIGN 2 pi i k.r). The wrong one turns the maps by 180 degrees"
    add("--sign", type=int, choices=(-1, 1), default=-1, help=f"{text} (default: -1)")
    add("--slice-index", type=int, metavar="N", help="which of several slices, from 0")
    text = "a measured trajectory, or 'nominal' (default: the raw data's, or else the nominal)"
    add("--trajectory", metavar="FILE", help=text)
    add("--k-unit", choices=K_UNITS, help="of the measured trajectory")
    add("--k-variable", metavar="NAME", help="its name in the file, if not k")
    add("--field-strength-t", type=float, metavar="X", help="for offsets in ppm (default: 3)")


def run(args: argparse.Namespace) -> int:
    check_folder(args.out, overwrite=args.overwrite)
    b1 = _b1(args.b1, args.b1_nominal)
    if args.seed is not None and not args.bootstrap:
        warnings.warn("ignored --seed: it is for --bootstrap", stacklevel=1)
    program = read_program(args.seq, field_strength=args.field_strength_t)
    raw = read_raw(
        args.raw,
        program,
        slice_index=args.slice_index,
        trajectory=args.trajectory,
        k_unit=args.k_unit,
        k_variable=args.k_variable,
    )
    maps = reconstruct(
        raw,
        program,
        b1,
        method=args.method,
        rank=args.rank,
        sign=args.sign,
        matrix=args.matrix,
        field_of_view=None if args.fov_mm is None else args.fov_mm / 1e3,
        bootstrap=args.bootstrap,
        seed=args.seed or 0,
        progress=True,
    )
    write_maps(maps, args.out, overwrite=args.overwrite)
    print(f"Saved the maps in {args.out}: {len(maps.t1)} x {len(maps.t1)}, with T1 and T2 in ms")
    return 0


def _b1(text: str | None, nominal: float | None) -> B1Map | float | str | None:
    is_factor = text is not None and text.replace(".", "", 1).isdecimal()
    if text is not None and text != "auto" and not is_factor:
        return read_b1(text, 1.0 if nominal is None else nominal)
    if nominal is not None:
        warnings.warn("ignored --b1-nominal: it is for a B1 map", stacklevel=1)
    return float(text) if text and is_factor else text
