"""Design a sequence. Ctrl-C keeps the best so far, and the same command resumes."""

import argparse
import shlex
import sys
from pathlib import Path

from mrfcore.cli import options
from mrfcore.problem import CostSettings, SearchSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="a CSV to write")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    options.add_settings(parser, SearchSettings, "search and limits")
    options.add_cost(parser)


def run(args: argparse.Namespace) -> int:
    cost = options.parse_settings(args, CostSettings).cost()
    search = options.parse_settings(args, SearchSettings).search(cost)
    command = shlex.join(["mrfcore", *args.argv])
    design = search.run(
        args.out, overwrite=args.overwrite, progress=not args.quiet, command=command
    )
    print(design)
    if len(cost.scenes) > 1:
        print(f"That is the worst of {len(cost.scenes)} scenes; {cost.combine}: {design.cost:.1f}")
    if design.complete:
        print(f"Saved {args.out}")
        return 0
    print(
        f"Interrupted after {len(design.history)} evaluations. The best so far is in {args.out}, "
        "and the same command resumes.",
        file=sys.stderr,
    )
    return 130
