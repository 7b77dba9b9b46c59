"""How an evaluation shows itself, in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from html import escape

from mrfcore._support.values import Array


def by_tissue(names: Iterable[str], table: Array) -> dict[str, dict[str, float]]:
    """A (n_tissues, 2) table of T1 and T2, ready for JSON."""
    return {
        name: {"T1": t1, "T2": t2} for name, (t1, t2) in zip(names, table.tolist(), strict=True)
    }


class Table(ABC):
    """A title, rows of text of which the first is the heading, and notes below them."""

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _rows(self) -> list[list[str]]: ...

    def _notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        width = max(13, *(len(cell) + 2 for cell in self._rows()[0]))
        lines = (
            f"  {name:<8}" + "".join(f"{c:>{width}}" for c in row) for name, *row in self._rows()
        )
        return "\n".join([self._title(), *lines, *(f"  {note}" for note in self._notes())])

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
            for i, row in enumerate(self._rows())
            for tag in ["td" if i else "th"]
        )
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes())
        return f"<p><b>{escape(self._title())}</b></p><table>{body}</table>{notes}"
