"""The widget of the explorer notebook."""

import io
import threading
from collections.abc import Callable
from functools import lru_cache
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib.figure import Figure

from mrfcore.cost.paper import Cost
from mrfcore.cost.weights import Weights
from mrfcore.design.search import Search
from mrfcore.design.space import Space
from mrfcore.files.cache import cached_responses
from mrfcore.files.native import write_sequence
from mrfcore.physics.anatomy import DEFAULT_SLICE
from mrfcore.physics.noise import NOISE_MODELS
from mrfcore.physics.scene import Scene
from mrfcore.values import Array
from mrfcore.workbook import plots

DIRECTION_STEP_DEG = 15


class Explorer:
    """Sliders for the knots, weights and phase direction, with the result beside them.

    A new direction takes a few seconds the first time. `prepare` computes them all in the
    background, into the disk cache.
    """

    def __init__(
        self, n_pulses: int = 480, anatomy: str = DEFAULT_SLICE, *, prepare: bool = True
    ) -> None:
        self.space, self._busy = Space(n_pulses), False
        self._scene = lru_cache(lambda angle: Scene(anatomy, phase_direction=np.radians(angle)))
        self._cost = lru_cache(4)(lambda angle, weights: Cost(self._scene(angle), weights=weights))
        self._make_controls()
        self._make_figure()
        self._refresh()
        for control in [*self.knots, *self.weights.values(), self.direction]:
            control.observe(self._reporting(self._refresh), "value")
        self.optimise_button.on_click(self._reporting(self._optimise))
        self.save_button.on_click(self._reporting(self._save))
        if prepare:
            scenes = map(self._scene, range(0, 180, DIRECTION_STEP_DEG))
            threading.Thread(
                target=lambda: all(cached_responses(s).size for s in scenes), daemon=True
            ).start()

    @property
    def cost(self) -> Cost:
        weights = Weights(**{name: control.value for name, control in self.weights.items()})
        return self._cost(self.direction.value, weights)

    @property
    def point(self) -> Array:
        """The knots, as a point of the search space."""
        return np.array([(knot.value - knot.min) / (knot.max - knot.min) for knot in self.knots])

    def _make_controls(self) -> None:
        space, along = self.space, np.linspace(0, 1, 11)
        last, hump = space.n_pulses - 1, 3 + 62 * np.exp(-(((along - 0.45) / 0.17) ** 2))
        groups = {
            "Flip knots (pulse)": (along[1:-1] * last, 0, last),
            "Flip angle (deg)": (hump, 0, np.degrees(space.max_flip_angle)),
            "TR knots (pulse)": (along[1:-1] * last, 0, last),
            "TR (ms)": (np.full(11, 1e3 * space.min_tr), 1e3 * space.min_tr, 1e3 * space.max_tr),
        }
        look = {
            "orientation": "vertical",
            "readout_format": ".0f",
            "step": 0.1,
            "continuous_update": False,
        }
        rows = [
            [
                widgets.FloatSlider(
                    v, min=low, max=high, layout={"width": "44px", "height": "160px"}, **look
                )
                for v in values
            ]
            for values, low, high in groups.values()
        ]
        self.knots = [knot for row in rows for knot in row]
        titles, order = list(groups), (1, 3, 0, 2)
        tabs = widgets.Tab(
            [widgets.HBox(rows[i]) for i in order], titles=[titles[i] for i in order]
        )
        tabs.layout.min_width = "620px"

        def slider(label: str, value: float, high: float, step: float) -> Any:
            return widgets.FloatSlider(
                value,
                max=high,
                step=step,
                description=label,
                readout_format=".4g",
                continuous_update=False,
            )

        self.weights = {
            "t2": slider("T2 weight", Weights.t2, 30, 0.01),
            "wm": slider("WM weight", Weights.wm, 3, 0.01),
            "csf": slider("CSF weight", Weights.csf, 0.5, 1e-5),
            "magnitude": slider("w_mag", Weights.magnitude, 300, 1),
            "sigma": slider("noise level", Weights().sigma, 1, 1e-5),
            "noise_model": widgets.Dropdown(options=NOISE_MODELS, description="noise model"),
        }
        self.direction = slider("phase (deg)", 30, 180 - DIRECTION_STEP_DEG, DIRECTION_STEP_DEG)
        self.evaluations = widgets.BoundedIntText(
            500, min=1, max=100_000, description="evaluations"
        )
        self.optimise_button = widgets.Button(description="Optimise from here")
        self.path = widgets.Text("explored.csv", description="file")
        self.overwrite = widgets.Checkbox(
            description="overwrite", indent=False, layout={"width": "100px"}
        )
        self.save_button = widgets.Button(description="Save")
        self.picture, self.summary, self.status = widgets.Image(), widgets.HTML(), widgets.HTML()
        self.picture.layout.width = "960px"
        actions = [
            self.evaluations,
            self.optimise_button,
            self.path,
            self.overwrite,
            self.save_button,
        ]
        self.widget = widgets.VBox([
            widgets.HBox([tabs, widgets.VBox([*self.weights.values(), self.direction])]),
            widgets.HBox(actions), self.status, self.picture, self.summary,
        ])  # fmt: skip

    def _make_figure(self) -> None:
        """Laid out once, so that a move only has to swap the data."""
        self._figure = Figure(figsize=(12, 3.6), layout="constrained")
        axes: Any = self._figure.subplot_mosaic(
            [["flip", "T1", "T2"], ["tr", "T1", "T2"]], width_ratios=[2, 1, 1]
        )
        self._lines = [axes[k].plot([], [], "-", [], [], "o") for k in ("flip", "tr")]
        limits = (-2, self.space.n_pulses + 1)
        axes["flip"].set(ylabel="flip angle (deg)", xlim=limits, ylim=(-3, 78))
        axes["tr"].set(ylabel="TR (ms)", xlabel="pulse", xlim=limits, ylim=(0, 105))
        blank = self._scene(30).to_image(np.zeros(1))
        for time in plots.MAP_STYLES:
            plots.map_row([axes[time]], time, [blank])
            axes[time].set_title(f"simulated {time}")
        self._images = [axes[time].images[0] for time in plots.MAP_STYLES]
        self._figure.draw_without_rendering()
        self._figure.set_layout_engine("none")

    def _reporting(self, action: Callable[[], str]) -> Callable[[Any], None]:
        """Run an action on an event, and show its outcome: a widget would swallow an error."""

        def handle(_: Any) -> None:
            if self._busy:
                return
            self._busy, self.status.value = True, "Working..."
            try:
                self.status.value = escape(action())
            except (ValueError, OSError) as error:
                self.status.value = f"<b>{escape(str(error))}</b>"
            finally:
                self._busy = False

        return handle

    def _refresh(self) -> str:
        self.evaluation = evaluation = self.cost.evaluate(self.space.sequence(self.point))
        sequence, values = evaluation.sequence, np.array([knot.value for knot in self.knots])
        curves = np.degrees(sequence.flip_angle), 1e3 * sequence.tr
        for (line, dots), curve, knots in zip(
            self._lines, curves, values.reshape(2, -1), strict=True
        ):
            line.set_data(np.arange(curve.size), curve)
            dots.set_data(np.r_[0, knots[:9], curve.size - 1], knots[9:])
        for image, times in zip(self._images, (evaluation.t1_map, evaluation.t2_map), strict=True):
            image.set_data(1e3 * plots.crop(times))
        png = io.BytesIO()
        self._figure.savefig(png, format="png", dpi=80)
        self.picture.value, self.summary.value = png.getvalue(), evaluation._repr_html_()
        return "Ready."

    def _optimise(self) -> str:
        before = self.evaluation.cost
        design = Search(
            self.cost, self.space, "cmaes", self.evaluations.value, start=self.point
        ).run()
        for knot, x in zip(self.knots, design.point, strict=True):
            knot.value = knot.min + x * (knot.max - knot.min)
        self._refresh()
        return f"Optimised from {before:.1f} to {design.cost:.1f} (exact)."

    def _save(self) -> str:
        record = {
            "space": self.space.settings(),
            "cost": self.cost.settings(),
            "point": self.point.tolist(),
        }
        write_sequence(
            self.evaluation.sequence, self.path.value, record=record, overwrite=self.overwrite.value
        )
        return f"Saved {self.path.value}."
