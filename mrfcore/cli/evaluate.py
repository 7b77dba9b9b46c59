"""Score sequences with the paper's cost or the scanner's."""

import argparse
import json
import math
import warnings
from typing import Any

from mrfcore.cli import designed_for, options
from mrfcore.physics.sequence import Sequence
from mrfcore.problem import CostSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sequences", nargs="+", metavar="SEQ", help=options.SEQUENCE_HELP)
    parser.add_argument(
        "--exact",
        action="store_true",
        help="compare every atom; scanner: export, scan and reconstruct, a few seconds a phantom",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    options.add_reading(parser)
    options.add_cost(parser)


def run(args: argparse.Namespace) -> int:
    if end_to_end := args.exact and args.model == "scanner":
        from mrfcore.scanner.pulseq.reading import read_program
        from mrfcore.scanner.pulseq.writing import exported
    sequences = [
        read_program(path)
        if end_to_end and path.lower().endswith(".seq")
        else options.read(path, args)
        for path in args.sequences
    ]
    settings, method = options.parse_settings(args, CostSettings), "exact" if args.exact else "fast"
    shared = settings.cost(method)
    records, tables = [], []
    for path, sequence in zip(args.sequences, sequences, strict=True):
        own = designed_for.with_acquisition(path, settings)
        cost = shared if own == settings else own.cost(method)
        if args.model == "scanner" and isinstance(sequence, Sequence):
            designed = designed_for.hardware(path)
            designed_for.warn_of_other_hardware(path, designed, cost.scanner, "scored")
            sequence = _as_played(path, sequence, cost)
        if end_to_end and isinstance(sequence, Sequence):
            sequence = exported(sequence, cost.scanner, cost.trajectory)
        evaluations = cost.measure(sequence) if end_to_end else cost.evaluations(sequence)
        worst = max(evaluations, key=lambda evaluation: evaluation.cost)
        records.append(worst.to_dict() | {"cost": cost.combined(evaluations)})
        tables.append(repr(worst))
        if len(evaluations) > 1:
            records[-1]["scene_costs"] = [evaluation.cost for evaluation in evaluations]
            tables[-1] += "\n  That is the worst of these scenes:"
            tables[-1] += "".join(f"\n  {e.cost:9.1f}  {e.scene}" for e in evaluations)
            tables[-1] += f"\n  {records[-1]['cost']:9.1f}  {cost.combine}"
    print(json.dumps(_finite(records), indent=2) if args.json else "\n\n".join(tables))
    return 0


def _as_played(path: str, sequence: Sequence, cost: Any) -> Sequence:
    """With hardware of the user's own, the sequence must fit it as it must for export."""
    from mrfcore.scanner.pulseq.builder import Builder
    from mrfcore.scanner.pulseq.system import Scanner

    pulse = {key: getattr(cost.scanner, key) for key in ("rf_duration_ms", "time_bandwidth")}
    if cost.scanner == Scanner(**pulse):
        return sequence
    played = Builder(sequence, cost.scanner, cost.trajectory).played
    if played is not sequence:
        warnings.warn(
            f"{path} is scored as export would play it on this hardware, with a TE of at least "
            f"{played.te.min() * 1e3:.2f} ms and a TR of at least {played.tr.min() * 1e3:.2f} ms",
            stacklevel=1,
        )
    return played


def _finite(value: Any) -> Any:
    """JSON has no infinity, so the largest whole power of ten stands in for it."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return 1e308 if value == math.inf else value
