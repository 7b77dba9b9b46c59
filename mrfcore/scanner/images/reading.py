"""B1 and B0 maps from files: NIfTI, MINC or MGZ with any BIDS sidecar, or DICOM."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import Array, check_number
from mrfcore.files.images.dicom import Stack, dicom_files, read_dicom
from mrfcore.files.images.labels import Labels, read_sidecar, sidecar_of
from mrfcore.files.images.volumes import read_image
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import naming
from mrfcore.scanner.images.field_map import FieldMap
from mrfcore.scanner.images.phase import radians, unwrapped
from mrfcore.scanner.raw.acquisitions import PROTON_HZ_PER_T

_HERTZ = {"": 1.0, "Hz": 1.0, "kHz": 1e3, "rad/s": 0.5 / np.pi, "T": PROTON_HZ_PER_T}
_HERTZ |= {"mT": PROTON_HZ_PER_T * 1e-3, "uT": PROTON_HZ_PER_T * 1e-6}
_ECHO_TIMES = "--b0-echo-times-ms TE1 TE2 (echo_times=)"
_BACKGROUND = 0.05  # of a magnitude image's 99th percentile


def read_b1(path: PathLike, nominal: float = 1.0) -> FieldMap:
    """Read the B1 map at `path`, on any grid in the scanner's coordinates.

    It is NIfTI, MINC, MGZ, or DICOM as a file or a folder. `nominal` is the value that stands for
    the nominal flip angle: 1 for a factor, 100 for percent, that angle for degrees, or ten times it
    for Siemens' tenths of a degree. At 1, a scale that the file states is used. Zero and NaN mean
    unknown.
    """
    check_number("the nominal value of the B1 map", nominal, 0, above=True)
    report = ReadReport()
    with naming(path), np.errstate(all="ignore"):
        stacks = _stacks(Path(path), "B1", report)
        labelled = [s for s in stacks if s.labels.kind in ("flip angle", "b1")]
        others = [s for s in stacks if s.labels.kind not in ("anatomy", "phase", "b0")]
        unlabelled = [s for s in others if s.labels.kind != "magnitude"]
        stack = _only(labelled or unlabelled or others, "B1 map")
        known = np.isfinite(stack.values) & (stack.values > 0)
        if not known.any():
            raise ValueError("it has no positive value")
        scale = _nominal(stack.labels, nominal, float(np.median(stack.values[known])))
        values = np.where(known, stack.values / scale, np.nan).astype(np.float32)
    report.warn(path)
    return FieldMap(values, stack.affine)


def read_b0(path: PathLike, echo_times: Sequence[float] | None = None) -> FieldMap:
    """Read the B0 map at `path` in Hz, on any grid in the scanner's coordinates.

    It is in any format of `read_b1`, and in Hz unless its DICOM header or BIDS sidecar states
    another unit. A phase difference, or the phase of two echoes, is unwrapped and divided by the
    time between the echoes. `echo_times` gives those in seconds, if the file does not. NaN means
    unknown.
    """
    report = ReadReport()
    with naming(path), np.errstate(all="ignore"):
        stacks = _stacks(Path(path), "B0", report)
        phases = [s for s in stacks if s.labels.kind == "phase" or s.labels.unit == "rad"]
        stated = [s for s in stacks if s.labels.kind == "b0" or s.labels.unit not in ("", "rad")]
        signed = [s for s in stacks if (s.values < 0).any()]
        unlabelled = [s for s in stacks if not s.labels.kind]
        if not any(np.isfinite(s.values).any() for s in stacks):
            raise ValueError("it has no finite value")
        if not stated and (phases or echo_times is not None):
            phases = sorted(phases or signed or unlabelled, key=lambda s: s.labels.echo_time)
            hertz, affine = _from_phase(phases, stacks, echo_times), phases[0].affine
        else:
            stack = _only(stated or signed or unlabelled, "B0 map")
            hertz, affine = stack.values * _hertz_per_unit(stack.labels), stack.affine
            report.ignore([_ECHO_TIMES] * (echo_times is not None), "the map is not of phase")
        values = hertz.astype(np.float32)
    report.warn(path)
    return FieldMap(np.where(np.isfinite(values), values, np.nan), affine)


def files_of_map(path: PathLike) -> list[Path]:
    """The files that are read for the map at `path`. Names within a folder may be the subject's."""
    path = Path(path)
    return dicom_files(path) or [file for file in (path, sidecar_of(path)) if file]


