"""Labels for crowded points."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from matplotlib.axes import Axes

RADII = (10, 17, 25, 33)  # in points, from a marker to its label
CLEARANCE = 9.5  # in points, around a label of one letter


def label_points(axes: Axes, points: Mapping[str, tuple[float, float]], colour: str) -> None:
    """Write each short name at the nearest free place by its point, with a line if that is far.

    Call it last: it keeps clear of the lines and markers drawn, as the figure is laid out now.
    """
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.draw_without_rendering()
    scale = 72 / figure.dpi
    taken: list[np.ndarray] = []
    for line in axes.lines:
        drawn = scale * axes.transData.transform(line.get_xydata())
        taken.extend(drawn)
        if line.get_linestyle() != "None":
            taken.extend(np.linspace(drawn[:-1], drawn[1:], 20).reshape(-1, 2))
    turns = np.exp(2j * np.pi * np.arange(16) / 16)
    offsets = np.array([(r * turn.real, r * turn.imag) for r, turn in product(RADII, turns)])
    for name, point in points.items():
        places = scale * axes.transData.transform(point) + offsets
        room = np.linalg.norm(places[:, None] - np.array(taken), axis=2).min(axis=1)
        room *= [axes.bbox.padded(-5 / scale).contains(*place / scale) for place in places]
        best = np.minimum(room, CLEARANCE).argmax()
        taken.append(places[best])
        leader = {"arrowstyle": "-", "color": colour, "lw": 0.6, "shrinkA": 0, "shrinkB": 2}
        axes.annotate(
            name, point, tuple(offsets[best]), textcoords="offset points", color=colour,
            ha="center", va="center", arrowprops=leader, bbox={"pad": 0, "lw": 0, "fill": False},
        )  # fmt: skip
