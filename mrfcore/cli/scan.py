"""Simulate the scan of a head phantom with a Pulseq file, and write the raw data as ISMRMRD."""

import argparse
from pathlib import Path

import numpy as np

from mrfcore._support.atomic import check_writable
from mrfcore._support.values import check_choice
from mrfcore.physics.anatomy import DEFAULT_SLICE
from mrfcore.scanner.images.writing import check_folder, write_maps
from mrfcore.scanner.phantom.head import N_COILS, NOISE, Head
from mrfcore.scanner.phantom.scan import scan_head, true_maps
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.raw.writing import write_raw


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("seq", metavar="FILE.seq", help="the Pulseq file to simulate")
    add("--out", type=Path, required=True, metavar="RAW.h5", help="the raw data")
    add("--truth", type=Path, metavar="DIR", help="also write the true maps and B1 here, as NIfTI")
    add("--overwrite", action="store_true", help="replace files that exist")
    add("--field-strength-t", type=float, metavar="X", help="for offsets in ppm (default: 3)")
    add = parser.add_argument_group("the receiver").add_argument
    add("--coils", type=int, default=N_COILS, metavar="N", help="default: %(default)s")
    text = "SD of the real or imaginary part of one frame, for m0 = 1 (default: %(default)s)"
    add("--noise", type=float, default=NOISE, metavar="X", help=text)
    add("--seed", type=int, default=0, metavar="N", help="of the noise (default: 0)")
    add = parser.add_argument_group("the phantom").add_argument
    add("--anatomy", default=DEFAULT_SLICE, metavar="NAME", help="a shipped slice (%(default)s)")
    add("--rotation-deg", type=float, default=0.0, metavar="X", help="turn it in the plane")
    add("--lesion-mm", type=float, default=0.0, metavar="X", help="add a lesion this wide")
    text = "B1 in the centre and at the cortex (default: 1.2 0.82)"
    add("--b1-range", type=float, nargs=2, default=Head.b1_range, metavar="X", help=text)


def run(args: argparse.Namespace) -> int:
    check_choice("raw file type", args.out.suffix.lower(), (".h5", ".hdf5", ".mrd"))
    check_writable(args.out, overwrite=args.overwrite)
    if args.truth:
        check_folder(args.truth, overwrite=args.overwrite)
    head = Head(
        args.anatomy,
        rotation=np.radians(args.rotation_deg),
        b1_range=tuple(args.b1_range),
        lesion_mm=args.lesion_mm,
    )
    program = read_program(args.seq, field_strength=args.field_strength_t)
    raw = scan_head(
        program, head, n_coils=args.coils, noise=args.noise, seed=args.seed, progress=True
    )
    write_raw(raw, program, args.out, overwrite=args.overwrite)
    print(f"Saved {args.out}: {len(raw.readouts)} simulated readouts from {raw.n_coils} coils")
    if args.truth:
        write_maps(true_maps(head, raw), args.truth, overwrite=args.overwrite)
        print(f"Saved the true maps in {args.truth}")
    return 0
