"""How far the fast cost is from the exact one. Run with `python -m benchmarks.accuracy`."""

from collections.abc import Iterable

import numpy as np
from scipy.stats import spearmanr

from mrfcore import Cost, Scene, Sequence, Space, standard_sequence
from mrfcore.workbook import sources

DIRECTIONS_DEG = (0, 60, 105, 150)
# Stored runs, and directions, at which the fast cost is the most sensitive to its own settings.
HARD = {"lbfgsb": [5], "anisa": [10], "slsqp": [2], "frontier": [0], "varied": [1, 4, 14, 19]}
HARD_DIRECTIONS_DEG = (15, 90, 135, 165)


def stored(**trials: Iterable[int]) -> list[Sequence]:
    runs = {group: sources.stored_runs(group) for group in trials}
    return [runs[group][i].sequence for group, chosen in trials.items() for i in chosen]


def compare(name: str, sequences: list[Sequence], degrees: tuple[int, ...]) -> None:
    if not sequences:
        print(f"  {name}: skipped without the authors' files (make published)")
        return
    fast = Cost([Scene(phase_direction=np.radians(angle)) for angle in degrees])
    quick, slow = (
        np.array([e.cost for sequence in sequences for e in cost.evaluations(sequence)])
        for cost in (fast, fast.replace(method="exact"))
    )
    errors = np.abs(quick / slow - 1)
    print(
        f"  {len(sequences)} {name} at {degrees} deg: median error {np.median(errors):.2%}, "
        f"largest {errors.max():.2%}, rank correlation {spearmanr(quick, slow)[0]:.3f}"
    )


def main() -> None:
    groups = {
        "standard": [standard_sequence(n) for n in (480, 1000)],
        "shipped": [sources.design(name).sequence for name in ("anisa", "best", "robust")],
        "annealed": stored(anisa=range(12)),
        "other stored runs": stored(
            cmaes=range(3),
            gradient=range(3),
            ssmc=range(2),
            frontier=range(0, 16, 5),
            varied=range(0, 24, 4),
        ),
        "published": [s for letter in "aeilno" if (s := sources.published(letter))],
        "random starts": [Space().sequence(x) for x in np.random.default_rng(0).random((4, 40))],
    }
    print("The fast cost against the exact one, at several phase directions")
    for name, sequences in groups.items():
        compare(name, sequences, DIRECTIONS_DEG)
    compare("hard cases", stored(**HARD), HARD_DIRECTIONS_DEG)


if __name__ == "__main__":
    main()
