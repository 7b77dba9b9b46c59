"""The noise scans of a raw file, scaled to the dwell time of the readouts."""

import numpy as np

from mrfcore._support.values import Array
from mrfcore.files.read_report import ReadReport
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.acquisitions import Acquisition, Recording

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
        own = scaled(scans, dwell)
    if own is not None and own.any() and own.shape[1] >= _ENOUGH * n_coils:
        return own
    at = recordings.index(chosen)
    others = [r for r in (*recordings[:at][::-1], *recordings[at + 1 :]) if r.of_kind("noise")]
    for recording in others:
        if scans := [a for a in recording.of_kind("noise") if len(a.data) == n_coils]:
            return scaled(scans, dwell)
    if others and own is None:
        report.ignore(["the noise of its other measurements"], f"it is not of {n_coils} coils")
    return own


def scaled(scans: list[Acquisition], dwell: float) -> Array | None:
    """Noise scans side by side. One that states no dwell is taken to have the readouts'."""
    ratios = [a.dwell / dwell if 1e-3 < a.dwell / dwell < 1e3 else 1.0 for a in scans]
    parts = [_rescaled(a.data, ratio) for a, ratio in zip(scans, ratios, strict=True)]
    return np.concatenate(parts, axis=1) if parts else None


def _rescaled(data: Array, dwell_ratio: Array | float) -> Array:
    """A scan with a longer dwell than the readouts' has less noise in each sample."""
    with np.errstate(all="ignore"):  # values that are not finite are refused later
        return data * np.sqrt(dwell_ratio).astype(np.float32)
