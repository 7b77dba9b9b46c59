"""The controls that open a sequence file, and its import options."""

import os
from contextlib import suppress
from typing import Any

import ipywidgets as widgets

from mrfcore.files.schedule.hints import ANGLE_UNITS, TIME_UNITS
from mrfcore.files.schedule.reading import read_sequence
from mrfcore.physics.sequence import Sequence
from mrfcore.workbook.explorer.actions import noting
from mrfcore.workbook.sources import root

_TITLE = "Import options"
# Each argument of `read_sequence`: its type and a hint, or its choices.
_ARGUMENTS: dict[str, Any] = {
    "angle_unit": list(ANGLE_UNITS),
    "time_unit": list(TIME_UNITS),
    "columns": (str, "such as flip_deg,tr_ms"),
    "tr_file": (str, "a second file, of TRs"),
    "tr_ms": (float, "one TR for every pulse"),
    "inversion_delay_ms": (float, "before the first pulse"),
    "flip_variable": (str, "a column or variable"),
    "tr_variable": (str, "a column or variable"),
    "te_variable": (str, "the same, or none"),
    "phase_variable": (str, "the same, or none"),
    "phase_unit": list(ANGLE_UNITS),
    "flip_scale_deg": (float, "if flips are fractions"),
    "base_tr_ms": (float, "added to each TR"),
    "base_te_ms": (float, "added to each TE"),
    "first_arm": [0, 1],
    "first": (int, "pulses to keep"),
}


class Opener:
    """A `path`, and in `hints` one control for each further argument of `read_sequence`."""

    def __init__(self) -> None:
        self.path = widgets.Combobox(
            options=["standard:480", "standard:3000", *_shipped()],
            placeholder="a sequence file or folder, or standard:480",
            description="open",
            layout={"width": "480px"},
        )
        self.button = widgets.Button(description="Open")
        self.reference_button = widgets.Button(description="Open as reference")
        look = {"style": {"description_width": "135px"}, "layout": {"width": "300px"}}
        self.hints = {
            name: widgets.Dropdown(options=[("", None), *((str(c), c) for c in kind)], **look)
            if isinstance(kind, list)
            else widgets.Text(placeholder=kind[1], **look)
            for name, kind in _ARGUMENTS.items()
        }
        for name, control in self.hints.items():
            control.description = name
            control.observe(self._name_given, "value")
        boxes = widgets.Box(list(self.hints.values()), layout={"flex_flow": "row wrap"})
        self._fold = widgets.Accordion([boxes], titles=[_TITLE])
        self.controls = [self.path, self.button, self.reference_button, *self.hints.values()]
        self.widget = widgets.VBox([widgets.HBox(self.controls[:3]), self._fold])

    def read(self, notes: list[str]) -> Sequence:
        """The sequence, with its warnings added to `notes`. An error unfolds the hints it names."""
        path = os.path.expanduser(self.path.value.strip())
        if not path:
            raise ValueError("give the path of a sequence file to open")
        try:
            with noting(notes):
                return read_sequence(path, **{k: _parse(k, v) for k, v in self._given().items()})
        except ValueError as error:
            if any(f"{name}=" in str(error) for name in self.hints):
                self._fold.selected_index = 0
            raise

    def _given(self) -> dict[str, str]:
        texts = {k: str(c.value).strip() for k, c in self.hints.items() if c.value is not None}
        return {name: text for name, text in texts.items() if text}

    def _name_given(self, _: Any) -> None:
        """Hints stay for the next file, so they show even when folded."""
        given = ", ".join(f"{name}={text}" for name, text in self._given().items())
        self._fold.titles = [f"{_TITLE}: {given}" if given else _TITLE]


def _parse(name: str, text: str) -> Any:
    entry = _ARGUMENTS[name]
    kind = type(entry[0]) if isinstance(entry, list) else entry[0]
    try:
        return kind(os.path.expanduser(text))
    except ValueError:
        wanted = "a whole number" if kind is int else "a number"
        raise ValueError(f"{name} must be {wanted}, not {text!r}") from None


def _shipped() -> list[str]:
    with suppress(OSError, ValueError):  # outside a checkout, or on another drive
        return sorted(map(os.path.relpath, (root() / "data/sequences").glob("*.csv")))
    return []
