"""Design a sequence. Ctrl-C keeps the best so far, and the same command resumes."""

import argparse
import shlex
import sys
import warnings
from pathlib import Path

from mrfcore._support.atomic import check_writable
from mrfcore.cli import options
from mrfcore.cost.weights import SIGMAS
from mrfcore.design.checkpoint import released_settings
from mrfcore.problem import CostSettings, SearchSettings, overfitting
from mrfcore.problem.acquisitions import AcquisitionSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="a CSV to write")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    options.add_settings(parser, SearchSettings, "search and limits")
    options.add_settings(parser, AcquisitionSettings, "spiral and RF pulse, in the scanner model")
    options.add_cost(parser)


def run(args: argparse.Namespace) -> int:
    if released_settings(args.out):  # it was begun under other defaults
        args.optimizer = args.optimizer or "anisa"
        args.sigma = SIGMAS["paper"] if args.sigma is None else args.sigma
    settings, limits = (options.parse_settings(args, s) for s in (CostSettings, SearchSettings))
    if args.design_spiral or args.design_pulse:  # so refuse a bad --out before the pilot searches
        check_writable(
            args.out, overwrite=args.overwrite or Path(f"{args.out}.checkpoint").exists()
        )
    acquisition = options.parse_settings(args, AcquisitionSettings)
    settings, limits = acquisition.chosen(settings, limits, print)
    cost = settings.cost()
    search = limits.search(cost)
    space = search.space
    if max(space.min_tr * 1e3 - args.min_tr_ms, space.te * 1e3 - args.te_ms) > 1e-6:
        print(
            f"On this hardware, TR is at least {space.min_tr * 1e3:g} ms, "
            f"and TE is {space.te * 1e3:g} ms."
        )
    command = shlex.join(["mrfcore", *args.argv])
    design = search.run(
        args.out, overwrite=args.overwrite, progress=not args.quiet, command=command
    )
    print(design)
    if advice := overfitting(cost):
        warnings.warn(advice, stacklevel=1)
    else:
        mean = f" The mean of them all is {design.cost:.1f}." if cost.combine == "mean" else ""
        print(f"That is its worst scene.{mean}")
    if design.complete:
        print(f"Saved {args.out}")
        return 0
    print(
        f"Interrupted after {len(design.history)} evaluations. The best so far is in {args.out}, "
        "and the same command resumes.",
        file=sys.stderr,
    )
    return 130
