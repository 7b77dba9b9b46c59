"""How far the fast cost is from the exact one. Run with `python -m benchmarks.accuracy`."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import spearmanr

from mrfcore import Cost, Scene, Sequence, Space, standard_sequence
from mrfcore.workbook import sources
from mrfcore.workbook.comparisons import LETTERS
from mrfcore.workbook.plans import PLANS

DIRECTIONS_DEG = (0, 60, 105, 150)
# Stored runs, and directions, at which the fast cost is the most sensitive to its own settings.
HARD = {"lbfgsb": [5], "anisa": [10], "slsqp": [2], "frontier": [0], "varied": [1, 4, 14, 19]}
HARD_DIRECTIONS_DEG = (15, 90, 135, 165)


def stored(**trials: Iterable[int]) -> list[Sequence]:
    runs = {group: sources.stored_runs(group) for group in trials}
    return [runs[group][i].sequence for group, chosen in trials.items() for i in chosen]


def report(name: str, fast: ArrayLike, exact: ArrayLike) -> None:
    errors = np.abs(np.divide(fast, exact) - 1)
    print(
        f"  {name}: median error {np.median(errors):.2%}, largest {errors.max():.2%}, "
        f"rank correlation {spearmanr(fast, exact)[0]:.3f}"
    )


def compare_with_records(name: str, runs: list[sources.Run]) -> None:
    """Each run has stored its exact cost, at its own weights, in the default scene."""
    fast = [Cost(weights=run.weights)(run.sequence) for run in runs]
    report(f"{len(runs)} {name}", fast, [run.cost for run in runs])


def compare(name: str, sequences: list[Sequence], degrees: tuple[int, ...]) -> None:
    if not sequences:
        print(f"  {name}: skipped without the authors' files (make published)")
        return
    default = Cost([Scene(phase_direction=np.radians(angle)) for angle in degrees])
    fast, exact = (
        [e.cost for sequence in sequences for e in cost.evaluations(sequence)]
        for cost in (default, default.replace(method="exact"))
    )
    report(f"{len(sequences)} {name} at {degrees} deg", fast, exact)


def main() -> None:
    print("The fast cost against the exact one, in the scene that each design was optimised for")
    longest = [f"contest-{letter}" for letter in LETTERS]
    runs = [*sources.stored_runs(*longest), *map(sources.design, longest)]
    compare_with_records("designs of the comparisons", runs)
    others = sources.stored_runs(*(group for group in PLANS if group not in longest))
    compare_with_records("other stored runs", others)
    groups = {
        "standard": [standard_sequence(n) for n in (480, 1000)],
        "shipped": [sources.design(name).sequence for name in ("anisa", "best", "robust")],
        "published": [s for letter in "aeilno" if (s := sources.published(letter))],
        "random starts": [Space().sequence(x) for x in np.random.default_rng(0).random((4, 40))],
    }
    print("At other phase directions")
    for name, sequences in groups.items():
        compare(name, sequences, DIRECTIONS_DEG)
    compare("hard cases", stored(**HARD), HARD_DIRECTIONS_DEG)


if __name__ == "__main__":
    main()
