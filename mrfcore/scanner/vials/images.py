"""The maps of a phantom and a mask of its vials, from files."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from mrfcore._support.atomic import PathLike, recover_folder
from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array
from mrfcore.files.images.volumes import read_image
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import naming
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.vials.table import MAX_VIALS


def read_maps(folder: PathLike) -> Maps:
    """T1, T2 and m0 from a folder that `write_maps` wrote. B1 and the quality are set to 1."""
    if not Path(folder).is_dir():
        raise ValueError(f"{folder} is not a folder: give the one that `mrfcore maps` wrote")
    recover_folder(folder)
    paths = [Path(folder) / f"{name}.nii.gz" for name in ("t1", "t2", "m0")]
    volumes = [_volume(path) for path in paths]
    (first, affine), shape = volumes[0], volumes[0][0].shape[:2]
    for path, (values, own) in zip(paths, volumes, strict=True):
        if values.shape != (*shape, 1) or not np.allclose(own, affine, atol=1e-3):
            raise ValueError(f"{path} is not one slice on the grid of {paths[0].name}")
    if first.max() < 10:
        raise ValueError(f"{paths[0]} has no T1 above 10: the maps must be in ms")
    t1, t2, m0 = (values[..., 0] for values, _ in volumes)
    return Maps(t1 / 1e3, t2 / 1e3, m0, np.ones(shape), np.ones(shape), affine)


def read_mask(path: PathLike, maps: Maps) -> Array:
    """The mask's labels on the grid of `maps`. A mask of one value has a vial in each region."""
    values, affine = _volume(path)
    with naming(path):
        if values.min() < 0 or (np.abs(values - np.rint(values)) > 1e-3).any():
            raise ValueError("it is not a mask: it must hold 0 outside and whole numbers inside")
        if not np.isfinite(affine).all() or np.linalg.cond(affine[:3, :3]) > 1e6:
            raise ValueError("its affine is not that of a volume")
        if np.allclose(affine, np.eye(4)) and not np.allclose(maps.affine, affine):
            raise ValueError("it has no position in the scanner: save it with the maps' affine")
        labels = ndimage.affine_transform(
            np.rint(values).astype(np.int64),
            np.linalg.solve(affine, maps.affine),
            output_shape=(*maps.t1.shape, 1),
            order=0,
            mode="grid-constant",
        )[..., 0]
        if np.unique(np.rint(values[values > 0.5])).size == 1:
            labels = ndimage.label(labels, np.ones((3, 3)))[0]
        labels[(maps.t1 <= 0) | (maps.t2 <= 0)] = 0
        if not labels.any():
            raise ValueError("it marks no voxel of the maps: draw it on their t1.nii.gz")
        check_limit("vials", np.unique(labels).size - 1, MAX_VIALS)
    return labels


def _volume(path: PathLike) -> tuple[Array, Array]:
    report = ReadReport()
    with naming(path):
        values, affine = read_image(path, report)
        if values.dtype.kind not in "biuf" or values.size != np.prod(values.shape[:3]):
            raise ValueError(f"it is not one real volume, but {values.dtype} {values.shape}")
    report.warn(path)
    return np.nan_to_num(values.reshape(values.shape[:3]).astype(float), posinf=0, neginf=0), affine
