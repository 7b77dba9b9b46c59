"""Sliders for the knots of two splines, which draw a sequence or bend a given one."""

from dataclasses import replace

import ipywidgets as widgets
import numpy as np
from scipy.ndimage import uniform_filter1d

from mrfcore._support.values import Array
from mrfcore.design.space import Space
from mrfcore.physics.sequence import Sequence

_ALONG = np.linspace(0, 1, 11)
_TITLES = "Flip positions", "Flip angle (deg)", "TR positions", "TR (ms)"


def space_around(sequence: Sequence) -> Space:
    """The paper's limits, widened to hold `sequence`, with its shortest TE and its delay."""
    te, shortest = float(sequence.te.min()), float(sequence.tr.min())
    return Space(
        len(sequence),
        max_flip_angle=float(np.abs(sequence.flip_angle).max().clip(Space.max_flip_angle, np.pi)),
        min_tr=Space.min_tr if te < Space.min_tr < shortest else shortest,
        max_tr=max(Space.max_tr, float(sequence.tr.max()), 2 * shortest),
        te=te,
        inversion_delay=sequence.inversion_delay,
    )


class Knots:
    """`sliders` in the order of a point of `space`. They start as one smooth hump.

    After `take`, a move adds the change in the splines to that sequence, which keeps its detail.
    """

    def __init__(self, n_pulses: int) -> None:
        self.space = Space(n_pulses)
        self.base: Sequence | None = None
        self._rows = [
            [
                widgets.FloatSlider(
                    step=0.1,
                    orientation="vertical",
                    readout_format=".0f",
                    continuous_update=False,
                    layout={"width": "60px", "height": "120px"},
                )
                for _ in range(count)
            ]
            for count in np.bincount(self.space.kinds)
        ]
        self.sliders = [slider for row in self._rows for slider in row]
        self._set(3 + 62 * np.exp(-(((_ALONG - 0.45) / 0.17) ** 2)), np.full(_ALONG.size, 10.0))
        self.tabs = {_TITLES[i]: widgets.HBox(self._rows[i]) for i in (1, 3, 0, 2)}

    @property
    def point(self) -> Array:
        return np.array([(s.value - s.min) / (s.max - s.min) for s in self.sliders])

    def dots(self) -> list[tuple[Array, Array]]:
        """The pulses and values of the knots of the flip angle in degrees, and of TR in ms."""
        rows = [np.array([slider.value for slider in row]) for row in self._rows]
        return [(np.r_[0, rows[i], self.space.n_pulses - 1], rows[i + 1]) for i in (0, 2)]

    def take(self, sequence: Sequence) -> None:
        """Set the sliders to the local means of `sequence`."""
        self.space, self.base = space_around(sequence), sequence
        at = np.rint(_ALONG * (len(sequence) - 1)).astype(int)
        curves = np.degrees(np.abs(sequence.flip_angle)), 1e3 * sequence.tr
        self._set(*(uniform_filter1d(curve, len(sequence) // 20 + 1)[at] for curve in curves))

    def sequence(self) -> Sequence:
        space, base = self.space, self.base
        now = space.sequence(self.point)
        if base is None:
            return now
        if np.array_equal(self.point, self._origin):
            return base
        before, size = space.sequence(self._origin), np.abs(base.flip_angle)
        flip = (size + now.flip_angle - before.flip_angle).clip(0, size.clip(space.max_flip_angle))
        shortest = np.where(base.te < space.min_tr, space.min_tr, base.tr)
        return replace(
            base,
            flip_angle=np.where(base.flip_angle < 0, -flip, flip),
            tr=(base.tr + now.tr - before.tr).clip(shortest, space.max_tr),
            name=base.name.removesuffix(", edited") + ", edited",
        )

    def _set(self, flip_deg: Array, tr_ms: Array) -> None:
        space, last = self.space, self.space.n_pulses - 1
        places = _ALONG[1:-1] * last, 0, last
        flips = flip_deg, 0, np.degrees(space.max_flip_angle)
        trs = tr_ms, 1e3 * space.min_tr, 1e3 * space.max_tr
        for row, (values, low, high) in zip(self._rows, (places, flips, places, trs), strict=True):
            for slider, value in zip(row, values, strict=True):
                with slider.hold_sync():
                    slider.min = 0
                    slider.max, slider.min, slider.value = high, low, value
        self._origin = self.point
