"""The pictures that several notebooks draw."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from mrfcore._support.values import Array
from mrfcore.cost.evaluation import Evaluation
from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import magnetisation
from mrfcore.physics.tissues import PAPER_TISSUES, relaxation_times

# Every map shares these scales, in ms, and the consensus colours. CSF lies above both.
# Air is black, since the top of each scale is nearly white.
MAP_STYLES: dict[str, dict[str, Any]] = {
    "T1": {"cmap": cm.lipari.with_extremes(bad="black"), "vmin": 0, "vmax": 2500},
    "T2": {"cmap": cm.navia.with_extremes(bad="black"), "vmin": 0, "vmax": 120},
}
ERROR_LIMIT = 30.0  # percent
# Vik without its ends, which are too dark to tell apart.
ERROR_COLOURS = ListedColormap(cm.vik(np.linspace(0.1, 0.9, 255)))


def plain(name: str) -> str:
    """A user's name for something, kept from being read as mathematics."""
    return name.replace("$", r"\$")


def crop(image: Array) -> Array:
    """The rectangle that is not NaN."""
    rows, columns = np.nonzero(~np.isnan(image))
    return image[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def show(axes: Axes, image: Array, **style: Any) -> Any:
    """An image with anterior at the top, and no frame."""
    axes.set(xticks=[], yticks=[], frame_on=False)
    return axes.imshow(image, origin="lower", interpolation="nearest", **style)


def map_row(axes: Any, time: str, images: list[Array]) -> None:
    """Maps of "T1" or "T2", given in seconds, with one colour bar."""
    for ax, image in zip(axes, images, strict=True):
        drawn = show(ax, 1e3 * crop(image), **MAP_STYLES[time])
    axes[0].figure.colorbar(
        drawn, ax=list(axes), label=f"{time} (ms)", extend="max", shrink=0.85, aspect=12
    )


def true_maps(scene: Scene) -> tuple[Array, Array]:
    """Images of the scene's own T1 and T2, in seconds. NaN outside."""
    t1, t2 = np.repeat(relaxation_times(scene.tissues), scene.counts, axis=0).T
    return scene.to_image(t1), scene.to_image(t2)


def percent_errors(evaluation: Evaluation) -> tuple[Array, Array]:
    """Images of the signed errors in T1 and in T2, in percent of the truth. NaN outside."""
    t1, t2 = true_maps(evaluation.scene)
    return 100 * (evaluation.t1_map / t1 - 1), 100 * (evaluation.t2_map / t2 - 1)


def error_row(axes: Any, time: str, images: list[Array], limit: float = ERROR_LIMIT) -> None:
    """Errors of "T1" or "T2", given in percent, with one colour bar: blue is low, red high."""
    for ax, image in zip(axes, images, strict=True):
        drawn = show(ax, crop(image), cmap=ERROR_COLOURS, vmin=-limit, vmax=limit)
    axes[0].figure.colorbar(
        drawn, ax=list(axes), label=f"{time} error (%)", extend="both", shrink=0.85, aspect=12
    )


def error_maps(
    columns: Mapping[str, Evaluation | tuple[Array, Array]], limit: float = ERROR_LIMIT
) -> Figure:
    """Errors in T1 above those in T2, for each evaluation or pair of images in percent."""
    figure, axes = _two_rows(list(columns))
    pairs = [percent_errors(e) if isinstance(e, Evaluation) else e for e in columns.values()]
    for i, time in enumerate(MAP_STYLES):
        error_row(axes[i], time, [pair[i] for pair in pairs], limit)
    return figure


def _two_rows(titles: list[str]) -> tuple[Figure, Any]:
    figure, axes = plt.subplots(
        2, len(titles), figsize=(2.1 * len(titles) + 1.2, 5.2), squeeze=False
    )
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set_title(plain(title), fontsize=10)
    return figure, axes


def maps(columns: Mapping[str, Evaluation | tuple[Array, Array]]) -> Figure:
    """Simulated T1 maps above T2 maps, one column for each evaluation or pair of images."""
    figure, axes = _two_rows(list(columns))
    pairs = [(e.t1_map, e.t2_map) if isinstance(e, Evaluation) else e for e in columns.values()]
    for i, time in enumerate(MAP_STYLES):
        map_row(axes[i], time, [pair[i] for pair in pairs])
    return figure


def sequences(columns: Mapping[str, Sequence]) -> Figure:
    """Flip angle, TR and the tissues' magnetisation, with each row on one scale."""
    size = min(4.6 * len(columns) + 0.8, 13), 6
    figure, axes = plt.subplots(
        3, len(columns), figsize=size, sharex="col", sharey="row", squeeze=False
    )
    for (title, sequence), (flip, tr, length) in zip(columns.items(), axes.T, strict=True):
        flip.plot(np.degrees(sequence.flip_angle), color="black", lw=1)
        flip.set_title(f"{plain(title)} ({sequence.duration:.2f} s)")
        tr.plot(1e3 * sequence.tr, color="black", lw=1)
        lengths = magnetisation(sequence, *relaxation_times(PAPER_TISSUES).T)
        length.plot(lengths.T, lw=1.2, label=[tissue.name for tissue in PAPER_TISSUES])
        length.set_xlabel("pulse")
    for ax, label in zip(axes[:, 0], ("flip angle (deg)", "TR (ms)", "|M| / $m_0$"), strict=True):
        ax.set(ylabel=label, ylim=(0, None))
    figure.legend(handles=axes[2, 0].lines, ncols=3, loc="outside lower center")
    return figure


def workflow() -> Figure:
    """The design loop of the paper's Figure 1."""
    figure, ax = plt.subplots(figsize=(11, 3))
    boxes = {
        "random\nstart": (0, 1), "optimiser": (1, 1), "flip angles\nand TRs": (2, 1),
        "signals of tissues\nand dictionary": (3.1, 1), "aliased series\nin each voxel": (4.3, 1),
        "brain, spirals\nand phase": (5.4, 1), "matched\nT1 and T2": (4.3, 0),
        "systematic and\nrandom errors": (3.1, 0), "cost (eq. 1)": (2, 0), "best\nsequence": (0, 0),
    }  # fmt: skip
    style = {"boxstyle": "round,pad=0.5", "facecolor": "#E3F0F8", "edgecolor": "#0072B2"}
    drawn = [ax.text(*at, text, ha="center", va="center", bbox=style) for text, at in boxes.items()]
    for a, b in [
        (0, 1),
        (1, 2),
        (2, 3),
        (3, 4),
        (5, 4),
        (4, 6),
        (6, 7),
        (3, 7),
        (7, 8),
        (8, 1),
        (1, 9),
    ]:
        ends = {"patchA": drawn[a].get_bbox_patch(), "patchB": drawn[b].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": "black", **ends}
        ax.annotate("", drawn[b].get_position(), drawn[a].get_position(), arrowprops=arrow)
    ax.set(xlim=(-0.4, 5.9), ylim=(-0.35, 1.35))
    ax.axis("off")
    return figure
