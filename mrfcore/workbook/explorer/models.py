"""The controls that choose the model, the scene and the weights, and the cost that they make."""

import time
from functools import lru_cache
from typing import Any

import ipywidgets as widgets
import numpy as np

from mrfcore.cost.paper import Cost
from mrfcore.cost.responses import cached_responses
from mrfcore.cost.weights import SIGMAS, Weights
from mrfcore.physics.noise import NOISE_MODELS
from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import Trajectory
from mrfcore.scanner.design.cost import ScannerCost
from mrfcore.scanner.phantom.head import Head
from mrfcore.scanner.phantom.phantom_sets import softened
from mrfcore.workbook.explorer.actions import noting
from mrfcore.workbook.explorer.views import PaperView, ScannerView, View

DIRECTION_STEP_DEG = 15


class Models:
    """The paper's scene of `anatomy`, and a head phantom of the same slice with the same phase."""

    def __init__(self, anatomy: Any, matrix: int | None, trajectory: Trajectory | None) -> None:
        self._anatomy = anatomy
        self._scene = lru_cache(
            lambda angle: Scene(
                anatomy, matrix=matrix, trajectory=trajectory, phase_direction=np.radians(angle)
            )
        )
        self._paper = lru_cache(4)(lambda angle, weights: Cost(self._scene(angle), weights=weights))
        self._scanner = lru_cache(2)(self._scanner_cost)
        self._paper_view, self._scanner_view = lru_cache(3)(PaperView), lru_cache(3)(ScannerView)

        self.choice = widgets.ToggleButtons(
            options=[("Paper's model", "paper"), ("Scanner model", "scanner")],
            style={"button_width": "120px"},
            layout={"width": "270px"},
        )
        self.direction = _slider("phase (deg)", 30, 180 - DIRECTION_STEP_DEG, DIRECTION_STEP_DEG)
        self.weights = {
            "t2": _slider("T2 weight", Weights.t2, 30, 0.01),
            "wm": _slider("WM weight", Weights.wm, 3, 0.01),
            "csf": _slider("CSF weight", Weights.csf, 0.5, 1e-5),
            "magnitude": _slider("magnitude", Weights.magnitude, 300, 1),
            "sigma": _slider("noise level", Weights().sigma, 1, 1e-5),
            "noise_model": widgets.Dropdown(
                options=NOISE_MODELS, description="noise model", layout={"width": "270px"}
            ),
        }
        self.b1_map = widgets.Checkbox(True, description="with a B1 map")
        self.play_button = widgets.Button(description="Simulate the scan", button_style="primary")
        self.settings = [self.direction, *self.weights.values(), self.b1_map]
        self.controls = [self.choice, *self.settings, self.play_button]
        self.widget = widgets.Box(layout={"flex_flow": "row wrap"})

    @property
    def scanner(self) -> bool:
        return self.choice.value == "scanner"

    @property
    def scene(self) -> Scene:
        return self._scene(self.direction.value)

    @property
    def cost(self) -> Any:
        """A `Cost` or a `ScannerCost`."""
        if self.scanner:
            return self._scanner(self.scene, self.b1_map.value)
        weights = Weights(**{name: control.value for name, control in self.weights.items()})
        return self._paper(self.direction.value, weights)

    def view(self, sequence: Sequence) -> View:
        return (self._scanner_view if self.scanner else self._paper_view)(sequence, self.cost)

    def show_controls(self) -> None:
        """Only those that count in the chosen model."""
        own = [self.b1_map, self.play_button] if self.scanner else self.weights.values()
        self.widget.children = [self.choice, self.direction, *own]

    def follow_noise_model(self) -> None:
        """Give the noise level the model's default, unless the user has set another."""
        if self.weights["sigma"].value in SIGMAS.values():
            self.weights["sigma"].value = SIGMAS[self.weights["noise_model"].value]

    def prepare(self) -> None:
        """Put the paper's scene at each direction into the disk cache."""
        time.sleep(2)  # leave the processor to the cells that show the widget
        for angle in range(0, 180, DIRECTION_STEP_DEG):
            with noting([]):  # this changes the warning filters, so it must not overlap a reading
                cached_responses(self._scene(angle))
            time.sleep(0.05)  # lets one in

    def _scanner_cost(self, scene: Scene, b1_map: bool) -> ScannerCost:
        anatomy = self._anatomy if isinstance(self._anatomy, str) else softened(scene.labels)
        head = Head(anatomy, tissues=scene.tissues, phase_direction=scene.phase_direction)
        return ScannerCost(head, b1_map=b1_map, trajectory=scene.trajectory, matrix=scene.matrix)


def _slider(label: str, value: float, high: float, step: float) -> Any:
    look = {"readout_format": ".4g", "layout": {"width": "270px"}}
    return widgets.FloatSlider(
        value, max=high, step=step, description=label, continuous_update=False, **look
    )
