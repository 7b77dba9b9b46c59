"""Raw data as a plain array: .npy, .npz, .mat or BART's .cfl. Its sizes tell its axes apart."""

from itertools import permutations
from pathlib import Path

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import MAX_UNZIPPED_BYTES, check_limit
from mrfcore._support.values import Array
from mrfcore.files.arrays.bart import is_bart, read_cfl
from mrfcore.files.arrays.containers import container_suffix, read_variables
from mrfcore.files.arrays.variables import Variable, contents, find, find_one
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import option, read_bytes, signature
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.acquisitions import MAX_ACQUISITIONS, Acquisition, Header, Recording
from mrfcore.scanner.raw.data import MAX_COILS, MAX_RAW_BYTES
from mrfcore.scanner.raw.matching import layouts

AXES = ("readouts", "coils", "samples")


def is_array(path: PathLike) -> bool:
    """Whether `path` is in one of the formats for plain arrays, by its name or its first bytes."""
    path = Path(path)
    if is_bart(path) or path.suffix.lower() in (".npy", ".npz", ".mat"):
        return True
    try:
        with path.open("rb") as file:
            return signature(file.read(128)) in ("a .npy file", "a .mat file")
    except OSError:
        return False


def read_complex(path: PathLike) -> list[Variable]:
    """The complex arrays in the file, without their axes of length 1."""
    if is_bart(Path(path)):
        variables = [Variable(("the array",), read_cfl(Path(path), MAX_RAW_BYTES))]
    else:
        data = read_bytes(path, MAX_RAW_BYTES)
        if container_suffix(path, data) is None:
            raise ValueError("it is not .npy, .npz or .mat")
        limit = min(max(MAX_UNZIPPED_BYTES, 16 * len(data)), MAX_RAW_BYTES)
        variables = read_variables(path, data, limit)
    found = [v for v in variables if v.values.dtype.kind == "c" and v.values.size > 1]
    if not found:
        raise ValueError(
            f"it holds no complex array, only {contents(variables)}: save the samples as complex "
            "numbers, and not as real and imaginary parts"
        )
    return [Variable(v.path, v.values.squeeze()) for v in found]


def read_array(
    path: PathLike, program: Program, axes: str | None, name: str | None, report: ReadReport
) -> Recording:
    """The variable `name`, or else the only one that fits `program`, with any named "noise"."""
    variables, options = read_complex(path), _lengths(program)
    noise = find(variables, "noise")[:1] if len(variables) > 1 else []
    candidates = [v for v in variables if v not in noise]
    if name is not None:
        candidates = [find_one(variables, name, "variable")]
        report.used.add("variable")
    elif len(candidates) > 1:
        # A trajectory would fit too, as the data of one coil.
        fitting = [v for v in candidates if _orders(v.values.shape, options)]
        candidates = [v for v in fitting if v.values.ndim == 3] or fitting or candidates
    if len(candidates) > 1:
        raise ValueError(f"choose among {contents(candidates)} with {option('variable')}")
    unused = (v.name for v in variables if v not in candidates + noise)
    report.ignore(unused if name is None else [], f"the readouts are {candidates[0].name}")
    values = _single(candidates[0].values)
    values = values.reshape((*values.shape, 1, 1)[: max(values.ndim, 3)])
    values = values.transpose(_order(candidates[0].values.shape, axes, options, program.name))
    report.used.add("axes")
    check_limit("coils", values.shape[1], MAX_COILS)
    check_limit("readouts", len(values), MAX_ACQUISITIONS)
    found = [Acquisition(y) for y in _readouts(np.ascontiguousarray(values), options)]
    scans = [noise_scan(v.values, values.shape[1]) for v in noise]
    return Recording("1", Header(), scans + found)


def noise_scan(values: Array, n_coils: int) -> Acquisition:
    """An array of noise, whose coils run along its one axis of that length."""
    axes = [axis for axis, n in enumerate(values.shape) if n == n_coils]
    if len(axes) != 1 and n_coils > 1:
        raise ValueError(
            f"its noise has the shape {values.shape}: save it as ({n_coils} coils, samples)"
        )
    values = np.moveaxis(values, axes[0], 0) if axes else values
    return Acquisition(_single(values).reshape(n_coils, -1), kind="noise")


def _single(values: Array) -> Array:
    with np.errstate(all="ignore"):  # values that are not finite are refused later
        return values.astype(np.complex64, copy=False)


def _lengths(program: Program) -> list[list[int]]:
    """The samples of each ADC, for each set of them that a whole scan may hold."""
    return [
        [slot.n_samples for slot in slots if slot.role != left_out]
        for slots in layouts(program)
        for left_out in ("", "calibration")
    ]


def _orders(shape: tuple[int, ...], options: list[list[int]]) -> list[tuple[int, ...]]:
    """The transpositions to `AXES` that fit: a row for each ADC, or all of them end to end."""
    if len(shape) > 3:
        return []
    sizes = (*shape, 1, 1)[:3]
    fitting = {(len(o), max(o)) for o in options if o} | {(1, sum(o)) for o in options}
    orders = (o for o in permutations(range(3)) if (sizes[o[0]], sizes[o[2]]) in fitting)
    distinct = {tuple(i for i in o if sizes[i] > 1): o for o in orders if sizes[o[1]] <= MAX_COILS}
    return list(distinct.values())


def _order(
    shape: tuple[int, ...], axes: str | None, options: list[list[int]], name: str
) -> tuple[int, ...]:
    example = option("axes", ",".join(AXES))
    if len(shape) > 3:
        raise ValueError(
            f"its shape is {shape}: save one slice as ({', '.join(AXES)}), with the readouts in "
            "the order played"
        )
    if axes is None:
        if len(orders := _orders(shape, options)) == 1:
            return orders[0]
        cause = "could be read in several ways" if orders else f"does not fit {name}"
        raise ValueError(
            f"its shape {shape} {cause}, with {len(options[-1])} readouts of {max(options[-1])} "
            f"samples: check the Pulseq file, and name the axes in order, as in {example}"
        )
    names = [word.strip().lower().removesuffix("s") + "s" for word in axes.split(",")]
    if len(names) == 3 and len(shape) == 2:  # one coil, whose axis has no length
        names = [axis for axis in names if axis != "coils"]
    if not len(names) == len({*names} & {*AXES}) == len(shape) or "samples" not in names:
        raise ValueError(f"its shape is {shape}: name each of those axes once, as in {example}")
    names += [axis for axis in AXES if axis not in names]
    return tuple(map(names.index, AXES))


def _readouts(values: Array, options: list[list[int]]) -> list[Array]:
    """Rows lose the padding that made them equally long, and one long row is cut up."""
    n, _, n_samples = values.shape
    for lengths in options:
        if n == len(lengths) and n_samples == max(lengths):
            return [y[:, :length] for y, length in zip(values, lengths, strict=True)]
        if n == 1 and n_samples == sum(lengths):
            return np.split(values[0], np.cumsum(lengths)[:-1], axis=1)
    return list(values)
