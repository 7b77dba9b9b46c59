"""The explorer: its controls, and what each of them does."""

import threading
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np

from mrfcore._support.values import Array
from mrfcore.design.result import Design
from mrfcore.design.space import Space
from mrfcore.files.schedule.native import write_sequence
from mrfcore.physics.anatomy import DEFAULT_SLICE
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import Trajectory
from mrfcore.physics.standard import DURATIONS_S, standard_sequence
from mrfcore.workbook.explorer import work
from mrfcore.workbook.explorer.actions import Action, Runner
from mrfcore.workbook.explorer.display import Display
from mrfcore.workbook.explorer.knots import Knots
from mrfcore.workbook.explorer.models import Models
from mrfcore.workbook.explorer.opening import Opener
from mrfcore.workbook.explorer.views import View


class Explorer:
    """A sequence to edit, open or optimise, shown with a `reference` in either model.

    It starts with a hump of `n_pulses`, against the standard sequence. `anatomy`, `matrix` and
    `trajectory` are as for `Scene`. A new phase direction takes a few seconds the first time:
    `prepare` computes them all in the background, into the disk cache. Display `widget`.
    """

    def __init__(
        self,
        n_pulses: int = 480,
        anatomy: str = DEFAULT_SLICE,
        *,
        prepare: bool = True,
        matrix: int | None = None,
        trajectory: Trajectory | None = None,
    ) -> None:
        self._knots, self._runner, self.opener = Knots(n_pulses), Runner(), Opener()
        self.models = Models(anatomy, matrix, trajectory)
        self.display = Display(self.models.scene)
        self._current = self._knots.sequence()
        self.reference = standard_sequence(min(n_pulses, max(DURATIONS_S)))
        self._design: Design | None = None
        self._make_controls()
        self._connect()
        self._refresh()
        if prepare:
            threading.Thread(target=self.models.prepare, daemon=True).start()

    @property
    def cost(self) -> Any:
        """The `Cost` or `ScannerCost` that the controls describe."""
        return self.models.cost

    @property
    def space(self) -> Space:
        """The limits of the knots."""
        return self._knots.space

    @property
    def point(self) -> Array:
        """The knots, as a point of `space`."""
        return self._knots.point

    @property
    def views(self) -> list[View]:
        """Those of the current sequence and the reference, once any search or scan has ended."""
        self._runner.wait()
        return self._views()

    @property
    def sequence(self) -> Sequence:
        """The current sequence, once any search has ended."""
        return self.views[0].sequence

    @property
    def evaluation(self) -> Any:
        """That of `sequence` by `cost`. Raises ValueError if the model cannot take the sequence."""
        if (view := self.views[0]).evaluation is None:
            raise ValueError(view.problem)
        return view.evaluation

    def _make_controls(self) -> None:
        models, runner, display = self.models, self._runner, self.display
        self.knots, self.weights = self._knots.sliders, models.weights
        self.direction, self.picture = models.direction, display.picture
        self.summary, self.status = display.tables[0], runner.status
        self.stop_button, self.progress = runner.stop_button, runner.progress
        self.evaluations = widgets.BoundedIntText(
            500, min=1, max=100_000, description="evaluations", layout={"width": "180px"}
        )
        self.optimise_button = widgets.Button(description="Optimise from here")
        self.keep_button = widgets.Button(description="Keep as reference")
        self.swap_button = widgets.Button(
            description="Swap", tooltip="Swap with the reference", layout={"width": "80px"}
        )
        self.path = widgets.Text("explored.csv", description="file")
        self.overwrite = widgets.Checkbox(
            description="overwrite", indent=False, layout={"width": "100px"}
        )
        self.save_button = widgets.Button(description="Save")
        acting = [self.keep_button, self.swap_button, self.evaluations, self.optimise_button]
        saving = [self.path, self.overwrite, self.save_button]
        runner.controls = [*self.knots, *acting, *saving]
        runner.controls += self.opener.controls + models.controls + display.controls
        # With tabs, any control fits on a laptop's screen together with the maps that it changes.
        files = widgets.VBox([self.opener.widget, widgets.HBox(saving)])
        tabs = self._knots.tabs | {"Model": models.widget, "Files": files}
        self.widget = widgets.VBox([
            widgets.Tab(list(tabs.values()), titles=list(tabs)),
            widgets.HBox([*acting, self.stop_button, self.progress]), self.status, display.widget,
        ], layout={"max_width": "980px"})  # fmt: skip

    def _connect(self) -> None:
        handler, models = self._runner.handler, self.models
        for knot in self.knots:
            knot.observe(handler(self._bend), "value")
        for control in [*models.settings, self.display.row, self.display.column]:
            follows = control is self.weights["noise_model"]
            control.observe(handler(self._change_noise if follows else self._refresh), "value")
        models.choice.observe(self._switch, "value")
        models.play_button.on_click(handler(self._play, long=True))
        self.optimise_button.on_click(handler(self._optimise, long=True))
        clicks: dict[Any, Action] = {
            self.opener.button: partial(self._open, as_reference=False),
            self.opener.reference_button: partial(self._open, as_reference=True),
            self.keep_button: self._keep,
            self.swap_button: self._swap,
            self.display.worst_button: self._find_worst,
            self.save_button: self._save,
        }
        for button, action in clicks.items():
            button.on_click(handler(action))

    def _views(self) -> list[View]:
        return [self.models.view(sequence) for sequence in (self._current, self.reference)]

    def _refresh(self) -> str:
        self.models.show_controls()
        views = self._views()
        self.display.show(views, self._knots.dots())
        self._runner.notes += [f"{v.sequence.name}: {v.problem}" for v in views if v.problem]
        return "Ready."

    def _take(self, sequence: Sequence) -> None:
        self._knots.take(sequence)
        self._current = sequence

    def _bend(self) -> str:
        self._current = self._knots.sequence()
        return self._refresh()

    def _change_noise(self) -> str:
        self.models.follow_noise_model()
        return self._refresh()

    def _switch(self, event: Any) -> None:
        scanner = self.models.scanner
        self._runner.handler(self._play if scanner else self._refresh, long=scanner)(event)

    def _play(self) -> str:
        self._refresh()
        try:
            return work.play_scans(self._views(), self._runner)
        finally:
            self._refresh()

    def _open(self, as_reference: bool) -> str:
        sequence = self.opener.read(self._runner.notes)
        if as_reference:
            self.reference = sequence
        else:
            self._take(sequence)
        self._refresh()
        return f"Opened {sequence}{' as the reference' * as_reference}."

    def _keep(self) -> str:
        self.reference = self._current
        return self._refresh()

    def _swap(self) -> str:
        current = self._current
        self._take(self.reference)
        self.reference = current
        return self._refresh()

    def _find_worst(self) -> str:
        self.display.choose_worst(self._views()[0])
        return self._refresh()

    def _optimise(self) -> str:
        view = self._views()[0]
        design = work.optimise(view, self.evaluations.value, self._runner)
        result = replace(design.sequence, name="optimised")
        before = np.inf if view.evaluation is None else view.evaluation.cost
        after, count = view.cost(result), f"{len(design.history)} evaluations"
        ending = f"Finished {count}." if design.complete else f"Stopped after {count}."
        if not after < before:
            return f"Found nothing better than {before:.1f}, so the sequence is unchanged. {ending}"
        self._take(result)
        self._design = replace(design, sequence=result)
        self._refresh()
        origin = f" from {before:.1f}" if np.isfinite(before) else ""
        return (
            f"Optimised{origin} to {after:.1f}. {ending} "
            "It is tuned to this one scene: move the phase to see how it fares on another."
        )

    def _save(self) -> str:
        record = {"cost": self.cost.settings()}
        if self._design is not None and self._design.sequence is self._current:
            record = self._design.record()
        elif self._knots.base is None:
            record |= {"space": self.space.settings(), "point": self.point.tolist()}
        path, overwrite = self.path.value, self.overwrite.value
        if (suffix := Path(path).suffix.lower()) in (".mat", ".npy", ".npz", ".seq", ".zip"):
            raise ValueError(f"this saves CSV: `mrfcore export` turns that into {suffix}")
        write_sequence(self._current, path, record=record, overwrite=overwrite)
        return f"Saved {path}."
