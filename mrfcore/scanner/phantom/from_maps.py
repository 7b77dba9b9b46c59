"""A phantom made from a user's own maps of T1, T2 and M0."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import Array
from mrfcore.files.images.volumes import read_volume
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import naming
from mrfcore.physics.spiral import FIELD_OF_VIEW, MATRIX
from mrfcore.physics.tissues import Tissue
from mrfcore.scanner.phantom.compartments import Compartment
from mrfcore.scanner.phantom.head import Head

_GRID = 1024
_RANGES = (0.02, 10.0), (0.002, 5.0)  # of T1 and T2 in seconds


@dataclass(frozen=True, eq=False, repr=False)
class MapPhantom(Head):
    """Its `anatomy` is (1, n, n) of M0, and `times` (2, n, n) of T1 and T2 in seconds."""

    times: Array | None = None

    def compartments(self, matrix: int = MATRIX) -> list[Compartment]:
        """Each point has the times of its nearest voxel, since a mixture has no T1 of its own."""
        assert self.times is not None
        t1, t2 = self.placed(self.times, matrix, nearest=True)
        return [Compartment("tissue", self.fractions(matrix)[0], 1.0, t1, t2)]

    def in_view(self, field_of_view: float) -> "Head":
        """It keeps its true size in any field of view."""
        return replace(self, size=self.size * FIELD_OF_VIEW / field_of_view)


def map_files(path: PathLike) -> list[Path]:
    """Those of T1, T2 and M0: in a folder as `maps` writes it, or three joined by commas."""
    if not Path(path).is_dir():
        if len(names := os.fspath(path).split(",")) != 3:
            raise ValueError(
                f"unknown phantom {os.fspath(path)!r}: give head, vials, a folder with t1.nii.gz, "
                "t2.nii.gz and m0.nii.gz, or three files as T1,T2,M0"
            )
        return [Path(name) for name in names]
    present = {file.name.lower().partition(".nii")[0]: file for file in Path(path).glob("*.nii*")}
    return [present.get(name, Path(path, f"{name}.nii.gz")) for name in ("t1", "t2", "m0")]


def read_phantom(path: PathLike) -> MapPhantom:
    """From the middle slice of `map_files(path)`, with T1 and T2 in ms. M0 is scaled to about 1."""
    report, volumes = ReadReport(), []
    for file in map_files(path):
        with naming(file):
            volumes.append(volume := read_volume(file, report))
            first = volumes[0]
            if volume.values.shape != (*first.values.shape[:3], 1) or not np.allclose(
                volume.affine, first.affine, atol=1e-3
            ):
                raise ValueError("it is not one volume on the grid of the T1 map")
    t1, t2, m0 = (np.nan_to_num(v.values[:, :, v.values.shape[2] // 2, 0] * 1.0) for v in volumes)
    with naming(path):
        if not (known := (t1 > 0) & (t2 > 0) & (m0 > 0) & np.isfinite(t1 + t2 + m0)).any():
            raise ValueError("no voxel of the middle slice has a positive T1, T2 and M0")
        if np.median(t1[known]) < 20:
            raise ValueError(f"its median T1 is {np.median(t1[known]):.3g}: give T1 and T2 in ms")
    nearest = tuple(ndimage.distance_transform_edt(~known, None, False, True))
    times = [(t[nearest] / 1e3).clip(*limits) for t, limits in zip((t1, t2), _RANGES, strict=True)]
    size = first.voxel_size or (FIELD_OF_VIEW / len(t1),) * 2
    metres = (np.arange(_GRID) / _GRID - 0.5) * FIELD_OF_VIEW
    at = np.meshgrid(
        *(metres / d + n / 2 for d, n in zip(size, t1.shape, strict=True)), indexing="ij"
    )
    amount = known * m0 / np.percentile(m0[known], 99)
    amount = ndimage.map_coordinates(amount, at, np.float32, order=0, mode="grid-constant")
    both = [ndimage.map_coordinates(t, at, np.float32, order=0, mode="nearest") for t in times]
    report.warn(path)
    return MapPhantom(amount[None], tissues=(Tissue("tissue", 1.0, 0.1),), times=np.array(both))
