"""The paper's cost or the scanner's, from plain settings."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mrfcore._support.values import check_choice, check_number, setting
from mrfcore.cost.paper import Cost
from mrfcore.cost.scenes import TRAINING, VALIDATION
from mrfcore.cost.weights import Weights
from mrfcore.physics.anatomy import DEFAULT_SLICE
from mrfcore.physics.scene import Scene
from mrfcore.physics.tissues import FIELD_TISSUES, Tissue
from mrfcore.problem.hardware import HardwareSettings
from mrfcore.problem.scenes import SceneSettings

SCANNER_FIELDS = "rf_duration_ms", "time_bandwidth", *(f.name for f in fields(HardwareSettings))
_SCENE_SETS = {"training": TRAINING, "validation": VALIDATION}
_ONLY_FOR = {
    "paper": (
        "phase_direction",
        "phase_amplitude",
        "w_t2",
        "w_wm",
        "w_csf",
        "w_mag",
        "noise_model",
    ),
    "scanner": ("b1_map", "reconstruction", "heads", "tissue_model", *SCANNER_FIELDS),
}


@dataclass(frozen=True)
class CostSettings(HardwareSettings, SceneSettings):
    """What is scanned, and how errors are weighed. Each field is a flag of the command line."""

    tissue: Iterable[str] = setting((), "NAME:T1_MS:T2_MS:M0[:WEIGHT], to change or add", list)
    phase_direction: float = setting(30.0, "of the background phase, in degrees")
    phase_amplitude: float = setting(3.0, "at the edge of the field of view, in units of pi")
    scene: Iterable[str] = setting(
        (), "[ANATOMY]:DEGREES[:AMPLITUDE], or the set training or validation", list
    )
    combine: str | None = setting(
        None, "mean or worst of the scenes (default: mean; scanner: worst)", str
    )
    w_t2: float = setting(Weights.t2, "weight of T2 errors against T1 errors")
    w_wm: float = setting(Weights.wm, "weight of white matter against grey matter")
    w_csf: float = setting(Weights.csf, "weight of CSF against grey matter")
    w_mag: float = setting(Weights.magnitude, "weight of the signal magnitude term")
    sigma: float | None = setting(
        None, "noise level (default: 0.19556; physical and scanner: 0.02)", float
    )
    noise_model: str = setting(Weights.noise_model, "paper or physical")
    model: str = setting("paper", "paper, or scanner for the scan that the exported file plays")
    b1_map: str = setting("yes", "scanner: whether you will have a B1 map, yes or no")
    reconstruction: str | None = setting(
        None, "scanner: regularised, gridding or plain (default: gridding; no B1 map: plain)", str
    )
    heads: int | None = setting(
        None, "scanner: how many phantoms (default: 12; regularised: 6; validation: 4)", int
    )
    rf_duration_ms: float = setting(2.0, "scanner: of the exported pulse")
    time_bandwidth: float = setting(8.0, "scanner: of the exported pulse")
    tissue_model: str = setting("single", "scanner: single, brain (a bound pool) or water")
    field_strength_t: float = setting(3.0, "0.55, 1.5 or 3, for the tissues' values")

    def cost(self, method: str = "fast") -> Any:
        """A `Cost` by this `method`, or a `ScannerCost`."""
        check_choice("model", self.model, _ONLY_FOR)
        (other,) = set(_ONLY_FOR) - {self.model}
        for entry in fields(self):
            if entry.name in _ONLY_FOR[other] and getattr(self, entry.name) != entry.default:
                raise ValueError(f"--{entry.name.replace('_', '-')} is only for --model {other}")
        return self._paper(method) if self.model == "paper" else self._scanner()

    def _scanner(self) -> Any:
        from mrfcore.problem.scanner import scanner_cost  # the extension loads on first use

        check_choice("answer for --b1-map", self.b1_map, ("yes", "no"))
        tissues, weights = _tissues(self.tissue, self.field_strength_t)
        if weights:
            raise ValueError("the scanner model weighs tissues equally: give --tissue no weight")
        return scanner_cost(self, tissues, " ".join(_entries(self.scene)) or "training")

    def _paper(self, method: str) -> Cost:
        tissues, others = _tissues(self.tissue, self.field_strength_t)
        if self.anatomy != DEFAULT_SLICE and all(name for name, _, _ in self._scenes()):
            warnings.warn("--anatomy is not used, as every --scene names its own", stacklevel=2)
        trajectory = self.read()
        scenes = [
            Scene(
                self.read_anatomy(anatomy or self.anatomy, tissues),
                tissues=tissues,
                trajectory=trajectory,
                matrix=self.matrix,
                phase_direction=np.radians(degrees),
                phase_amplitude=np.pi * amplitude,
            )
            for anatomy, degrees, amplitude in self._scenes()
        ]
        sigma: Any = self.sigma
        weights = Weights(
            self.w_t2, self.w_wm, self.w_csf, self.w_mag, sigma, self.noise_model, others
        )
        return Cost(scenes, weights=weights, method=method, combine=self.combine or "mean")

    def _scenes(self) -> list[tuple[str, float, float]]:
        check_number("the phase direction", self.phase_direction)
        check_number("the phase amplitude", self.phase_amplitude)
        scenes = []
        for text in _entries(self.scene):
            if text in _SCENE_SETS:
                scenes += [(*pair, self.phase_amplitude) for pair in _SCENE_SETS[text]]
                continue
            name, numbers = _fields(text, (1, 2), "a scene", "icbm90:30")
            scenes.append((name, numbers[0], [*numbers, self.phase_amplitude][1]))
        return scenes or [("", self.phase_direction, self.phase_amplitude)]


def _entries(value: Iterable[str]) -> list[str]:
    """A list as it is, or a notebook parameter split at spaces."""
    return value.split() if isinstance(value, str) else list(value)


def _fields(text: str, counts: tuple[int, ...], what: str, example: str) -> tuple[str, list[float]]:
    """Split NAME:NUMBER:... from the right, since a path may hold a colon itself."""
    for count in sorted(counts, reverse=True):
        name, *parts = text.rsplit(":", count)
        try:
            if len(parts) == count:
                return name, [float(part) for part in parts]
        except ValueError:
            continue
    raise ValueError(f"{what} is written like {example}, not {text!r}")


def _tissues(entries: Iterable[str], tesla: float) -> tuple[tuple[Tissue, ...], dict[str, float]]:
    if tesla not in FIELD_TISSUES:
        raise ValueError(
            f"there are tissue values for 0.55, 1.5 and 3 T, not for {tesla}: take the nearest, "
            "and give your own with --tissue"
        )
    tissues = {tissue.name: tissue for tissue in FIELD_TISSUES[tesla]}
    weights: dict[str, float] = {}
    for text in _entries(entries):
        name, (t1, t2, m0, *weight) = _fields(text, (3, 4), "a tissue", "lesion:1200:100:0.8")
        if t1 < 10:
            raise ValueError(f"T1 and T2 of a tissue are in ms, and a T1 of {t1:g} is implausible")
        tissues[name] = Tissue(name, t1 / 1e3, t2 / 1e3, m0)
        weights |= {name: weight[0]} if weight else {}
    return tuple(tissues.values()), weights