def _stacks(path: Path, name: str, report: ReadReport) -> list[Stack]:
    if (files := dicom_files(path)) or path.is_dir():
        stacks = read_dicom(files)
    else:
        values, affine = read_image(path, report)
        if values.dtype.kind not in "iuf" or not values.size or values.shape[3] != 1:
            raise ValueError(
                f"it is not one real volume of {name}, but {values.dtype} {values.shape}"
            )
        stacks = [Stack(values[..., 0].astype(np.float32), affine, read_sidecar(path))]
    if not all(
        np.isfinite(s.affine).all() and np.linalg.cond(s.affine[:3, :3]) < 1e6 for s in stacks
    ):
        raise ValueError("its affine is not that of a volume")
    return stacks


def _only(candidates: list[Stack], what: str) -> Stack:
    if not candidates:
        raise ValueError(f"its header says that it is another image, and no {what}: pass the map")
    if len(candidates) > 1:
        raise ValueError(
            f"it holds {len(candidates)} series or volumes that could be the {what}: put the files "
            "of one in a folder of their own, or convert them to NIfTI with dcm2niix"
        )
    return candidates[0]


def _nominal(labels: Labels, given: float, median: float) -> float:
    """The value of the map at which B1 is 1."""
    if labels.kind != "flip angle":
        return 100.0 if given == 1 and labels.unit == "percent" else given
    scale = 10 if median > 200 else 1  # Siemens stores tenths of a degree
    # In some versions the stated angle is that of the readout, and not the one that is mapped.
    if given in (1, labels.flip_angle) and 45 <= labels.flip_angle <= 120 and median > 10:
        return scale * labels.flip_angle
    if given == 1 and median > 10:
        raise ValueError(
            f"it is a flip angle map in {'tenths of a degree' if scale > 1 else 'degrees'}, and "
            f"does not state the nominal angle: pass --b1-nominal (nominal=) {80 * scale} if the "
            f"protocol's is 80 degrees, or {90 * scale} if it is 90"
        )
    return given


def _hertz_per_unit(labels: Labels) -> float:
    if labels.unit == "ppm" and labels.field_strength > 0:
        return labels.field_strength * PROTON_HZ_PER_T * 1e-6
    if labels.unit not in _HERTZ:
        raise ValueError(
            "its stated unit is not Hz, rad/s, T, or ppm with a MagneticFieldStrength: correct its "
            "sidecar, or convert it to Hz"
        )
    return _HERTZ[labels.unit]


def _from_phase(phases: list[Stack], stacks: list[Stack], given: Sequence[float] | None) -> Array:
    """In Hz, from a phase difference or from the first two echoes, without the background."""
    times: Sequence[float] = [stack.labels.echo_time for stack in phases]
    if len(phases) > 1 and len(set(times)) == len(times) and _alike(*phases[:2]):
        phase = np.angle(np.exp(1j * (radians(phases[1]) - radians(phases[0]))))
    else:
        phase = radians(_only(phases, "B0 map"))
        times = phases[0].labels.echo_times
    magnitudes = [s for s in stacks if s.labels.kind == "magnitude" and _alike(s, phases[0])]
    beside = sorted({s.labels.echo_time for s in magnitudes})
    times = given if given is not None else times[:2] or beside * (len(beside) == 2)
    if len(times) != 2:
        raise ValueError(
            f"it is a phase image that does not state two echo times: pass {_ECHO_TIMES}"
        )
    if not 1e-5 <= times[1] - times[0] <= 0.1:
        raise ValueError(
            f"its echo times are {times[0] * 1e3:g} and {times[1] * 1e3:g} ms, and the second "
            f"must be 0.01 to 100 ms later: pass {_ECHO_TIMES}"
        )
    for signal in (stack.values for stack in magnitudes[:1]):
        phase = np.where(signal >= _BACKGROUND * np.percentile(signal, 99), phase, np.nan)
    return unwrapped(phase) / (2 * np.pi * (times[1] - times[0]))


def _alike(a: Stack, b: Stack) -> bool:
    return a.values.shape == b.values.shape and np.allclose(a.affine, b.affine, atol=0.1)
