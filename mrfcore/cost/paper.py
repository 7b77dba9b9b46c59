"""The cost of a sequence: simulate, match, and apply eq. 1."""

from collections.abc import Iterable
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.limits import MAX_ARRAY_BYTES, check_limit
from mrfcore._support.threads import Once, one_thread
from mrfcore._support.values import Array, check_choice, digest, json_ready
from mrfcore.cost.evaluation import Evaluation
from mrfcore.cost.protocol import COMBINATIONS, CostFunction
from mrfcore.cost.responses import cached_responses
from mrfcore.cost.weights import Weights, magnitudes
from mrfcore.fast.matcher import Matcher, Voxels
from mrfcore.fast.projection import pack
from mrfcore.physics import noise
from mrfcore.physics.matching import folded_dictionary, match
from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.tissues import Dictionary, relaxation_times

METHODS = ("fast", "exact")


class Cost(CostFunction[Evaluation]):
    """A function from a sequence to its cost, in ms sqrt(s). The defaults are the paper's.

    With several `scenes` the cost is their `combine`, "mean" or "worst". They share the `weights`
    of eq. 1 and one `dictionary`. The `method` "exact" simulates and compares every atom; "fast" is
    typically within 0.1% of it, and seldom over 0.5% off.
    """

    def __init__(
        self,
        scenes: Scene | Iterable[Scene] | None = None,
        *,
        weights: Weights | None = None,
        dictionary: Dictionary | None = None,
        method: str = "fast",
        combine: str = "mean",
    ) -> None:
        check_choice("method", method, METHODS)
        check_choice("way to combine scenes", combine, COMBINATIONS)
        scenes = Scene() if scenes is None else scenes
        self.scenes = (scenes,) if isinstance(scenes, Scene) else tuple(scenes)
        self.weights, self.method, self.combine = weights or Weights(), method, combine
        if not self.scenes:
            raise ValueError("a cost needs at least one scene")
        self.tissues = self.scenes[0].tissues
        self.dictionary = dictionary or Dictionary().covering(self.tissues)
        self.n_interleaves = self.scenes[0].trajectory.n_interleaves
        self._counts = [scene.counts for scene in self.scenes]
        self._check()

    def evaluations(self, sequence: Sequence) -> list[Evaluation]:
        """One evaluation of `sequence` a scene."""
        if not isinstance(sequence, Sequence):
            raise TypeError(f"expected a Sequence, not {type(sequence).__name__}")
        noisy, matches = (self._fast if self.method == "fast" else self._exact)(sequence)
        (magnitude, q, random), weights = noisy, self.weights
        results, model = [], weights.noise_model
        for i, scene in enumerate(self.scenes):
            by_tissue, squares = zip(*matches[i * len(q) : (i + 1) * len(q)], strict=True)
            systematic = np.sqrt(squares)
            cost = weights.cost(
                self.tissues, np.hypot(systematic, random), sequence.duration, magnitude
            )
            details = magnitude, q, systematic, random, np.concatenate(by_tissue), self.dictionary
            results.append(Evaluation(sequence, scene, self.method, cost, *details, model))
        return results

    def replace(self, **changes: Any) -> "Cost":
        """A copy with `changes` to its arguments, such as `method="exact"`."""
        keys = ("scenes", "weights", "dictionary", "method", "combine")
        return Cost(**{key: getattr(self, key) for key in keys} | changes)

    def settings(self) -> dict[str, Any]:
        """A JSON-ready description."""
        return {
            "weights": self.weights.settings(),
            "scenes": json_ready([scene.settings() for scene in self.scenes]),
            "combine": self.combine,
            "method": self.method,
            "n_atoms": len(self.dictionary),
            "dictionary_digest": digest(self.dictionary.t1_axis, self.dictionary.t2_axis),
        }

    def __getstate__(self) -> dict[str, Any]:
        """Leave the large arrays behind when sent to a worker."""
        return {k: v for k, v in vars(self).items() if k not in ("matcher", "packed")}

    @cached_property
    def matcher(self) -> Matcher:
        """The fast path for this dictionary and these tissues."""
        with one_thread():
            return Matcher(self.dictionary, self.tissues, self.n_interleaves)

    @cached_property
    def packed(self) -> list[Voxels]:
        """The voxels of each tissue in the first scene, then in the second, and so on."""
        return [
            Voxels(tissue, pack(part), len(part))
            for scene, counts in zip(self.scenes, self._counts, strict=True)
            for tissue, part in enumerate(_split(cached_responses(scene), counts))
        ]

    def _noise(self, jacobians: Array) -> tuple[float, Array, Array]:
        """The weakest magnitude, the quality factors and the random errors."""
        q, weights = noise.quality(jacobians), self.weights
        random = noise.random_errors(q, self.tissues, weights.sigma, weights.noise_model)
        return float(magnitudes(self.tissues, jacobians[:, 0]).min()), q, random

    def _fast(self, sequence: Sequence) -> tuple[tuple, list[tuple[Array, Array]]]:
        """`_noise`, and for each of `packed` its atoms and their mean squared errors."""
        groups = self.packed
        with one_thread():
            compressed = self.matcher.compress(sequence)
            noisy = Once(lambda: self._noise(compressed.jacobians))
            matches = self.matcher.match(compressed, groups, meanwhile=noisy)
        return noisy(), matches

    def _exact(self, sequence: Sequence) -> tuple[tuple, list[tuple[Array, Array]]]:
        jacobians = noise.jacobians(sequence, self.tissues)
        with one_thread():  # the simulation has its own threads
            atoms = folded_dictionary(
                sequence, self.dictionary, jacobians[:, 0], self.n_interleaves
            )
        matches = []
        for scene, counts in zip(self.scenes, self._counts, strict=True):
            best = match(cached_responses(scene).reshape(counts.sum(), -1), atoms)
            for tissue, part in zip(self.tissues, _split(best, counts), strict=True):
                squares = _mean_square(self.dictionary.atoms, part, tissue.t1, tissue.t2)
                matches.append((part, np.array(squares)))
        return self._noise(jacobians), matches

    def _check(self) -> None:
        for scene in self.scenes:
            if scene.tissues != self.tissues:
                pairs = zip_longest(self.tissues, scene.tissues)
                names = dict.fromkeys(t.name for a, b in pairs if a != b for t in (a, b) if t)
                raise ValueError(
                    f"the scenes of one cost must share tissues, but differ in {', '.join(names)}"
                )
            if scene.trajectory.n_interleaves != self.n_interleaves:
                raise ValueError(
                    "the scenes of one cost must share their interleaf count, but have "
                    f"{self.n_interleaves} and {scene.trajectory.n_interleaves}"
                )
        for name in self.weights.others:
            check_choice("tissue in the weights", name, [tissue.name for tissue in self.tissues])
        n_terms = len(self.tissues) * self.n_interleaves
        size = 8 * n_terms * max(np.sum(self._counts), len(self.dictionary))
        check_limit("bytes of responses or folded atoms", size, MAX_ARRAY_BYTES)
        low, high = self.dictionary.atoms.min(axis=0), self.dictionary.atoms.max(axis=0)
        for tissue, times in zip(self.tissues, relaxation_times(self.tissues), strict=True):
            if (times < low * (1 - 1e-9)).any() or (times > high * (1 + 1e-9)).any():
                raise ValueError(
                    f"{tissue.name} (T1 {tissue.t1 * 1e3:g} ms, T2 {tissue.t2 * 1e3:g} ms) lies "
                    f"outside the dictionary (T1 {low[0] * 1e3:g} to {high[0] * 1e3:g} ms, T2 "
                    f"{low[1] * 1e3:g} to {high[1] * 1e3:g} ms): pass a wider one"
                )


def _split(by_voxel: Array, counts: Array) -> list[Array]:
    return np.split(by_voxel, np.cumsum(counts)[:-1])


@compiled
def _mean_square(atoms: Array, indices: Array, t1: float, t2: float) -> tuple[float, float]:
    sum1 = sum2 = 0.0
    for index in indices:
        sum1, sum2 = sum1 + (atoms[index, 0] - t1) ** 2, sum2 + (atoms[index, 1] - t2) ** 2
    return sum1 / len(indices), sum2 / len(indices)
