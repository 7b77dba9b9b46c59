"""The spiral and the RF pulse of a design: choosing them, and reading them back from its file."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import check_number, setting
from mrfcore.files.schedule.native import read_acquisition
from mrfcore.physics.spiral import N_INTERLEAVES, Trajectory
from mrfcore.physics.spiral_density import dense_spiral
from mrfcore.problem.costs import CostSettings
from mrfcore.problem.searches import SearchSettings

if TYPE_CHECKING:
    from mrfcore.scanner.pulseq.system import Scanner

INTERLEAVES, DENSITIES = (48, 32, 24, 16), (1.0, 1.5, 2.0, 3.0)
# A lower product than 4 would gain its signal from outside the slice.
TIME_BANDWIDTHS = 4.0, 6.0, 8.0
_PILOT_EVALUATIONS, _PILOT_PHANTOMS = 30, 2
_Choice = dict[str, Any]


@dataclass(frozen=True)
class AcquisitionSettings:
    """What a search chooses besides the schedule. Each field is a flag of `mrfcore design`."""

    design_spiral: bool = setting(False, "choose the interleaves and the density too")
    design_pulse: bool = setting(False, "choose the RF duration and time-bandwidth product too")
    max_readout_ms: float = setting(7.0, "the longest spiral that may be chosen")

    def chosen(
        self, cost: CostSettings, search: SearchSettings, report: Callable[[str], None]
    ) -> tuple[CostSettings, SearchSettings]:
        """The settings with the pulse, and then the spiral, whose short pilot search ends lowest.

        A TR and a TE that are left at their defaults become the shortest that those allow.
        """
        if not (self.design_spiral or self.design_pulse):
            return cost, search
        self._check(cost, search)
        for wanted, choices in (
            (self.design_pulse, _pulses),
            (self.design_spiral, self._spirals),
        ):
            if wanted:
                cost = _best(cost, search, choices(cost, search), report)
        return cost, _at_shortest_times(cost, search)

    def _spirals(self, cost: CostSettings, search: SearchSettings) -> list[_Choice]:
        """For each number of interleaves, the least and the most dense that is short enough."""
        from mrfcore.scanner.design.readout import ReadoutTiming

        scanner, choices, shortest = cost.cost().scanner, [], np.inf
        for count in INTERLEAVES:
            fitting = []
            for density in DENSITIES:
                timing = ReadoutTiming.of(dense_spiral(cost.matrix, count, density), scanner)
                shortest = min(shortest, 1e3 * timing.time[-1])
                if 1e3 * timing.time[-1] <= self.max_readout_ms:
                    fitting.append({"n_interleaves": count, "spiral_density": density})
            choices += fitting[:1] + fitting[1:][-1:]
        if not choices:
            raise ValueError(
                f"the shortest spiral on offer takes {shortest:.2f} ms on this hardware: raise "
                "--max-readout-ms, or give --n-interleaves in place of --design-spiral"
            )
        return choices

    def _check(self, cost: CostSettings, search: SearchSettings) -> None:
        check_number("--max-readout-ms", self.max_readout_ms, 0, above=True)
        if cost.model != "scanner" or not cost.cost().regularised:
            raise ValueError(
                "--design-spiral and --design-pulse need --model scanner --reconstruction "
                "regularised"
            )
        if search.duration_s is None or search.start:
            raise ValueError(
                "spirals and pulses are compared in one scan time, from random starts: give "
                "--duration-s, and no --start"
            )
        spiral = "trajectory", "n_interleaves", "spiral_density"
        pulse = "rf_duration_ms", "time_bandwidth"
        for key in spiral * self.design_spiral + pulse * self.design_pulse:
            if getattr(cost, key) != getattr(CostSettings, key):
                raise ValueError(f"--{key.replace('_', '-')} sets what the search is to choose")


def _pulses(cost: CostSettings, search: SearchSettings) -> list[_Choice]:
    """For each time-bandwidth product, the shortest pulse within the peak B1 and gradient."""
    from mrfcore.scanner.pulseq.pulses import shortest_pulse_ms

    scanner, flip = cost.cost().scanner, float(np.radians(search.max_flip_deg))
    return [
        {"rf_duration_ms": shortest_pulse_ms(scanner, product, flip), "time_bandwidth": product}
        for product in TIME_BANDWIDTHS
    ]


def _best(
    cost: CostSettings,
    search: SearchSettings,
    choices: Iterable[_Choice],
    report: Callable[[str], None],
) -> CostSettings:
    from mrfcore.scanner.design.search import coprime_steps

    results, refusals = [], []
    for choice in choices:
        candidate = replace(cost, **choice)
        pilot = replace(candidate, heads=min(cost.heads or _PILOT_PHANTOMS, _PILOT_PHANTOMS))
        step = coprime_steps(candidate.n_interleaves or N_INTERLEAVES)[0]
        short = replace(search, evaluations=_PILOT_EVALUATIONS, interleaf_step=step)
        flags = " ".join(f"--{key.replace('_', '-')} {value:g}" for key, value in choice.items())
        try:
            ready = _at_shortest_times(pilot, short).search(pilot.cost())
        except ValueError as error:
            refusals.append(error)
            report(f"{flags}: left out, as {error}")
            continue
        design = ready.run()
        if not design.complete:
            raise KeyboardInterrupt("the spiral and the pulse had not been chosen yet")
        report(f"{flags}: a pilot search reaches a cost of {design.cost:.2f}")
        results.append((design.cost, candidate))
    if not results:
        raise refusals[0]
    return min(results, key=lambda result: result[0])[1]


def _at_shortest_times(cost: CostSettings, search: SearchSettings) -> SearchSettings:
    tr, te = cost.cost().shortest_times(float(np.radians(search.max_flip_deg)), 2e-4, 1e-4)
    if search.te_ms == SearchSettings.te_ms:
        search = replace(search, te_ms=round(te * 1e3, 6))
    if search.min_tr_ms == SearchSettings.min_tr_ms:
        search = replace(search, min_tr_ms=round(tr * 1e3 + max(search.te_ms - te * 1e3, 0), 6))
    return search


def played_with(path: PathLike) -> tuple["Scanner", Trajectory]:
    """Default hardware with the pulse that the sequence file at `path` carries, and its spiral."""
    from mrfcore.scanner.pulseq.system import Scanner

    stated = read_acquisition(path)
    if not stated:
        return Scanner(), dense_spiral()
    pulse = {key: stated[key] for key in ("rf_duration_ms", "time_bandwidth")}
    spiral = stated["matrix"], stated["n_interleaves"], stated["spiral_density"]
    return Scanner(**pulse), dense_spiral(*spiral)
