"""Make maps of T1, T2 and m0 from ISMRMRD raw data and the Pulseq file that was played."""

import argparse
import warnings
from pathlib import Path

from mrfcore.cli import inputs
from mrfcore.scanner.images.writing import check_folder, write_maps
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.recon.imaging import METHODS, OTHER_SPELLINGS
from mrfcore.scanner.recon.pipeline import reconstruct


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("raw", metavar="RAW.h5", help="the raw data")
    add("--seq", required=True, metavar="FILE.seq", help="the Pulseq file that was played")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the maps")
    add("--overwrite", action="store_true", help="replace maps that are in DIR")
    inputs.add_arguments(parser)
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
    add("--field-strength-t", type=float, metavar="X", help="for offsets in ppm (default: 3)")


def run(args: argparse.Namespace) -> int:
    check_folder(args.out, overwrite=args.overwrite)
    b1 = inputs.b1(args)
    if args.seed is not None and not args.bootstrap:
        warnings.warn("ignored --seed: it is for --bootstrap", stacklevel=1)
    program = read_program(args.seq, field_strength=args.field_strength_t)
    maps = reconstruct(
        inputs.raw(args, program),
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
