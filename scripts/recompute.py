"""Run the long searches that data/runs stores. Only missing runs are computed."""

import argparse
from pathlib import Path

from mrfcore import Search, run_ensemble
from mrfcore.workbook.plans import PLANS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(PLANS)} (default: all)")
    parser.add_argument("--scale", choices=["stored", "paper"], default="stored")
    parser.add_argument("--folder", type=Path, default=Path("data/runs"))
    parser.add_argument("--workers", type=int, help="local processes (default: one a core)")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    args = parser.parse_args()
    if unknown := set(args.groups) - set(PLANS):
        parser.error(f"unknown group {unknown.pop()}")
    searches: dict[str, Search] = {}
    for group in args.groups or PLANS:
        plan = PLANS[group]
        count = plan.paper if args.scale == "paper" and plan.paper else plan.stored
        searches |= {f"{group}-{i:03}": plan.search(i) for i in range(count)}
    run_ensemble(
        searches,
        args.folder,
        workers=args.workers,
        scheduler=args.scheduler,
        command="make recompute" + " SCALE=paper" * (args.scale == "paper"),
        progress=True,
    )


if __name__ == "__main__":
    main()
