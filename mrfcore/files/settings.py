"""Plain settings that name the files of a scene. Each field is a flag of the command line."""

from dataclasses import dataclass, field
from typing import Any

from mrfcore.files.anatomy import read_anatomy
from mrfcore.files.trajectory import read_trajectory
from mrfcore.physics.anatomy import DEFAULT_SLICE, slice_names
from mrfcore.physics.spiral import MATRIX, N_INTERLEAVES, Trajectory, spiral
from mrfcore.physics.tissues import Tissue


def setting(default: Any, text: str, kind: Any = None) -> Any:
    """A field with its help `text`, and the `kind` of its value if the default does not show it."""
    return field(default=default, metadata={"help": text, "type": kind or type(default)})


@dataclass(frozen=True)
class TrajectorySettings:
    """How k-space is sampled."""

    trajectory: str | None = setting(None, "a .npy, .npz or .mat file of k-space positions", str)
    k_unit: str | None = setting(None, "cycles/fov, cycles/m, cycles/voxel or rad/voxel", str)
    n_interleaves: int | None = setting(None, "arms of the trajectory (default: 48)", int)
    matrix: int = setting(MATRIX, "voxels along each side")

    def read(self) -> Trajectory:
        if self.trajectory:
            return read_trajectory(
                self.trajectory, self.k_unit, n_interleaves=self.n_interleaves, matrix=self.matrix
            )
        count = N_INTERLEAVES if self.n_interleaves is None else self.n_interleaves
        return spiral(self.matrix, count)


@dataclass(frozen=True)
class SceneSettings(TrajectorySettings):
    """The trajectory, and the anatomy that it scans."""

    anatomy: str = setting(DEFAULT_SLICE, "a shipped slice, or a NIfTI or .npy label map")
    labels: str | None = setting(None, "its values: brainweb, mrfcore or 1=CSF,2=GM,3=WM", str)
    slice_index: int | None = setting(None, "its axial slice (default: the middle one)", int)
    voxel_size_mm: float | None = setting(None, "its voxel size, if not in the file", float)

    def read_anatomy(self, name: str, tissues: tuple[Tissue, ...]) -> Any:
        if name in slice_names() or "." not in name:
            return name
        return read_anatomy(
            name,
            self.labels,
            tissues=tissues,
            slice_index=self.slice_index,
            voxel_size_mm=self.voxel_size_mm,
            matrix=self.matrix,
        )
