"""A search, from plain settings."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrfcore._support.values import check_count, check_number, setting
from mrfcore.cost.paper import Cost
from mrfcore.cost.protocol import CostFunction
from mrfcore.design.search import Search
from mrfcore.design.space import Space
from mrfcore.design.task import BUDGET, GRADIENT_BUDGET, SCANNER_BUDGET
from mrfcore.files.schedule.reading import read_sequence


@dataclass(frozen=True)
class SearchSettings:
    """The limits and the optimiser. Each field is a flag of `mrfcore design`."""

    pulses: int | None = setting(None, "how many (default: 480, or to fit the duration)", int)
    duration_s: float | None = setting(None, "the scan time that the TRs must add up to", float)
    optimizer: str | None = setting(
        None,
        "gradient (default), anisa (default with --knots), anisa-log, ssmc, lbfgsb, slsqp or cmaes",
        str,
    )
    evaluations: int | None = setting(
        None,
        f"the budget (default: {GRADIENT_BUDGET}; scanner: {SCANNER_BUDGET}, or 400 if "
        f"regularised; others: {BUDGET})",
        int,
    )
    seed: int = setting(0, "of the random numbers")
    knots: int | None = setting(None, "of each spline (default: 11); 0 frees every pulse", int)
    start: str | None = setting(None, "a sequence file for the gradient optimizer to refine", str)
    min_flip_deg: float = setting(0.0, "the smallest flip angle")
    max_flip_deg: float = setting(73.0, "the largest flip angle")
    min_tr_ms: float = setting(10.0, "the shortest TR; scanner: or what the hardware needs")
    max_tr_ms: float = setting(100.0, "the longest TR; regularised: by default TR is constant")
    te_ms: float = setting(2.2, "the echo time; scanner: or what the hardware needs")
    interleaf_step: int | None = setting(
        None,
        "interleaves to advance at each pulse (default: 1; scanner: the order is designed)",
        int,
    )
    inversion_delay_ms: float = setting(0.0, "from the inversion to the first pulse")
    max_inversion_delay_ms: float | None = setting(
        None, "scanner: design the delay, up to this", float
    )
    max_flip_step_deg: float | None = setting(
        None, "the largest change in flip angle between pulses", float
    )

    def search(self, cost: CostFunction) -> Search:
        optimizer = self.optimizer or ("gradient" if self.knots is None else "anisa")
        scanner = not isinstance(cost, Cost)
        for key in (
            "min_flip_deg",
            "max_flip_deg",
            "min_tr_ms",
            "max_tr_ms",
            "te_ms",
            "inversion_delay_ms",
        ):
            check_number(key, getattr(self, key), 0)
        min_tr, te = self._shortest_times(cost)
        start = read_sequence(self.start) if self.start else None
        gradient, pulses = optimizer == "gradient", self.pulses
        max_tr, duration = self.max_tr_ms / 1e3, self.duration_s
        if getattr(cost, "regularised", False) and self.max_tr_ms == SearchSettings.max_tr_ms:
            pulses = len(start) if start and pulses is None else pulses
            pulses, min_tr = self._constant_tr(cost, pulses, min_tr)
            max_tr, duration = min_tr, None
        if pulses is None and start is None and self.duration_s is not None and min_tr:
            check_number("the duration", self.duration_s, 0, above=True)
            busy = (0.85 if scanner else 0.96) * (self.duration_s * 1e3 - self.inversion_delay_ms)
            pulses = round(busy / round(min_tr * 1e3, 9))  # the rest leaves TR some freedom
        if pulses is None:
            pulses = len(start) if start else Space.n_pulses
        n_interleaves, step, longest = (
            cost.n_interleaves,
            self.interleaf_step,
            self.max_inversion_delay_ms,
        )
        if step == 1 and not scanner:
            step = None
        space = Space(
            pulses,
            (None if gradient or start else 11) if self.knots is None else self.knots or None,
            float(np.radians(self.min_flip_deg)),
            float(np.radians(self.max_flip_deg)),
            min_tr,
            max_tr,
            te,
            duration,
            None if step is None else tuple(i * step % n_interleaves for i in range(n_interleaves)),
            self.inversion_delay_ms / 1e3,
            None if longest is None else longest / 1e3,
            None if self.max_flip_step_deg is None else float(np.radians(self.max_flip_step_deg)),
        )
        return Search(cost, space, optimizer, self.evaluations, self.seed, start)

    def _constant_tr(self, cost: Any, pulses: int | None, tr: float) -> tuple[int | None, float]:
        """The number of pulses and their one TR, of at least `tr`, that fit in any duration.

        Where TR varies, echo pathways gather different phases off resonance. No dictionary has
        that, and the signal of fat then aliases across the brain.
        """
        if self.duration_s is None:
            return pulses, tr
        check_number("the duration", self.duration_s, 0, above=True)
        delays = self.inversion_delay_ms / 1e3, (self.max_inversion_delay_ms or 0) / 1e3
        # The file begins half an inversion pulse before the delay does.
        time = self.duration_s - max(cost.shortest_delay, *delays) - cost.shortest_delay
        if pulses is None:
            return max(int(time / tr), 0), tr
        check_count("the number of pulses", pulses)
        if pulses * tr > time:
            raise ValueError(
                f"{pulses} pulses at a TR of {tr * 1e3:g} ms, with the inversion, take more than "
                f"{self.duration_s:g} s: change the number of pulses"
            )
        return pulses, max(math.floor(1e5 * time / pulses) / 1e5, tr)

    def _shortest_times(self, cost: Any) -> tuple[float, float]:
        """The shortest TR and the TE in seconds. A default rises to what the hardware needs."""
        tr, te = self.min_tr_ms / 1e3, round(self.te_ms / 1e3, 12)
        if isinstance(cost, Cost) or te >= tr:
            return tr, te
        longer = cost.shortest_times(float(np.radians(self.max_flip_deg)), tr, te)
        return (
            longer[0] if self.min_tr_ms == SearchSettings.min_tr_ms else tr,
            longer[1] if self.te_ms == SearchSettings.te_ms else te,
        )


def overfitting(cost: Any) -> str:
    """What to tell the user of a design for `cost`, if it has only one scene."""
    if not isinstance(cost, Cost):
        return "this design is tuned to one phantom: leave out --heads" * (len(cost.heads) == 1)
    advice = (
        "this design is tuned to one scene, and may be far worse on another brain or phase: "
        "--scene training --combine worst makes it robust, and --model scanner fits it to the "
        "scan that a scanner plays"
    )
    return advice * (len(cost.scenes) == 1)
