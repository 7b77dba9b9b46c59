"""`read_girf`: a gradient impulse response from one file, or from GIRFReco.jl's three."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import Array
from mrfcore.files.arrays.containers import read_variables
from mrfcore.files.arrays.variables import Variable, contents, find
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import naming
from mrfcore.scanner.gradients.response import MAX_DELAY, GradientResponse

_BAND = 3e3  # Hz: a file must reach this far, as a spiral does
_LARGEST_GAIN = 3.0  # more is noise, from dividing by a test waveform that had no power there
_AXIS_IN_NAME = re.compile(r"(?i)((?:^|[\W_]|girf|g))([xyz])(?![a-z])")


def read_girf(path: PathLike) -> GradientResponse:
    """Read the gradient impulse response at `path`, for the physical x, y and z axes.

    The file is .npz or .mat, with `frequency_hz` (n,) and complex `girf` (n, 3). The played
    spectrum is the nominal one times that, so a delay d is exp(-2 pi i f d). GIRFReco.jl has a
    file for each axis: give their folder, any one of them, or all three joined by commas.
    """
    report, files = ReadReport(), girf_files(path)
    with naming(path):
        if len(files) == 1:
            frequency, girf = _own_layout(read_variables(files[0]), report)
        else:
            axes = [_girfreco(file) for file in files]
            frequency = axes[0][0]
            girf = np.column_stack([np.interp(frequency, *axis) for axis in axes])
        response = _checked(frequency, girf)
    report.warn(path)
    return response


def girf_files(path: PathLike) -> list[Path]:
    """The one file that `path` means, or those for x, y and z."""
    given = Path(path)
    if not given.exists() and os.fspath(path).count(",") == 2:
        return [Path(name) for name in os.fspath(path).split(",")]
    with naming(path):
        if not given.is_dir() and not find(read_variables(given), "GIRF_FT"):
            return [given]
        sets: dict[str, dict[str, Path]] = {}
        for file in sorted((given if given.is_dir() else given.parent).glob("*.mat")):
            if letters := list(_AXIS_IN_NAME.finditer(file.stem)):
                at = letters[-1].start(2)
                key = f"{file.stem[:at]}?{file.stem[at + 1 :]}"
                sets.setdefault(key, {})[file.stem[at].lower()] = file
        whole = [[found[axis] for axis in "xyz"] for found in sets.values() if len(found) == 3]
        whole = [files for files in whole if given.is_dir() or given in files]
        if len(whole) != 1:
            raise ValueError(
                f"GIRFReco.jl has a file for each axis, and {len(whole)} such sets were found: "
                "name the three, as in --girf GIRF_X.mat,GIRF_Y.mat,GIRF_Z.mat"
            )
    return whole[0]


def _numbers(variables: list[Variable], name: str) -> Array | None:
    found = find(variables, name)
    return found[0].values.squeeze() if len(found) == 1 and found[0].numeric else None


def _own_layout(variables: list[Variable], report: ReadReport) -> tuple[Array, Array]:
    frequency, girf = _numbers(variables, "frequency_hz"), _numbers(variables, "girf")
    if frequency is None or girf is None:
        raise ValueError(
            f"it needs frequency_hz (n,) and complex girf (n, 3), and has {contents(variables)}"
        )
    girf = girf if girf.shape[-1:] == (3,) else girf.T
    if frequency.ndim != 1 or np.iscomplexobj(frequency) or girf.shape != (frequency.size, 3):
        raise ValueError(
            f"frequency_hz must be real (n,) and girf (n, 3), for x, y and z, not "
            f"{frequency.shape} and {girf.shape}"
        )
    if not np.iscomplexobj(girf) and np.ptp(girf) > 0:
        report.doubts.append("its girf is real, so it holds no delay: it should be complex")
    used = {*find(variables, "frequency_hz"), *find(variables, "girf")}
    report.ignore((v.name for v in variables if v not in used), "not frequency_hz or girf")
    return frequency.astype(float), girf.astype(complex)


def _girfreco(file: Path) -> tuple[Array, Array]:
    """One axis. Its spectrum is a shifted DFT, with a column for each repeat of the measurement."""
    with naming(file.name):
        variables = read_variables(file)
        girf, khz = _numbers(variables, "GIRF_FT"), _numbers(variables, "freq")
        dwell_us = _numbers(variables, "dwellTimeSig")
        if girf is None or girf.ndim not in (1, 2) or (khz is None and dwell_us is None):
            raise ValueError(
                f"it needs GIRF_FT, with freq or dwellTimeSig, and has {contents(variables)}"
            )
        if khz is not None:
            width = 1e3 * float(np.ptp(khz.real))
        else:
            width = 1e6 / max(float(np.real(np.mean(np.asarray(dwell_us)))), 1e-9)
    n = len(girf)
    return (np.arange(n) - n // 2) * (width / n), girf.reshape(n, -1).mean(axis=1)


def _checked(frequency: Array, girf: Array) -> GradientResponse:
    """Both signs of frequency are folded together, since a real waveform stays real."""
    if not np.isfinite(frequency).all():
        raise ValueError("its frequencies must be finite")
    sound: Any = np.isfinite(girf).all(axis=1) & (np.abs(girf) <= _LARGEST_GAIN).all(axis=1)
    if sound[np.abs(frequency) <= _BAND].sum() < max(0.9 * (np.abs(frequency) <= _BAND).sum(), 1):
        raise ValueError("below 3 kHz it is missing, or far above the gain of 1 that is expected")
    frequency, girf = frequency[sound], girf[sound]
    if (reach := np.abs(frequency).max()) < _BAND:
        raise ValueError(f"its frequencies reach only {reach:g} Hz: give them in Hz, not kHz")
    folded, which = np.unique(np.abs(frequency).round(3), return_inverse=True)
    total = np.zeros((folded.size, 3), complex)
    np.add.at(total, which, np.where(frequency[:, None] < 0, girf.conj(), girf))
    response = GradientResponse(folded, total / np.bincount(which)[:, None])
    low = response(band := np.linspace(200, 1000, 9))
    if np.abs(np.abs(low).mean(axis=0) - 1).max() > 0.15:
        gains = ", ".join(f"{gain:.3g}" for gain in np.abs(low).mean(axis=0))
        raise ValueError(
            f"its gain below 1 kHz is {gains}, where about 1 is expected: it must be the played "
            "spectrum over the nominal one, with each row at its own frequency"
        )
    if np.abs(np.angle(low) / (2 * np.pi * band[:, None])).mean(axis=0).max() > MAX_DELAY:
        raise ValueError(f"its phase means a delay of over {MAX_DELAY * 1e6:g} us")
    return response
