"""Simulate the scan of a numerical phantom with a Pulseq file, and write it as ISMRMRD."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrfcore._support.atomic import check_writable, write_text
from mrfcore._support.values import check_choice
from mrfcore.cli import options, tissue_options
from mrfcore.physics.anatomy import DEFAULT_SLICE
from mrfcore.scanner.images.writing import check_folder, check_not_replaced, write_maps
from mrfcore.scanner.phantom.from_maps import map_files, read_phantom
from mrfcore.scanner.phantom.head import N_COILS, NOISE, Head
from mrfcore.scanner.phantom.scan import scan_head, true_maps
from mrfcore.scanner.phantom.vials import reference_table, vial_phantom
from mrfcore.scanner.raw.writing import write_raw


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("seq", metavar="FILE.seq", help="the Pulseq file to simulate")
    add("--out", type=Path, required=True, metavar="RAW.h5", help="the raw data")
    add("--truth", type=Path, metavar="DIR", help="also write the true maps, B1 and B0 here")
    add("--overwrite", action="store_true", help="replace files that exist")
    text = "add scalp with fat, B0, decay during the readout and a typical gradient response"
    add("--realistic", action="store_true", help=text)
    add("--girf", metavar="FILE", help="the gradients' impulse response, as for maps")
    add = parser.add_argument_group("the receiver").add_argument
    add("--coils", type=int, default=N_COILS, metavar="N", help="default: %(default)s")
    text = "SD of the real or imaginary part of one frame, for m0 = 1 (default: %(default)s)"
    add("--noise", type=float, default=NOISE, metavar="X", help=text)
    add("--seed", type=int, default=0, metavar="N", help="of the noise (default: 0)")
    add = parser.add_argument_group("the phantom").add_argument
    text = "head (default), vials, a folder of t1, t2 and m0 maps, or three files as T1,T2,M0"
    add("--phantom", default="head", metavar="NAME", help=text)
    add("--anatomy", default=DEFAULT_SLICE, metavar="NAME", help="a shipped slice (%(default)s)")
    add("--rotation-deg", type=float, default=0.0, metavar="X", help="turn it in the plane")
    add("--lesion-mm", type=float, default=0.0, metavar="X", help="add a lesion this wide")
    text = "B1 in the centre and at the cortex (default: 1.2 0.82)"
    add("--b1-range", type=float, nargs=2, default=Head.b1_range, metavar="X", help=text)
    options.add_program(parser)
    tissue_options.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    check_choice("raw file type", args.out.suffix.lower(), (".h5", ".hdf5", ".mrd"))
    check_writable(args.out, overwrite=args.overwrite)
    if args.truth:
        check_folder(args.truth, overwrite=args.overwrite)
    head, program = _phantom(args), options.program(args.seq, args)
    head = head.realistic() if args.realistic else head
    raw = scan_head(
        program,
        head,
        n_coils=args.coils,
        noise=args.noise,
        seed=args.seed,
        progress=True,
        realistic=args.realistic,
        girf=args.girf,
        field_strength=args.field_strength_t,
        tissue_model=tissue_options.tissue_model(args),
    )
    write_raw(raw, program, args.out, overwrite=args.overwrite)
    print(f"Saved {args.out}: {len(raw.readouts)} simulated readouts from {raw.n_coils} coils")
    if args.truth:
        write_maps(true_maps(head, raw, program), args.truth, overwrite=args.overwrite)
        if args.phantom == "vials":
            write_text(args.truth / "reference.csv", reference_table(), overwrite=args.overwrite)
        print(f"Saved the true maps in {args.truth}")
    return 0


def _phantom(args: argparse.Namespace) -> Head:
    shared = {"rotation": np.radians(args.rotation_deg), "b1_range": tuple(args.b1_range)}
    if args.phantom == "head":
        return Head(args.anatomy, lesion_mm=args.lesion_mm, **shared)
    if args.lesion_mm or args.anatomy != DEFAULT_SLICE:
        warnings.warn("ignored --anatomy and --lesion-mm: they are for the head", stacklevel=1)
    if args.phantom == "vials":
        return replace(vial_phantom(), **shared)
    if args.truth:
        check_not_replaced(args.truth, map_files(args.phantom))
    return replace(read_phantom(args.phantom), **shared)
