"""The explorer's long actions, which report their progress and can be stopped."""

import time
from dataclasses import replace

import numpy as np

from mrfcore.design.result import Design
from mrfcore.design.search import Search
from mrfcore.workbook.explorer.actions import Runner, noting
from mrfcore.workbook.explorer.knots import space_around
from mrfcore.workbook.explorer.views import ScannerView, View

_REPORT_EVERY = 0.2  # seconds
_SCAN_STEPS = 3


def optimise(view: View, budget: int, runner: Runner) -> Design:
    """A gradient search from the view's sequence, within the limits of `space_around`."""
    start, reported = view.sequence, -np.inf
    if start.rf_phase.any() or start.flip_angle.min() < 0 or np.ptp(start.te) > 1e-9:
        runner.notes.append(
            "the search takes positive flip angles, RF phase 0 and one TE, the shortest"
        )
    start = replace(start, flip_angle=np.abs(start.flip_angle), rf_phase=np.zeros(len(start)))
    space = replace(space_around(start), n_knots=None)
    if start.interleaf is not None and not isinstance(view, ScannerView):
        space = replace(space, interleaf_order=tuple(start.interleaf.tolist()))

    def watch(count: int, best: float) -> bool:
        nonlocal reported
        if runner.stopping.is_set():
            runner.status.value = "Stopping: the best so far is being scored..."
            return True
        if count + 1 == budget:
            runner.report("Scoring the result...", budget, budget)
        elif time.monotonic() > reported + _REPORT_EVERY:
            runner.report(f"Evaluation {count} of {budget}: best about {best:.1f}", count, budget)
            reported = time.monotonic()
        return False

    return Search(view.cost, space, "gradient", budget, start=start).run(watch=watch)


def play_scans(views: list[View], runner: Runner) -> str:
    """Scan those of `views` that have no maps yet. One that fails does not hold up another."""
    waiting = [v for v in dict.fromkeys(views) if isinstance(v, ScannerView) and not v.measured]
    failures = []
    for i, view in enumerate(waiting):
        name = view.sequence.name
        try:
            with noting(runner.notes):
                for done, step in enumerate(view.scan(), _SCAN_STEPS * i):
                    if runner.stopping.is_set():
                        return f"Stopped before {step} {name}."
                    runner.report(f"Simulating {name}: {step}...", done, _SCAN_STEPS * len(waiting))
        except ValueError as error:
            failures.append(f"{name} cannot be simulated: {error}")
    if failures:
        raise ValueError(". ".join(failures))
    return "Simulated."
