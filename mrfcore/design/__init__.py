"""From a cost to a sequence: the space, the search, its result, and ensembles of searches."""

from mrfcore.design.result import Design

__all__ = ["Design"]
