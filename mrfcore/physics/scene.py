"""What is scanned and how: anatomy, tissues, trajectory and background phase."""

import warnings
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.limits import MAX_ARRAY_BYTES, MAX_TISSUES, check_limit
from mrfcore._support.values import Array, check_number, digest, frozen
from mrfcore.physics.anatomy import DEFAULT_SLICE, brain_slice
from mrfcore.physics.nufft import Readout, check_reach
from mrfcore.physics.spiral import MATRIX, Trajectory, check_matrix, spiral
from mrfcore.physics.tissues import PAPER_TISSUES, Tissue

PHASE_DIRECTION = np.pi / 6
PHASE_AMPLITUDE = 3 * np.pi


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Scene:
    """A slice and the scan of it. The defaults are the paper's.

    `anatomy` names a shipped slice, or is a square label map over 300 mm in which 0 is air and
    i + 1 is `tissues[i]`. Tissues that such a map lacks are left out of the scene's own `tissues`,
    and its `labels` count those that remain. The background phase is `phase_amplitude` u^2 radians,
    where u runs from -1 to 1 across the field of view along `phase_direction` (radians from image
    axis 0). `matrix` counts the voxels along a side: 256 for a shipped slice, unless given.
    `trajectory` is the path through k-space, by default the paper's spiral for that matrix.
    """

    labels: Array
    tissues: tuple[Tissue, ...]
    trajectory: Trajectory
    phase_direction: float
    phase_amplitude: float
    name: str

    def __init__(
        self,
        anatomy: str | ArrayLike = DEFAULT_SLICE,
        *,
        tissues: tuple[Tissue, ...] = PAPER_TISSUES,
        trajectory: Trajectory | None = None,
        matrix: int | None = None,
        phase_direction: float = PHASE_DIRECTION,
        phase_amplitude: float = PHASE_AMPLITUDE,
    ) -> None:
        check_number("the phase direction", phase_direction)
        check_number("the phase amplitude", phase_amplitude)
        if isinstance(anatomy, str):
            name, labels = anatomy, brain_slice(anatomy, MATRIX if matrix is None else matrix)
        else:
            name, labels = "own anatomy", np.asarray(anatomy)
        _check_labels(labels, tuple(tissues), matrix)
        labels, tissues = _present(labels, tuple(tissues), shipped=isinstance(anatomy, str))
        fields = {
            "labels": frozen(labels, np.uint8),
            "tissues": tuple(tissues),
            "trajectory": trajectory or spiral(len(labels)),
            "phase_direction": float(phase_direction),
            "phase_amplitude": float(phase_amplitude),
            "name": name,
        }
        for key, value in fields.items():
            object.__setattr__(self, key, value)
        check_reach(self.trajectory, self.matrix)
        size = 8 * self.voxels.size * len(self.tissues) * self.trajectory.n_interleaves
        check_limit("bytes of responses (voxels x tissues x interleaves)", size, MAX_ARRAY_BYTES)

    @property
    def matrix(self) -> int:
        return len(self.labels)

    @property
    def counts(self) -> Array:
        """The number of voxels of each tissue."""
        return np.bincount(self.labels.ravel())[1:]

    @property
    def voxels(self) -> Array:
        """Flat indices of the voxels that are not air, tissue by tissue."""
        return np.argsort(self.labels.ravel(), kind="stable")[-self.counts.sum() :]

    @property
    def phase(self) -> Array:
        """(matrix, matrix): the background phase in radians."""
        x = np.arange(self.matrix) / (self.matrix / 2) - 1
        u = np.add.outer(x * np.cos(self.phase_direction), x * np.sin(self.phase_direction))
        return self.phase_amplitude * u**2

    def to_image(self, values: Array) -> Array:
        """Put `values`, one for each of `voxels` in any unit, into an image, with NaN for air."""
        image = np.full(self.labels.shape, np.nan, np.result_type(values, float))
        image.flat[self.voxels] = values
        return image

    def settings(self) -> dict[str, Any]:
        """A JSON-ready description. Two scenes with the same one give the same results."""
        return {
            "anatomy": self.name,
            "matrix": self.matrix,
            "labels_digest": digest(self.labels),
            "n_interleaves": self.trajectory.n_interleaves,
            "trajectory_digest": self.trajectory.digest(),
            "phase_direction_deg": round(float(np.degrees(self.phase_direction)), 9),
            "phase_amplitude_rad": self.phase_amplitude,
            "tissues": [
                {"name": t.name, "t1_ms": t.t1 * 1e3, "t2_ms": t.t2 * 1e3, "m0": t.m0}
                for t in self.tissues
            ],
        }

    def __repr__(self) -> str:
        phase = f"{self.phase_amplitude / np.pi:g} pi at {np.degrees(self.phase_direction):g} deg"
        return f"Scene({self.name}, matrix {self.matrix}, phase {phase})"


def compute_responses(scene: Scene) -> Array:
    """The paper's U: the aliased image of each tissue through each interleaf, times its m0.

    complex64 (n_voxels, n_tissues, n_interleaves), for the voxels in `scene.voxels`.
    """
    voxels, n_interleaves = scene.voxels, scene.trajectory.n_interleaves
    phase = np.exp(1j * scene.phase)
    images = [t.m0 * phase * (scene.labels == i + 1) for i, t in enumerate(scene.tissues)]
    responses = np.empty((voxels.size, len(images), n_interleaves), np.complex64)
    for j in range(n_interleaves):
        readout = Readout(scene.trajectory, j, scene.matrix)
        for i, image in enumerate(images):
            responses[:, i, j] = readout.reconstruct(readout.sample(image)).ravel()[voxels]
    return responses


def _check_labels(labels: Array, tissues: tuple[Tissue, ...], matrix: int | None) -> None:
    check_limit("tissues", len(tissues), MAX_TISSUES)
    names = [tissue.name for tissue in tissues]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"a scene needs tissues with different names, not {names}")
    if labels.ndim != 2 or labels.shape != (matrix or len(labels),) * 2:
        size = f" of {matrix} x {matrix}" if matrix else ""
        raise ValueError(f"the anatomy must be a square label map{size}, not {labels.shape}")
    check_matrix(len(labels))
    present = np.unique(labels)
    unknown = np.setdiff1d(present, np.arange(len(tissues) + 1))
    if unknown.size:
        raise ValueError(
            f"the anatomy has label {unknown[0]}, but the tissues cover 1 to {len(tissues)}"
        )


def _present(
    labels: Array, tissues: tuple[Tissue, ...], *, shipped: bool
) -> tuple[Array, tuple[Tissue, ...]]:
    """The tissues that have voxels, and the labels renumbered for them."""
    labels = labels.astype(np.uint8)
    found = np.bincount(labels.ravel(), minlength=len(tissues) + 1)[1:] > 0
    for i in np.flatnonzero(~found):
        lack = f"the anatomy has no voxel of {tissues[i].name} (label {i + 1})"
        if shipped or not found.any():
            raise ValueError(lack)
        if tissues[i] not in PAPER_TISSUES:  # the caller's own, so it was expected
            warnings.warn(f"{lack}, so that tissue is left out", stacklevel=3)
    return np.r_[0, found.cumsum()][labels], tuple(compress(tissues, found))
