"""A cost and a search from plain settings in ms and degrees: the command line's and notebooks'."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from mrfcore.problem.costs import CostSettings
from mrfcore.problem.searches import SearchSettings, overfitting

__all__ = ["CostSettings", "SearchSettings", "from_values", "overfitting"]


def from_values(settings: Any, values: Mapping[str, Any]) -> Any:
    """A dataclass of settings from the like-named entries of `values`, which may hold others.

    A setting that is absent keeps its default, as it is from a notebook older than the setting.
    """
    return settings(**{f.name: values[f.name] for f in fields(settings) if f.name in values})
