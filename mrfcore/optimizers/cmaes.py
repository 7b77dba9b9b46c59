"""CMA-ES from the `cma` package, restarted whenever it converges."""

import warnings

import numpy as np

from mrfcore.optimizers.objective import Objective


def cmaes(objective: Objective, rng: np.random.Generator) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns on import when matplotlib is absent
        import cma

    options = {
        "bounds": [0, 1],
        "verbose": -9,
        "tolx": 1e-4,
        "CMA_diagonal": objective.size > 300,  # the full matrix grows as the square
        "seed": np.nan,  # leave NumPy's global generator alone
        "randn": lambda *shape: rng.standard_normal(shape),
    }
    if objective.start is not None:
        objective(objective.start)
    while objective.remaining:
        if objective.start is None:
            centre, width = rng.random(objective.size), 0.25
        else:
            centre, width = objective.best_x.copy(), 0.02
        strategy = cma.CMAEvolutionStrategy(centre, width, dict(options))
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, [objective(point) for point in points])
