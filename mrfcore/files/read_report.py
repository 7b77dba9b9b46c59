"""What a reader made of a file. Every part of it, and every argument, is used or warned of."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mrfcore._support.atomic import PathLike
from mrfcore.files.source import option


@dataclass
class ReadReport:
    """Filled in while one file is read.

    `facts` say how it was understood, and `doubts` become warnings. `used` holds the names of the
    arguments that had an effect.
    """

    facts: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)

    def ignore(self, names: Iterable[str], why: str) -> None:
        """Note that these columns, variables or files were left out."""
        if names := list(names):
            self.doubts.append(f"ignored {listing(names)}: {why}")

    def check_arguments(self, arguments: Mapping[str, object]) -> None:
        """Note those that were passed and had no effect."""
        idle = [k for k, value in arguments.items() if value is not None and k not in self.used]
        self.ignore(map(option, idle), "no effect on this input")

    def warn(self, path: PathLike) -> None:
        """Issue the doubts, as warnings from the line that called the reader."""
        for doubt in dict.fromkeys(self.doubts):
            warnings.warn(f"{path}: {doubt}", stacklevel=3)


def listing(names: Iterable[str], most: int = 60) -> str:
    """Names from a file, made safe to print on one line."""
    names = list(names)
    shown = ("".join(c if c.isprintable() else "?" for c in name[:80]) for name in names[:most])
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(shown) or "nothing") + more
