"""Sees an optimiser from outside."""

from mrfcore.optimizers.objective import Objective


def watched(with_gradient, kinds, budget, start=None):
    """An objective, and the list of the points that it is asked for."""
    seen = []

    def both(x):
        seen.append(x)
        return with_gradient(x)

    return Objective(lambda x: both(x)[0], kinds, budget, both, start), seen
