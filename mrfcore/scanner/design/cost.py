"""The scanner's cost: the relative error of the maps, times the root of the scan's duration."""

import math
import warnings
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import grad, value_and_grad

from mrfcore._support.limits import check_limit
from mrfcore._support.threads import one_thread
from mrfcore._support.values import Array, check_choice, check_count, check_number
from mrfcore.cost.gradient import WORST_POWER
from mrfcore.cost.protocol import COMBINATIONS, CostFunction
from mrfcore.design.space import Space
from mrfcore.design.task import Task
from mrfcore.physics.nufft import check_reach
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import MATRIX, Trajectory, check_matrix, spiral
from mrfcore.physics.spiral_density import PAPER_DENSITY, density_of
from mrfcore.scanner.bloch.fat import FAT_PPM, FIELD_STRENGTH, shift_hz
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.design.end_to_end import METHODS, measure, measure_realistic
from mrfcore.scanner.design.errors import Errors
from mrfcore.scanner.design.evaluation import SOURCES, ScannerEvaluation
from mrfcore.scanner.design.readout import relative_noise
from mrfcore.scanner.design.search import ScannerTask, SteppedTask
from mrfcore.scanner.design.voxels import on_grid
from mrfcore.scanner.phantom.head import NOISE, Head
from mrfcore.scanner.phantom.phantom_sets import training_heads
from mrfcore.scanner.phantom.scan import scan_head
from mrfcore.scanner.pulseq.builder import Builder
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.pulses import waveforms
from mrfcore.scanner.pulseq.system import Scanner

MAX_PHANTOMS, MAX_TISSUES, MAX_INTERLEAVES = 48, 6, 128
MIN_PULSES, MAX_PULSES = 16, 6000
_STEADY = 1e-4  # seconds by which TR may vary, and still count as constant
_waveforms = lru_cache(waveforms)


