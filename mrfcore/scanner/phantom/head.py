"""Numerical head phantoms: what a scanner meets that the paper's scene lacks, and the score of maps
of one.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from mrfcore._support.values import (
    Array,
    check_choice,
    check_count,
    check_number,
    digest,
    json_ready,
)
from mrfcore.physics.anatomy import slice_names
from mrfcore.physics.spiral import FIELD_OF_VIEW, MATRIX
from mrfcore.physics.tissues import PAPER_TISSUES, Tissue, relaxation_times
from mrfcore.scanner.phantom.compartments import Compartment
from mrfcore.scanner.phantom.scalp import SCALP_TISSUES, scalp_fractions
from mrfcore.scanner.phantom.sulci import slab_with_sulci

PURE = 0.95  # a voxel is scored if this much of it is one tissue
NOISE = 0.02  # SD of the real or imaginary part of one gridded frame, for m0 = 1
N_COILS = 8
LESION = Tissue("lesion", 1.21, 0.093, 0.82)
_COIL_RING, _COIL_RADIUS = 0.16, 0.09  # metres
_TYPICAL_B0 = 25.0, 100.0
_B1_RADIUS = 0.085  # metres from the centre, where B1 has its edge value


@dataclass(frozen=True, eq=False, repr=False)
class Head:
    """A numerical head phantom: a 5 mm slab with partial volumes, B1, background phase and receive
    coils.

    `anatomy` names a shipped slice, which gets sulci of its own from `seed`. Or it is an array
    (n_tissues, n, n) of fractions over 300 mm. The phantom is turned by `rotation` radians and
    scaled by `size`. B1 falls from the first of `b1_range` in the centre to the second at the
    cortex. The phase is `phase_amplitude` u^2 along `phase_direction`, as in `Scene`, plus a round
    bowl that rises by `phase_bowl` radians to the cortex. `lesion_mm` is the diameter of a lesion
    in white matter, which is then the last of `tissues`. `scalp` adds skull, muscle, fat and skin,
    which are not scored. `b0_hz` is the standard deviation of a smooth off-resonance, and the
    height of its peak above the frontal sinus. Every map has axis 0 pointing anterior.
    """

    anatomy: str | Array = "icbm90"
    seed: int = 0
    tissues: tuple[Tissue, ...] = PAPER_TISSUES
    rotation: float = 0.0
    size: float = 1.0
    b1_range: tuple[float, float] = (1.2, 0.82)
    phase_amplitude: float = 3 * np.pi
    phase_direction: float = np.pi / 6
    phase_bowl: float = 0.0
    lesion_mm: float = 0.0
    scalp: bool = False
    b0_hz: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        check_count("the seed of a phantom", self.seed, 0)
        for key in ("rotation", "phase_amplitude", "phase_direction", "phase_bowl"):
            check_number(key, getattr(self, key))
        for key, value in (("size", self.size), *(("B1", b1) for b1 in self.b1_range)):
            check_number(key, value, 0, above=True)
        check_number("lesion_mm", self.lesion_mm, 0)
        for value in self.b0_hz:
            check_number("b0_hz", value)
        if isinstance(self.anatomy, str):
            check_choice("brain slice", self.anatomy, slice_names())
        count = 3 if isinstance(self.anatomy, str) else len(self.anatomy)
        tissues = tuple(self.tissues)
        if self.lesion_mm and len(tissues) == count:
            tissues += (LESION,)
        if len(tissues) != count + bool(self.lesion_mm):
            raise ValueError(f"the anatomy has {count} tissues, but {len(tissues)} were given")
        object.__setattr__(self, "tissues", tissues)

    def fractions(self, matrix: int = MATRIX) -> Array:
        """(n_tissues, matrix, matrix): each tissue's share of the voxels, `matrix` to a side."""
        source = self._source()
        n = source.shape[-1]
        if self.lesion_mm:
            lesion = _disc(source[0], n * self.lesion_mm / (1e3 * FIELD_OF_VIEW * self.size))
            source = np.concatenate([source * (1 - lesion), lesion[None]])
        return self.placed(source, matrix)

    def compartments(self, matrix: int = MATRIX) -> list[Compartment]:
        """All that gives signal, with the scalp, on a grid of `matrix` voxels to a side."""
        found = list(map(Compartment.of, self.tissues, self.fractions(matrix)))
        if self.scalp:
            layers = self.placed(scalp_fractions(self._source().sum(axis=0)), matrix)
            found += map(Compartment.of, SCALP_TISSUES, layers)
        return found

    def realistic(self) -> "Head":
        """This phantom with a scalp, and with a typical B0 at 3 T unless it has its own."""
        scalp = self.scalp or isinstance(self.anatomy, str)
        return replace(self, scalp=scalp, b0_hz=self.b0_hz if any(self.b0_hz) else _TYPICAL_B0)

    def in_view(self, field_of_view: float) -> "Head":
        """The phantom whose maps span `field_of_view` metres. Below 300 mm it shrinks to fit."""
        return replace(self, size=self.size * min(FIELD_OF_VIEW / field_of_view, 1))

    def _source(self) -> Array:
        if isinstance(self.anatomy, str):
            return slab_with_sulci(self.anatomy, self.seed)
        return np.asarray(self.anatomy, "f4")

    def placed(self, source: Array, matrix: int, *, nearest: bool = False) -> Array:
        """The images `source` over 300 mm, turned and scaled like the phantom: their means over the
        voxels of `matrix`, or their `nearest` values.
        """
        n = source.shape[-1]
        step = n / (matrix * self.size)  # source points to a voxel
        blur = np.sqrt(max(step**2 - 1, 0) / 12)  # that of a mean over the voxel
        at = _positions(matrix) * np.exp(-1j * self.rotation) * n / (FIELD_OF_VIEW * self.size)
        grid = [at.real + n / 2, at.imag + n / 2]
        if nearest:
            return np.array([ndimage.map_coordinates(f, grid, None, 0, "nearest") for f in source])
        return np.array(
            [
                ndimage.map_coordinates(ndimage.gaussian_filter(f, blur), grid, order=1)
                for f in source
            ]
        )

    def b1(self, matrix: int = MATRIX) -> Array:
        """(matrix, matrix): the true flip angle over the nominal one, `matrix` voxels to a side."""
        centre, edge = self.b1_range
        fall = -np.expm1(-0.5 * self._radius(matrix) ** 2) / -np.expm1(-0.5)
        return centre + (edge - centre) * fall.clip(max=1.3)

    def b0(self, matrix: int = MATRIX) -> Array:
        """(matrix, matrix): the off-resonance in Hz, `matrix` voxels to a side."""
        u = _positions(matrix) * np.exp(-1j * self.rotation) / (_B1_RADIUS * self.size)
        rng = np.random.default_rng([self.seed, 1])
        waves = np.linspace(1.2, 3, 6) * np.exp(2j * np.pi * rng.random(6))
        smooth = np.cos((u[..., None] * waves).real + 2 * np.pi * rng.random(6)).sum(axis=-1)
        frontal = np.exp(-0.5 * np.abs((u - 0.8) / 0.22) ** 2)
        return self.b0_hz[0] * smooth / 3**0.5 + self.b0_hz[1] * frontal

    def phase(self, matrix: int = MATRIX) -> Array:
        """(matrix, matrix): the background phase in radians, `matrix` voxels to a side."""
        u = (_positions(matrix) * np.exp(-1j * self.phase_direction)).real / (FIELD_OF_VIEW / 2)
        return self.phase_amplitude * u**2 + self.phase_bowl * self._radius(matrix) ** 2

    def coils(self, matrix: int = MATRIX, n_coils: int = N_COILS) -> Array:
        """Complex (`n_coils`, `matrix`, `matrix`): a ring, with a root sum of squares of 1."""
        check_count("the number of coils", n_coils)
        centres = _COIL_RING * np.exp(2j * np.pi * (np.arange(n_coils) + 0.3) / n_coils)
        away = (_positions(matrix) - centres[:, None, None]).astype(np.complex64)
        turn = np.angle(away * -centres[:, None, None].conj().astype(np.complex64))
        maps = (1 + np.abs(away / _COIL_RADIUS) ** 2) ** -1.5 * np.exp(1j * np.sin(turn))
        maps *= (centres / _COIL_RING)[:, None, None]
        return maps / np.linalg.norm(maps, axis=0)

    def settings(self) -> dict[str, Any]:
        """A JSON-ready description. Two phantoms with the same one give the same results."""
        named = isinstance(self.anatomy, str)
        anatomy = self.anatomy if named else digest(self.anatomy)
        tissues = [vars(tissue) for tissue in self.tissues]
        absent = () if self.scalp or any(self.b0_hz) else ("scalp", "b0_hz")  # as in older files
        values = {key: value for key, value in vars(self).items() if key not in absent}
        return json_ready(values | {"anatomy": anatomy, "tissues": tissues})

    def __repr__(self) -> str:
        name = (
            f"{self.anatomy}, seed {self.seed}" if isinstance(self.anatomy, str) else "own anatomy"
        )
        phase = (
            f"{self.phase_amplitude / np.pi:.1f} pi at {np.degrees(self.phase_direction):.0f} deg"
        )
        bowl = f", bowl {self.phase_bowl:.1f} rad" if self.phase_bowl else ""
        return f"Head({name}, size {self.size:.2f}, phase {phase}{bowl})"

    def _radius(self, matrix: int) -> Array:
        return np.abs(_positions(matrix)) / (_B1_RADIUS * self.size)


