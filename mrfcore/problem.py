"""A cost and a search from plain settings in ms and degrees: the command line's and notebooks'."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mrfcore.cost.paper import Cost
from mrfcore.cost.scenes import TRAINING, VALIDATION
from mrfcore.cost.weights import Weights
from mrfcore.design.search import Search
from mrfcore.design.space import Space
from mrfcore.files.reading import read_sequence
from mrfcore.files.settings import SceneSettings, setting
from mrfcore.physics.scene import Scene
from mrfcore.physics.tissues import PAPER_TISSUES, Tissue
from mrfcore.values import check_number

_SCENE_SETS = {"training": TRAINING, "validation": VALIDATION}


@dataclass(frozen=True)
class CostSettings(SceneSettings):
    """What is scanned, and how errors are weighed. Each field is a flag of the command line."""

    tissue: Iterable[str] = setting((), "NAME:T1_MS:T2_MS:M0[:WEIGHT], to change or add", list)
    phase_direction: float = setting(30.0, "of the background phase, in degrees")
    phase_amplitude: float = setting(3.0, "at the edge of the field of view, in units of pi")
    scene: Iterable[str] = setting(
        (), "[ANATOMY]:DEGREES[:AMPLITUDE], or the set training or validation", list
    )
    combine: str = setting("mean", "several scenes by their mean or worst cost")
    w_t2: float = setting(Weights.t2, "weight of T2 errors against T1 errors")
    w_wm: float = setting(Weights.wm, "weight of white matter against grey matter")
    w_csf: float = setting(Weights.csf, "weight of CSF against grey matter")
    w_mag: float = setting(Weights.magnitude, "weight of the signal magnitude term")
    sigma: float = setting(Weights.sigma, "noise level; 0.02 is realistic for physical")
    noise_model: str = setting(Weights.noise_model, "paper or physical")

    def cost(self, method: str = "fast") -> Cost:
        tissues, others = _tissues(self.tissue)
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
        weights = Weights(
            self.w_t2, self.w_wm, self.w_csf, self.w_mag, self.sigma, self.noise_model, others
        )
        return Cost(scenes, weights=weights, method=method, combine=self.combine)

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


@dataclass(frozen=True)
class SearchSettings:
    """The limits and the optimiser. Each field is a flag of `mrfcore design`."""

    pulses: int | None = setting(None, "how many (default: 480, or to fit the duration)", int)
    duration_s: float | None = setting(None, "the scan time that the TRs must add up to", float)
    optimizer: str = setting("anisa", "anisa, anisa-log, ssmc, lbfgsb, slsqp, cmaes or gradient")
    evaluations: int | None = setting(None, "the budget (default: 20000; gradient: 2000)", int)
    seed: int = setting(0, "of the random numbers")
    knots: int | None = setting(None, "of each spline (default: 11); 0 frees every pulse", int)
    start: str | None = setting(None, "a sequence file for the gradient optimizer to refine", str)
    min_flip_deg: float = setting(0.0, "the smallest flip angle")
    max_flip_deg: float = setting(73.0, "the largest flip angle")
    min_tr_ms: float = setting(10.0, "the shortest TR")
    max_tr_ms: float = setting(100.0, "the longest TR")
    te_ms: float = setting(2.2, "the echo time")
    interleaf_step: int = setting(1, "arms to advance at each pulse")

    def search(self, cost: Cost) -> Search:
        for key in ("min_flip_deg", "max_flip_deg", "min_tr_ms", "max_tr_ms", "te_ms"):
            check_number(key, getattr(self, key), 0)
        start = read_sequence(self.start) if self.start else None
        gradient, pulses = self.optimizer == "gradient", self.pulses
        if pulses is None and start is None and self.duration_s is not None and self.min_tr_ms:
            check_number("the duration", self.duration_s, 0, above=True)
            pulses = round(0.96 * self.duration_s * 1e3 / self.min_tr_ms)  # leaves TR some freedom
        if pulses is None:
            pulses = len(start) if start else Space.n_pulses
        n_arms, step = cost.scenes[0].trajectory.n_interleaves, self.interleaf_step
        space = Space(
            pulses,
            (None if gradient or start else 11) if self.knots is None else self.knots or None,
            float(np.radians(self.min_flip_deg)),
            float(np.radians(self.max_flip_deg)),
            self.min_tr_ms / 1e3,
            self.max_tr_ms / 1e3,
            round(self.te_ms / 1e3, 12),
            self.duration_s,
            None if step == 1 else tuple(i * step % n_arms for i in range(n_arms)),
        )
        return Search(cost, space, self.optimizer, self.evaluations, self.seed, start)


def from_values(settings: Any, values: Mapping[str, Any]) -> Any:
    """A dataclass of settings from the like-named entries of `values`, which may hold others.

    A setting that is absent keeps its default, as it is from a notebook older than the setting.
    """
    return settings(**{f.name: values[f.name] for f in fields(settings) if f.name in values})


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


def _tissues(entries: Iterable[str]) -> tuple[tuple[Tissue, ...], dict[str, float]]:
    tissues = {tissue.name: tissue for tissue in PAPER_TISSUES}
    weights: dict[str, float] = {}
    for text in _entries(entries):
        name, (t1, t2, m0, *weight) = _fields(text, (3, 4), "a tissue", "lesion:1200:100:0.8")
        if t1 < 10:
            raise ValueError(f"T1 and T2 of a tissue are in ms, and a T1 of {t1:g} is implausible")
        tissues[name] = Tissue(name, t1 / 1e3, t2 / 1e3, m0)
        weights |= {name: weight[0]} if weight else {}
    return tuple(tissues.values()), weights
