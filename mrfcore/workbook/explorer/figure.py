"""The explorer's picture: the schedules, and beside them maps and a time series for each."""

import io
from typing import Any

import numpy as np
from cmcrameri import cm
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mrfcore._support.values import Array
from mrfcore.workbook import plots
from mrfcore.workbook.explorer.views import Fingerprint, View, Voxel

_MAPS = 0.51  # the middle of a row of maps, as a share of the width
ROLES = {"current": "#0072B2", "reference": "#D55E00"}
_ERRORS = {
    "cmap": cm.vik.with_extremes(bad="0.6"),
    "vmin": -plots.ERROR_LIMIT,
    "vmax": plots.ERROR_LIMIT,
}
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 9, "handlelength": 1.2, "borderpad": 0}
_COLUMNS = {f"{time} (ms)": style for time, style in plots.MAP_STYLES.items()} | {
    f"{time} error (%)": _ERRORS for time in plots.MAP_STYLES
}


class Picture:
    """Laid out once, around the brain in `labels`, so that a move only has to swap the data."""

    def __init__(self, labels: Array) -> None:
        figure = Figure(figsize=(12, 4.9), dpi=80)
        figure.set_layout_engine("none")
        self._canvas = FigureCanvasAgg(figure)  # savefig would draw twice
        self._schedules = [figure.add_axes((0.05, bottom, 0.19, 0.35)) for bottom in (0.53, 0.11)]
        self._curves, self._dots = [], []
        for ax, label in zip(self._schedules, ("flip angle (deg)", "TR (ms)"), strict=True):
            ax.set(ylabel=label, xlabel="pulse" if ax is self._schedules[1] else "")
            self._curves.append([ax.plot([], [], color=c, lw=1.2)[0] for c in ROLES.values()])
            self._curves[-1][0].set_zorder(3)
            self._dots += ax.plot([], [], "o", color=ROLES["current"], mfc="white", ms=4, zorder=4)
        self._rows = [
            _Row(figure, bottom, role, labels)
            for bottom, role in zip((0.5, 0.1), ROLES, strict=True)
        ]
        for i, image in enumerate(self._rows[1].images):
            bar = figure.add_axes((0.279 + 0.12 * i, 0.065, 0.1, 0.02))
            figure.colorbar(image, bar, orientation="horizontal", extend="max" if i < 2 else "both")
            bar.tick_params(labelsize=9)

    def draw(self, views: list[View], dots: list[tuple[Array, Array]], voxel: Voxel) -> bytes:
        """A PNG of the current view and the reference, with the knots and the chosen voxel."""
        for i, (row, view) in enumerate(zip(self._rows, views, strict=True)):
            row.draw(view, voxel)
            values = np.degrees(view.sequence.flip_angle), 1e3 * view.sequence.tr
            for lines, curve in zip(self._curves, values, strict=True):
                lines[i].set_data(np.arange(curve.size), curve)
        for ax, line, xy in zip(self._schedules, self._dots, dots, strict=True):
            line.set_data(*xy)
            ax.relim()
            ax.update_datalim([(0, 0)])
            ax.autoscale_view()
        names = [
            f"{role}: {plots.plain(view.sequence.name[:14])}"
            + ("" if view.evaluation is None else f", cost {view.evaluation.cost:.4g}")
            for role, view in zip(ROLES, views, strict=True)
        ]
        self._schedules[0].legend(self._curves[0], names, loc=(-0.2, 1.02), **_LEGEND)
        png = io.BytesIO()
        self._canvas.print_png(png, metadata={"Software": None}, pil_kwargs={"compress_level": 1})
        return png.getvalue()


class _Row:
    def __init__(self, figure: Figure, bottom: float, role: str, labels: Array) -> None:
        self._blank = np.full(labels.shape, np.nan)
        rows, columns = np.nonzero(labels)
        self.images, self._marks = [], []
        for i, (title, style) in enumerate(_COLUMNS.items()):
            ax = figure.add_axes((0.27 + 0.12 * i, bottom, 0.118, 0.39))
            self.images.append(plots.show(ax, self._blank, **style))
            self._marks += ax.plot([], [], "o", ms=10, mfc="none", mec="#00E676", mew=2)
            ax.set(
                xlim=(columns.min() - 2, columns.max() + 2), ylim=(rows.min() - 2, rows.max() + 2)
            )
            if role == "current":
                ax.set_title(title, y=1, fontsize=11)
        centre: dict[str, Any] = {"ha": "center", "va": "center"}
        figure.text(0.26, bottom + 0.195, role, color=ROLES[role], rotation=90, size=12, **centre)
        self._notice = figure.text(_MAPS, bottom + 0.195, "", size=11, **centre)
        self._ax = ax = figure.add_axes((0.812, 1.14 * bottom, 0.18, 0.29))
        ax.set(ylabel="voxel's signal", xlabel="pulse" if role == "reference" else "")
        self._lines = [
            *ax.plot([], [], color="0.7", lw=0.6),
            *ax.plot([], [], color=ROLES[role], lw=2),
            *ax.plot([], [], "k--", lw=1),
        ]

    def draw(self, view: View, voxel: Voxel) -> None:
        times, errors = view.times, view.errors
        maps = None if times is None or errors is None else [*(1e3 * times), *errors]
        for i, (image, mark) in enumerate(zip(self.images, self._marks, strict=True)):
            image.set_data(maps[i] if maps else self._blank)
            mark.set_data([voxel[1]], [voxel[0]])
            image.set_visible(bool(maps))
            mark.set_visible(bool(maps))
        found = view.fingerprint(voxel)
        self._notice.set(text="" if maps else view.lack, x=_MAPS)
        if maps and not found:
            self._notice.set(text="The voxel is outside\nthe phantom.", x=0.88)
        self._ax.set_visible(bool(found))
        if found:
            self._draw_fingerprint(found)

    def _draw_fingerprint(self, found: Fingerprint) -> None:
        for line, curve in zip(self._lines, in_phase(found), strict=True):
            line.set_data(np.arange(curve.size), curve)
        self._ax.relim()
        self._ax.autoscale_view()
        tissue, (t1, t2) = found.tissue, 1e3 * found.times
        name = tissue.name if found.share > 0.995 else f"{found.share:.0%} {tissue.name}"
        labels = [
            f"match: T1 {t1:.0f}, T2 {t2:.0f} ms",
            f"{name}: T1 {1e3 * tissue.t1:.0f}, T2 {1e3 * tissue.t2:.0f} ms",
        ]
        self._ax.legend(self._lines[1:], labels, loc=(-0.08, 1.02), labelspacing=0.2, **_LEGEND)


def in_phase(found: Fingerprint) -> Array:
    """(3, n_pulses): the series, and the match and the truth as each fits it best.

    They are complex, so this is the part that lies along the match's main phase.
    """
    fits = [
        atom * np.vdot(atom, found.series) / (np.vdot(atom, atom) + 1e-30)
        for atom in (found.match, found.truth)
    ]
    curves = (np.array([found.series, *fits]) * np.exp(-0.5j * np.angle(fits[0] @ fits[0]))).real
    return curves if curves[1, curves.shape[1] // 2 :].sum() >= 0 else -curves
