"""One picture of a slice's maps, with the warnings about them."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.images.kinds import MapKind, present_maps
from mrfcore.scanner.images.maps import Maps, typical_size

MAX_LINES = 300  # of warnings, which keeps the picture to a size that viewers open
_PANEL_INCHES = (4.0, 3.5)
_FONT_POINTS = 10
_CHARACTER_INCHES = (0.62 * _FONT_POINTS / 72, 1.4 * _FONT_POINTS / 72)  # of the monospaced font
_MARGIN_INCHES = 0.15


def upright(image: Array, affine: Array) -> tuple[Array, str]:
    """A map as radiologists see it, and the letters of its left and top edges, such as "RA"."""
    steps = affine[:3, :2] / np.linalg.norm(affine[:3, :2], axis=0)
    across, up = np.delete(np.arange(3), np.abs(np.cross(*steps.T)).argmax())
    if abs(steps[up, 1]) > abs(steps[up, 0]):
        image, steps = image.T, steps[:, ::-1]
    rows, columns = (-1 if step > 0 else 1 for step in (steps[up, 0], steps[across, 1]))
    return image[::rows, ::columns], "RAS"[across] + "RAS"[up]


def draw_maps(maps: Maps, warnings: Sequence[str]) -> Any:
    """A matplotlib figure with a panel for each map. It grows to hold the warnings below them."""
    import cmcrameri  # noqa: F401  (registers its colour maps)
    from matplotlib.figure import Figure

    panels = {kind: values for kind, values in present_maps(maps).items() if kind.title}
    n_columns = max(3, math.ceil(len(panels) / 2))
    width, height = n_columns * _PANEL_INCHES[0], 2 * _PANEL_INCHES[1]
    lines = _wrap(warnings, int((width - 2 * _MARGIN_INCHES) / _CHARACTER_INCHES[0]))
    below = len(lines) * _CHARACTER_INCHES[1] + 2 * _MARGIN_INCHES if lines else 0
    figure: Any = Figure(figsize=(width, height + below), layout="constrained")
    figure.get_layout_engine().set(rect=(0, below / (height + below), 1, height / (height + below)))
    inside = maps.m0 > 0.15 * typical_size(np.nan_to_num(maps.m0))
    for i, (kind, values) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(2, n_columns, i, xticks=[], yticks=[], facecolor="black")
        _draw_panel(axes, kind, np.where(inside, values, np.nan), maps.affine)
    for i, line in enumerate(lines, 1):
        figure.text(
            _MARGIN_INCHES,
            below - _MARGIN_INCHES - i * _CHARACTER_INCHES[1],
            line,
            transform=figure.dpi_scale_trans,
            family="DejaVu Sans Mono",
            size=_FONT_POINTS,
            weight="bold" if i == 1 else "normal",
            color="darkred",
            parse_math=False,
            usetex=False,
        )
    return figure


def _draw_panel(axes: Any, kind: MapKind, values: Array, affine: Array) -> None:
    sizes = np.abs(values[np.isfinite(values)])
    top = (np.percentile(sizes, 99.5) if sizes.size else 0) or 1
    low, high = kind.window or (-top if kind.unit == "Hz" else 0, top)
    image, sides = upright(values, affine)
    drawn = axes.imshow(image, kind.colours, vmin=low, vmax=high, interpolation="nearest")
    axes.figure.colorbar(drawn)
    axes.set_title(kind.title)
    for letter, x, y in ((sides[0], 0.03, 0.5), (sides[1], 0.5, 0.96)):
        axes.text(x, y, letter, color="white", ha="center", va="center", transform=axes.transAxes)


def _wrap(warnings: Sequence[str], width: int) -> list[str]:
    """A heading and the numbered warnings. Characters that the font may lack are escaped."""
    lines = [f"{len(warnings)} warning{'s' * (len(warnings) > 1)}"] if warnings else []
    for number, warning in enumerate(warnings, 1):
        text = "".join(c if c.isprintable() and c <= "\xff" else ascii(c)[1:-1] for c in warning)
        label = f"{number}. "
        indents: dict[str, Any] = {"initial_indent": label, "subsequent_indent": " " * len(label)}
        lines += textwrap.wrap(text, width, break_on_hyphens=False, **indents)
    if len(lines) > MAX_LINES:
        lines[MAX_LINES - 1 :] = [f"The list goes on: maps.json has all {len(warnings)} warnings."]
    return lines
