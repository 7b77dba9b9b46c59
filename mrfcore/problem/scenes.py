"""Plain settings that name the files of a scene. Each field is a flag of the command line."""

import os
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mrfcore._support.values import setting
from mrfcore.files.images.anatomy import read_anatomy
from mrfcore.files.read_report import ReadReport
from mrfcore.files.trajectory.reading import read_trajectory
from mrfcore.physics.anatomy import DEFAULT_SLICE, slice_names
from mrfcore.physics.spiral import MATRIX, N_INTERLEAVES, Trajectory
from mrfcore.physics.spiral_density import PAPER_DENSITY, dense_spiral
from mrfcore.physics.tissues import Tissue


@dataclass(frozen=True)
class TrajectorySettings:
    """How k-space is sampled."""

    trajectory: str | None = setting(None, "a file of k-space positions", str)
    k_unit: str | None = setting(None, "cycles/fov, cycles/m, cycles/voxel or rad/voxel", str)
    n_interleaves: int | None = setting(None, "interleaves of the trajectory (default: 48)", int)
    matrix: int = setting(MATRIX, "voxels along each side")
    # By keyword only, so that the fields of the classes built on this one keep their places.
    _: KW_ONLY
    k_variable: str | None = setting(None, "the variable that holds them, or two for x,y", str)
    spiral_density: float | None = setting(
        None, "of the spiral's centre, over Nyquist: 1 is uniform (default: 2)", float
    )

    def read(self) -> Trajectory:
        if self.trajectory:
            if self.spiral_density is not None:
                raise ValueError(
                    "--spiral-density is for the built-in spiral, not for --trajectory"
                )
            return read_trajectory(
                self.trajectory,
                self.k_unit,
                n_interleaves=self.n_interleaves,
                matrix=self.matrix,
                k_variable=self.k_variable or None,
            )
        _warn_idle("the built-in spiral", k_unit=self.k_unit, k_variable=self.k_variable)
        count = N_INTERLEAVES if self.n_interleaves is None else self.n_interleaves
        density = PAPER_DENSITY if self.spiral_density is None else self.spiral_density
        return dense_spiral(self.matrix, count, density)


@dataclass(frozen=True)
class SceneSettings(TrajectorySettings):
    """The trajectory, and the anatomy that it scans."""

    anatomy: str = setting(
        DEFAULT_SLICE, "a shipped slice, a file, or WM=FILE,GM=FILE for probabilities"
    )
    labels: str | None = setting(
        None,
        "its values: brainweb, mrfcore or 1=CSF,2=GM,3=WM; or its probability maps: GM,WM,CSF",
        str,
    )
    slice_index: int | None = setting(None, "its axial slice (default: the middle one)", int)
    voxel_size_mm: float | None = setting(None, "its voxel size, if not in the file", float)

    def read_anatomy(self, name: str, tissues: tuple[Tissue, ...]) -> Any:
        if name in slice_names() or not ("." in name or "=" in name or os.path.exists(name)):
            _warn_idle(
                name,
                labels=self.labels,
                slice_index=self.slice_index,
                voxel_size_mm=self.voxel_size_mm,
            )
            return name
        return read_anatomy(
            name,
            self.labels,
            tissues=tissues,
            slice_index=self.slice_index,
            voxel_size_mm=self.voxel_size_mm,
            matrix=self.matrix,
        )


def _warn_idle(subject: str, **arguments: object) -> None:
    """Warn of settings that describe a file, when there is none."""
    report = ReadReport()
    report.check_arguments({key: value for key, value in arguments.items() if value != ""})
    report.warn(subject)
