"""From a sequence to one number: weights, evaluation, the cost, its gradient, sets of scenes."""

from mrfcore.cost.paper import Cost

__all__ = ["Cost"]