class ScannerCost(CostFunction[ScannerEvaluation]):
    """A function from a sequence to the error of the maps when its exported file is played.

    The cost is the RMS error in percent over pure voxels, averaged over T1 and T2 and over the
    tissues other than CSF, times the root of the duration in seconds.

    - `heads`: what is scanned; by default `training_heads()`. `combine` is "worst" or "mean".
    - `b1_map`: whether B1 will be measured. If not, the sequence has to encode it.
    - `reconstruction`: "regularised", "gridding" or "plain", as in `reconstruct`. The default is
      gridding with a B1 map, and plain without. Here and in a design's file, "subspace" also means
      plain. For "regularised" the phantoms get a scalp and B0.
    - `trajectory`, `matrix`: the interleaves, which must be evenly rotated copies of one, and the
      voxels along a side.
    - `scanner`: the hardware and the field of view. Under 300 mm, the phantoms shrink with it.
    - `sigma`: the noise SD of the real or imaginary part of one gridded frame, where m0 is 1.
      For "regularised" it is that of the paper's spiral, and follows the readout of any other.
    - `tissue_model`, `field_strength` (tesla, for the shift of fat): for "regularised". With
      "brain", the phantoms have a bound pool, of another size in each.
    """

    def __init__(
        self,
        heads: Head | Iterable[Head] | None = None,
        *,
        b1_map: bool = True,
        reconstruction: str | None = None,
        trajectory: Trajectory | None = None,
        matrix: int = MATRIX,
        scanner: Scanner | None = None,
        sigma: float = NOISE,
        combine: str = "worst",
        tissue_model: TissueModel | str = "single",
        field_strength: float = FIELD_STRENGTH,
    ) -> None:
        self.tissue_model, self.field_strength = TissueModel.of(tissue_model), field_strength
        heads = training_heads() if heads is None else heads
        self.heads = (heads,) if isinstance(heads, Head) else tuple(heads)
        self.reconstruction = reconstruction or ("gridding" if b1_map else "subspace")
        self.reconstruction = self.reconstruction.replace("regularized", "regularised")
        self.method = METHODS.get(self.reconstruction, self.reconstruction)
        check_matrix(matrix)
        self.regularised = self.method == "regularised"
        if self.regularised:
            self.heads = tuple(head.realistic() for head in self.heads)
        self.trajectory, self.scanner = trajectory or spiral(matrix), scanner or Scanner()
        self.b1_map, self.matrix, self.sigma, self.combine = b1_map, matrix, sigma, combine
        self.n_interleaves = self.trajectory.n_interleaves
        self._check()

    def evaluations(self, sequence: Sequence) -> list[ScannerEvaluation]:
        """The predicted errors of `sequence` on each phantom."""
        with one_thread():
            squares = 1e4 * self._squares(self._timing(sequence), sequence)
        if self.regularised and np.ptp(sequence.tr) > _STEADY:
            warnings.warn(
                "the predicted cost is too low where TR varies, as it leaves out what that does "
                "to the signal of fat: check it by end-to-end simulation, with evaluate --exact",
                stacklevel=2,
            )
        if not sequence.flip_angle.any():
            squares = np.full(squares.shape, np.inf)
        about = sequence.name, len(sequence), sequence.duration
        return [
            ScannerEvaluation(
                *about, head, parts.sum(axis=0) ** 0.5, dict(zip(SOURCES, parts**0.5, strict=True))
            )
            for head, parts in zip(self.heads, squares, strict=True)
        ]

    def measure(self, program: Program, *, seed: int = 0) -> list[ScannerEvaluation]:
        """The errors on each phantom by the end-to-end simulation: simulate `program`, scan with
        noise drawn from `seed`, and reconstruct. It takes several seconds a phantom, and shares
        none of the cost's approximations.
        """
        if self.regularised:
            scan = self.noise, self.tissue_model, self.field_strength, seed
            return [measure_realistic(program, head, *scan) for head in self.heads]
        settings = self.method, self.b1_map, self.matrix
        return [
            measure(scan_head(program, head, noise=self.noise, seed=seed), program, head, *settings)
            for head in self.heads
        ]

    def task(self, space: Space, optimizer: str) -> Task:
        """What `optimizer` searches in `space`. Only "gradient" designs the interleaf order."""
        _check_pulses(space.n_pulses)
        builder = _fitted(
            self.scanner, self.trajectory, space.max_flip_angle, space.min_tr, space.te
        )
        if builder.played is not builder.sequence:
            tr, te = self.shortest_times(space.max_flip_angle, space.min_tr, space.te)
            raise ValueError(
                f"this hardware needs --min-tr-ms {tr * 1e3:g} and --te-ms {te * 1e3:g}, or more"
            )
        return (ScannerTask if optimizer == "gradient" else SteppedTask)(self, space)

    def with_gradient(self, sequence: Sequence) -> tuple[float, Array, float]:
        """The cost of `sequence` with the worst phantom softened, its (2, n_pulses) derivatives by
        flip angle and TR, and that by the inversion delay.
        """

        def error(timing: Array) -> Array:
            return self._softened(anp.sum(self._squares(timing, sequence), axis=1))

        with one_thread():
            value, (by_flip, by_wait) = value_and_grad(error)(self._timing(sequence))
        root = sequence.duration**0.5
        by_duration = value / (2 * root)
        gradient = np.array([root * by_flip, root * np.r_[by_wait[1:], 0] + by_duration])
        by_delay = root * by_wait[0] * (sequence.inversion_delay >= self.shortest_delay)
        return float(value * root), gradient, float(by_delay + by_duration)

    def couplings(self, sequence: Sequence) -> Array:
        """(n_pulses, n_pulses, n_interleaves): the part of the cost of `sequence` that depends on
        the order of its interleaves, as a sum over pairs of pulses. See `optimizers.shuffle`.
        """
        with one_thread():
            simulated, interleaves = self._play(self._timing(sequence), sequence)
            stakes = grad(self._softened)(self._errors(simulated, interleaves).sum(axis=1))
            return self._errors.couplings(simulated, interleaves, stakes * sequence.duration**0.5)

    def exported_as(self, flip_angle: float, tr: float, te: float) -> Scanner:
        """The settings that export ends up with at this largest `flip_angle` (radians), shortest
        `tr` and `te` (seconds). Raises ValueError if the hardware cannot play them.
        """
        return _fitted(self.scanner, self.trajectory, flip_angle, tr, te).pulses.scanner

    def shortest_times(self, flip_angle: float, tr: float, te: float) -> tuple[float, float]:
        """`tr` and `te` (seconds), raised to what the hardware needs at `flip_angle` (radians)."""
        played = _fitted(self.scanner, self.trajectory, flip_angle, tr, te, lengthen=True).played
        times = (tr, played.tr[0]), (te, played.te[0])
        tr, te = (old if new == old else math.ceil(new * 1e5 - 1e-6) / 1e5 for old, new in times)
        return tr, te

    @property
    def noise(self) -> float:
        """The noise SD in a frame: `sigma`, or if regularised, what this readout makes of it."""
        if not self.regularised:
            return self.sigma
        return self.sigma * relative_noise(self.trajectory, self.scanner, self.matrix)

    @property
    def shortest_delay(self) -> float:
        """Seconds from the inversion to the first pulse, at the least."""
        return _waveforms(self.scanner).inversion_delay

    def settings(self) -> dict[str, Any]:
        """A JSON-ready description."""
        stored = "subspace" if self.method == "plain" else self.method
        keys = "sigma", "combine", "matrix", "n_interleaves"
        more: dict[str, Any] = {
            "tissue_model": vars(self.tissue_model),
            "field_strength": self.field_strength,
        }
        if density := density_of(self.trajectory, self.matrix):
            more["spiral_density"] = density
        usual = {
            "tissue_model": vars(TissueModel()),
            "field_strength": FIELD_STRENGTH,
            "spiral_density": PAPER_DENSITY,
        }
        return (
            {"model": "scanner", "b1_map": self.b1_map, "reconstruction": stored}
            | {key: getattr(self, key) for key in keys}
            | {key: value for key, value in more.items() if value != usual[key]}
            | {
                "trajectory_digest": self.trajectory.digest(),
                "scanner": self.scanner.design_settings(),
                "heads": [head.settings() for head in self.heads],
            }
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leave the large arrays behind when sent to a worker."""
        return {key: value for key, value in vars(self).items() if key != "_errors"}

    @cached_property
    def _errors(self) -> Errors:
        seen = tuple(head.in_view(self.scanner.field_of_view) for head in self.heads)
        heads, fat = on_grid(seen, self.matrix), shift_hz(FAT_PPM, self.field_strength)
        settings = self.method, self.b1_map, self.scanner, fat, self.tissue_model
        return Errors(heads, self.trajectory, self.noise, *settings)

    def _timing(self, sequence: Sequence) -> Array:
        if not isinstance(sequence, Sequence):
            raise TypeError(f"expected a Sequence, not {type(sequence).__name__}")
        delay = max(sequence.inversion_delay, self.shortest_delay)
        return np.array([sequence.flip_angle, np.r_[delay, sequence.tr[:-1]]])

    def _play(self, timing: Array, sequence: Sequence) -> tuple[Array, Array]:
        interleaves = sequence.interleaves(self.n_interleaves)
        if sequence.rf_phase.any():
            raise ValueError("the scanner's cost needs RF phase 0: simulate the file, with --exact")
        _check_pulses(len(sequence))
        most = 2 * MAX_PULSES // self.n_interleaves  # every interleaf is padded to the commonest
        check_limit(
            "pulses on one interleaf for the scanner's cost", np.bincount(interleaves).max(), most
        )
        flip, tr, scanner = np.abs(sequence.flip_angle).max(), sequence.tr.min(), self.scanner
        if flip > _waveforms(scanner).largest_flip:  # export then makes the pulse gentler
            degrees = np.ceil(np.degrees(flip) - 1e-6)
            scanner = self.exported_as(np.radians(degrees), round(tr, 4), sequence.te.min())
        return self._errors.signals.play(timing, sequence.te, scanner, flip, tr), interleaves

    def _squares(self, timing: Array, sequence: Sequence) -> Array:
        return self._errors(*self._play(timing, sequence))

    def _softened(self, squares: Array) -> Array:
        power = WORST_POWER if self.combine == "worst" else 1
        errors = 100 * anp.mean(anp.sqrt(squares + 1e-30), axis=(1, 2))
        return anp.mean(errors**power) ** (1 / power)

    def _check(self) -> None:
        check_choice("reconstruction", self.method, (*METHODS.values(), "regularised"))
        check_choice("way to combine phantoms", self.combine, COMBINATIONS)
        check_choice("value of b1_map", self.b1_map, (True, False))
        if self.regularised and not self.b1_map:
            raise ValueError(
                "the cost of the regularised reconstruction needs a B1 map: without one, design "
                "for --reconstruction plain"
            )
        check_number("the field strength", self.field_strength, 0, above=True)
        if self.tissue_model.name != "single" and not self.regularised:
            raise ValueError("--tissue-model needs --reconstruction regularised")
        if self.tissue_model.name == "water":
            warnings.warn(
                "the predicted cost leaves out diffusion, which only the end-to-end simulation has",
                stacklevel=3,
            )
        check_number("sigma", self.sigma, 0)
        check_reach(self.trajectory, self.matrix)
        if len({tuple(tissue.name for tissue in head.tissues) for head in self.heads}) != 1:
            raise ValueError("the scanner's cost needs phantoms, all with the same kinds of tissue")
        check_limit("phantoms", len(self.heads), MAX_PHANTOMS)
        check_limit("tissues for the scanner's cost", len(self.heads[0].tissues), MAX_TISSUES)
        check_limit("interleaves for the scanner's cost", self.n_interleaves, MAX_INTERLEAVES)
        k = self.trajectory.k
        turns = np.exp(2j * np.pi * np.arange(len(k)) / len(k))[:, None]
        if min(np.abs(k - k[0] * way).max() for way in (turns, turns.conj())) > 2:
            raise ValueError(
                "the scanner's cost needs interleaves that are one interleaf rotated in equal "
                "steps, in order"
            )


def _check_pulses(count: int) -> None:
    check_count("the number of pulses for the scanner's cost", count, MIN_PULSES)
    check_limit("pulses for the scanner's cost", count, MAX_PULSES)


@lru_cache(maxsize=8)
def _fitted(
    scanner: Scanner,
    trajectory: Trajectory,
    flip: float,
    tr: float,
    te: float,
    lengthen: bool = False,
) -> Builder:
    return Builder(Sequence([flip], tr, te), scanner, trajectory, lengthen)