def scored_tissues(tissues: tuple[Tissue, ...]) -> list[int]:
    """The tissues whose errors count: all but CSF, whose T2 no scan of seconds can measure."""
    return [i for i, tissue in enumerate(tissues) if tissue.name != "CSF" or len(tissues) == 1]


def relative_errors(t1: Array, t2: Array, head: Head) -> Array:
    """(n_scored_tissues, 2): the RMS error in percent of maps in seconds, over pure voxels."""
    pure, truth = head.fractions(len(t1)) >= PURE, relaxation_times(head.tissues)
    maps = np.nan_to_num(np.stack([t1, t2], axis=-1))
    ratios = [maps[pure[i]] / truth[i] for i in scored_tissues(head.tissues)]
    return 100 * np.sqrt([((ratio - 1) ** 2).mean(axis=0) for ratio in ratios])


def score(t1: Array, t2: Array, head: Head, duration: float) -> float:
    """The mean of `relative_errors`, times the root of the scan's duration in seconds."""
    return float(relative_errors(t1, t2, head).mean() * duration**0.5)


def _positions(matrix: int) -> Array:
    """(matrix, matrix) metres from the centre: real along axis 0, and imaginary along 1."""
    x = (np.arange(matrix) - matrix / 2) * (FIELD_OF_VIEW / matrix)
    return np.add.outer(x, 1j * x)


def _disc(host: Array, diameter: float) -> Array:
    """A disc so many points across, where the tissue `host` is thickest."""
    thickness = ndimage.distance_transform_edt(host >= PURE)
    centre = np.unravel_index(thickness.argmax(), host.shape)
    distance = np.hypot(*(np.indices(host.shape) - np.reshape(centre, (2, 1, 1))))
    return (diameter / 2 + 0.5 - distance).clip(0, 1).astype(np.float32)
