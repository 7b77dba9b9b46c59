"""The noise scans of a raw file, scaled to the dwell time of the readouts."""

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.values import Array
from mrfcore.files.arrays.variables import contents, find
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import naming, option
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.acquisitions import Acquisition, Recording
from mrfcore.scanner.raw.arrays import is_array, noise_scan, read_complex
from mrfcore.scanner.raw.formats import read_recordings

_ENOUGH = 20  # samples for each coil


def noise_of(
    chosen: Recording,
    unflagged: list[Acquisition],
    recordings: list[Recording],
    program: Program,
    readout: tuple[int, float],
    report: ReadReport,
) -> Array | None:
    """(n_coils, n) for a `readout` of (n_coils, dwell), or None if the file has no noise for it.

    The measurement's own scans come first, as they share its receiver gain. Those of the nearest
    adjustment scan stand in if it has none, or too few.
    """
    n_coils, dwell = readout
    played = [block.adc for block in program.blocks if block.adc][: program.n_noise_scans]
    scans = chosen.of_kind("noise")
    if counts := {len(a.data) for a in scans} - {n_coils}:
        raise ValueError(
            f"its acquisitions differ in their number of coils: {sorted({n_coils, *counts})}"
        )
    if not unflagged and sum(a.n_samples for a in scans) == sum(program.noise_samples):
        unflagged = [] if chosen.header.ours else scans
    if unflagged:  # the program played them, and converters invent their dwell
        dwells = np.concatenate([np.full(adc.n_samples, adc.dwell) for adc in played])
        data = np.concatenate([a.data for a in unflagged], axis=1)
        own: Array | None = _rescaled(data, dwells / dwell)
    else:
        own = _scaled(scans, dwell)
    if own is not None and own.any() and own.shape[1] >= _ENOUGH * n_coils:
        return own
    at = recordings.index(chosen)
    others = [r for r in (*recordings[:at][::-1], *recordings[at + 1 :]) if r.of_kind("noise")]
    for recording in others:
        if scans := [a for a in recording.of_kind("noise") if len(a.data) == n_coils]:
            return _scaled(scans, dwell)
    if others and own is None:
        report.ignore(["the noise of its other measurements"], f"it is not of {n_coils} coils")
    return own


def read_noise(path: PathLike, n_coils: int, dwell: float) -> Array | None:
    """The noise in a file of its own. That of an array is taken to have the readouts' dwell."""
    report = ReadReport()
    with naming(path):
        if is_array(path):
            variables = read_complex(path)
            if len(named := find(variables, "noise") or variables) > 1:
                raise ValueError(f"it holds {contents(named)}: name the right one noise")
            return noise_scan(named[0].values, n_coils).data
        recordings = read_recordings(path, report)
        groups = [scans for r in recordings if (scans := r.of_kind("noise"))]
        if not groups:
            raise ValueError(
                f"none of its acquisitions is flagged as noise: omit {option('noise')}"
            )
        fitting = [[a for a in scans if len(a.data) == n_coils] for scans in groups]
        if not any(fitting):
            raise ValueError(
                f"its noise is of {len(groups[0][0].data)} coils, and the scan has {n_coils}: pass "
                "the noise scan of this coil"
            )
    report.warn(path)
    return _scaled(next(filter(None, fitting)), dwell)


def _scaled(scans: list[Acquisition], dwell: float) -> Array | None:
    """Noise scans side by side. One that states no dwell is taken to have the readouts'."""
    ratios = [a.dwell / dwell if 1e-3 < a.dwell / dwell < 1e3 else 1.0 for a in scans]
    parts = [_rescaled(a.data, ratio) for a, ratio in zip(scans, ratios, strict=True)]
    return np.concatenate(parts, axis=1) if parts else None


def _rescaled(data: Array, dwell_ratio: Array | float) -> Array:
    """A scan with a longer dwell than the readouts' has less noise in each sample."""
    with np.errstate(all="ignore"):  # values that are not finite are refused later
        return data * np.sqrt(dwell_ratio).astype(np.float32)
