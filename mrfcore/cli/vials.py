"""Compare the T1 and T2 maps of a vial phantom with a table of reference values."""

import argparse
import warnings
from pathlib import Path

import numpy as np

from mrfcore.scanner.vials.comparison import Comparison, compare_vials
from mrfcore.scanner.vials.images import read_maps, read_mask
from mrfcore.scanner.vials.table import read_reference
from mrfcore.scanner.vials.writing import PICTURE, TABLE, write_comparison


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("maps", metavar="MAPS_DIR", help="the folder that `mrfcore maps` wrote")
    text = "a row for each vial, under headings such as name,t1_ms,t2_ms; text or .xlsx"
    add("--reference", required=True, metavar="TABLE.csv", help=text)
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--overwrite", action="store_true", help="replace results that are in DIR")
    add("--mask", metavar="FILE.nii", help="the regions to measure (default: find the vials)")
    add = parser.add_argument_group("import options").add_argument
    add("--t1-column", metavar="NAME", help="the heading of T1, if the table has several")
    add("--t2-column", metavar="NAME", help="the same for T2")


def run(args: argparse.Namespace) -> int:
    table = read_reference(args.reference, args.t1_column, args.t2_column)
    maps = read_maps(args.maps)
    comparison = compare_vials(maps, table, read_mask(args.mask, maps) if args.mask else None)
    write_comparison(comparison, maps, args.out, overwrite=args.overwrite)
    for warning in comparison.warnings:
        warnings.warn(warning, stacklevel=1)
    _print(comparison)
    print(f"Saved {TABLE} and {PICTURE} in {args.out}")
    return 0


def _print(comparison: Comparison) -> None:
    width = max(4, *(len(vial.name) for vial in comparison.vials))
    headings = (
        f"{text:>10}" for t in ("T1", "T2") for text in (f"{t} ref ms", "measured", "bias %")
    )
    print("vial".ljust(width), *headings)
    for vial in comparison.vials:
        values = np.c_[vial.reference * 1e3, vial.measured * 1e3, vial.bias].ravel()
        cells = ("-".rjust(10) if np.isnan(value) else f"{value:10.1f}" for value in values)
        print(" ".join([vial.name.ljust(width), *cells, vial.note]).rstrip())
    for time in (0, 1):
        n, mean, sd = comparison.agreement(time)
        if n:
            scatter = f", SD {sd:.1f}%, in {n} vials" if n > 1 else " in one vial"
            print(f"T{time + 1}: mean bias {mean:+.1f}%{scatter}")
