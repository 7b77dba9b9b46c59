"""How far the fast cost is from the exact one. Run with `python -m benchmarks.accuracy`."""

import numpy as np
from scipy.stats import spearmanr

from mrfcore import Cost, Scene, Space, standard_sequence
from mrfcore.workbook import sources

DIRECTIONS_DEG = (30, 60, 150)


def main() -> None:
    fast = Cost([Scene(phase_direction=np.radians(angle)) for angle in DIRECTIONS_DEG])
    exact, rng = fast.replace(method="exact"), np.random.default_rng(0)
    groups = {
        "standard": [standard_sequence(n) for n in (480, 1000)],
        "shipped": [sources.design(name).sequence for name in ("anisa", "best", "robust")],
        "annealed": [run.sequence for run in sources.stored_runs("anisa")],
        "published": [s for letter in sources.LETTERS if (s := sources.published(letter))],
        "random starts": [Space().sequence(x) for x in rng.random((10, 40))],
    }
    print(f"The fast cost against the exact one, at phase directions of {DIRECTIONS_DEG} deg")
    for name, sequences in groups.items():
        if not sequences:
            print(f"  {name}: skipped without the authors' files (make published)")
            continue
        quick, slow = (
            np.array([e.cost for sequence in sequences for e in cost.evaluations(sequence)])
            for cost in (fast, exact)
        )
        errors = np.abs(quick / slow - 1)
        print(
            f"  {len(sequences)} {name}: median error {np.median(errors):.2%}, "
            f"largest {errors.max():.2%}, rank correlation {spearmanr(quick, slow)[0]:.3f}"
        )


if __name__ == "__main__":
    main()
