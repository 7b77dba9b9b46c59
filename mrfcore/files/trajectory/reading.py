"""A user's own k-space trajectory."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from mrfcore._support.atomic import PathLike
from mrfcore._support.density import voronoi_areas
from mrfcore._support.values import Array, check_choice
from mrfcore.files.arrays.bart import is_bart, read_cfl
from mrfcore.files.arrays.containers import SUFFIXES, container_suffix, read_variables
from mrfcore.files.arrays.variables import Variable, contents, find, find_one
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import check_signature, naming, option, parsing, read_bytes
from mrfcore.files.trajectory.interleaves import arrange, as_complex, fit_weights
from mrfcore.physics.nufft import check_reach
from mrfcore.physics.spiral import FIELD_OF_VIEW, MATRIX, Trajectory, check_matrix

K_UNITS = ("cycles/fov", "cycles/m", "cycles/voxel", "rad/voxel")
RAW_SUFFIXES = (".bin", ".raw", ".dat", ".c64")
_WEIGHT_NAMES = ("dcf", "density", "weights", "w")


def read_trajectory(
    path: PathLike,
    k_unit: str | None = None,
    *,
    n_interleaves: int | None = None,
    matrix: int = MATRIX,
    k_variable: str | None = None,
) -> Trajectory:
    """Read k-space positions in `k_unit` from `path`, for a scan of `matrix` voxels a side.

    The file is .npy, .npz, .mat, HDF5, JSON, BART's .cfl or raw complex64. Positions are complex
    (interleaves, samples), or real with an axis of 2. They are the variable `k`, `kx` and `ky`, or
    what `k_variable` names. A single interleaf is rotated into `n_interleaves`, and interleaves end
    to end are cut apart. Density weights may be added as `dcf`, in any scale; without them each
    sample weighs the area of its Voronoi cell. A variable that is not used is named in a
    UserWarning.
    """
    trajectory, report = inspect_trajectory(path, k_unit, n_interleaves, matrix, k_variable)
    report.warn(path)
    return trajectory


def inspect_trajectory(
    path: PathLike, k_unit: str | None, count: int | None, matrix: int, k_variable: str | None
) -> tuple[Trajectory, ReadReport]:
    """The trajectory, and the report of how it was read in place of any warnings."""
    check_matrix(matrix)
    report, file = ReadReport(), Path(path)
    with naming(path):
        variables = _variables(file)
        k, parts = _positions(variables, k_variable, report)
        k_unit = k_unit or ("cycles/fov" if is_bart(file) else None)
        if k_unit is None:
            raise ValueError(f"its unit is not stated: pass {option('k_unit', '|'.join(K_UNITS))}")
        check_choice("k-space unit", k_unit, K_UNITS)
        report.facts.append(f"positions: {contents(parts)}, in {k_unit}")
        report.ignore(
            (f"the unit {v.unit!r}" for v in parts if v.unit not in ("", k_unit)),
            f"{k_unit} was passed",
        )
        k = k * (1, FIELD_OF_VIEW, matrix, matrix / (2 * np.pi))[K_UNITS.index(k_unit)]
        if not 0.2 < np.abs(k).max() / (matrix / 2) < 1.5:
            raise ValueError(
                f"in {k_unit} it reaches {np.abs(k).max():.3g} cycles per field of view, "
                f"implausible for a matrix of {matrix}: pass another {option('k_unit')} or "
                f"{option('matrix')}"
            )
        k = arrange(k, count, report)
        check_reach(Trajectory(k, np.ones(k.shape)), matrix)
        beside = [v for v in variables if v.group == parts[0].group and v not in parts]
        only = len(find(variables, parts[0].path[-1])) == 1
        given = [v for name in _WEIGHT_NAMES for v in find(variables if only else beside, name)]
        given = [v for v in given if v not in parts]
        given = ([v for v in given if v in beside] or given)[:1]
        report.ignore((v.name for v in variables if v not in parts + given), "not k or its weights")
        report.facts.append(f"weights: {contents(given) if given else 'areas of Voronoi cells'}")
        with parsing("a trajectory that covers an area"):
            if not given:
                return Trajectory(k, voronoi_areas(k)), report
            covered = ConvexHull(np.column_stack([k.real.ravel(), k.imag.ravel()])).volume
        weights = Trajectory(k, fit_weights(given[0].values, k)).area
        return Trajectory(k, weights * (covered / weights.sum())), report


def read_positions(
    path: PathLike, k_variable: str | None, report: ReadReport
) -> tuple[Array, list[str]]:
    """Complex 2D positions in the file's own unit and order, and its other variables' names."""
    variables = _variables(Path(path))
    k, parts = _positions(variables, k_variable, report)
    return k, [variable.name for variable in variables if variable not in parts]


def _variables(file: Path) -> list[Variable]:
    if is_bart(file):
        return [Variable(("k",), _cfl(file))]
    data = read_bytes(file)
    if container_suffix(file, data):
        return read_variables(file, data)
    if file.suffix.lower() not in RAW_SUFFIXES:
        raise ValueError(
            f"it is not in a format for trajectories: {', '.join(SUFFIXES)}, BART's .cfl, or raw "
            f"complex64 as {', '.join(RAW_SUFFIXES)}"
        )
    check_signature(data, "raw complex64")
    if len(data) % 8 or not re.search(rb"[^\t-\r -~]", data[:4096]):
        raise ValueError("it is not raw complex64, which is binary with 8 bytes a sample")
    k = np.frombuffer(data, "<c8")
    # Other number types, read as this one, give sizes that are all over its range.
    sizes = np.abs(k.view("<f4")[k.view("<u4") << 1 != 0])
    if not np.isfinite(sizes).all() or np.mean(sizes < sizes.max(initial=0) * 1e-9) > 0.1:
        raise ValueError("its values are not little-endian complex64: save it as .npy")
    if np.median(np.abs(np.diff(k.real))) + np.median(np.abs(np.diff(k.imag))) > np.abs(k).max():
        raise ValueError("as complex64 its samples do not follow a path: save it as .npy")
    return [Variable(("k",), k)]


def _cfl(file: Path) -> Array:
    """(interleaves, samples) or (interleaves, samples, coordinates). Frames count as further
    interleaves.
    """
    values = read_cfl(file)
    shape = values.shape
    inner = [n for n in shape if n > 1][: 2 if shape[0] in (2, 3) else 1]
    k = values.T.reshape(-1, *inner[::-1])
    return k.real if len(inner) == 2 and not k.imag.any() else k


def _positions(
    variables: list[Variable], name: str | None, report: ReadReport
) -> tuple[Array, list[Variable]]:
    """k, and the variable that holds it, or one for each coordinate."""
    if name is not None and [v.name for v in variables] not in (["k"], ["the array"]):
        report.used.add("k_variable")
        parts = [find_one(variables, part, "k_variable") for part in name.split(",")]
    elif [variable.name for variable in variables] == ["the array"]:
        parts = variables
    else:
        x, y, z, k = (find(variables, name) for name in ("kx", "ky", "kz", "k"))
        parts = x + y + z if x and y else k
        if not parts or len(parts) > (3 if x and y else 1) or len(x) > 1:
            what = "several trajectories" if parts else "no variable k, or kx and ky, only"
            raise ValueError(
                f"it has {what}: {contents(parts or variables)}. Choose with "
                f"{option('k_variable', 'NAME')}, or NAME,NAME for x and y"
            )
    if len({variable.values.shape for variable in parts}) > 1 or not all(v.numeric for v in parts):
        raise ValueError(f"{contents(parts)} must hold numbers, in one shape")
    report.check_arguments({"k_variable": name})
    return as_complex(
        np.stack([v.values for v in parts], -1) if parts[1:] else parts[0].values
    ), parts
