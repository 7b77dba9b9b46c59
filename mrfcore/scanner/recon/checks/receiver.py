"""Faults of the receiver, which show without any model: noise alone, dead coils and spikes."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array
from mrfcore.files.read_report import listing
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.recon.measurement import Measurement

_NOISE_ALONE = 1.5  # the power near the centre of k-space, over that far from it
_STRONG = 10.0  # the same ratio, where a coil clearly sees the subject
_LOST = 0.02  # a coil's least share of the signal, over its greatest
_SPIKE = 16.0  # a sample's power, over that of its neighbours and of the strongest at its radius
_BLOCKS = 20


def screened(raw: RawData, data: Measurement) -> tuple[RawData, dict[str, Any]]:
    """`raw` without spikes and dead coils, and the count of each. `data` is `raw` made ready."""
    radius = np.abs(data.sampling.k)[data.sampling.interleaf]
    spikes = _spikes(data, radius)
    raw = _without_spikes(raw, spikes)
    dead = _dead_coils(raw, radius)
    figures = {"SpikeSamples": int(spikes.sum()), "DeadCoils": (np.flatnonzero(dead) + 1).tolist()}
    return _without_coils(raw, dead), figures


def _spikes(data: Measurement, radius: Array) -> Array:
    """(n_readouts, n_samples): the samples far stronger than any signal there could be."""
    power = np.einsum("tcs,tcs->ts", data.samples, data.samples.conj(), dtype=complex).real
    rings, usual = np.rint(4 * np.log1p(radius)), np.zeros_like(power)
    for ring in np.unique(rings):
        usual[rings == ring] = np.percentile(power[rings == ring], 90)
    found = power > _SPIKE * np.maximum(usual, 2 * data.samples.shape[1])
    for t in np.flatnonzero(found.any(axis=1)):
        found[t] &= power[t] > _SPIKE * ndimage.median_filter(power[t], 41, mode="mirror")
        # A regular phantom has peaks in k-space too, but those return with their interleaf.
        same = np.flatnonzero(data.sampling.interleaf == data.sampling.interleaf[t])
        if len(same) > 2:
            found[t] &= power[t] > _SPIKE * np.percentile(power[same[same != t]], 75, axis=0)
    return found


def _without_spikes(raw: RawData, spikes: Array) -> RawData:
    if not spikes.any():
        return raw
    readouts, struck = list(raw.readouts), np.flatnonzero(spikes.any(axis=1))
    for t in struck:
        y = readouts[t]
        good = np.flatnonzero(~ndimage.binary_dilation(spikes[t], iterations=2)[: y.shape[1]])
        rows = [np.interp(np.arange(y.shape[1]), good, row[good]) for row in y]
        readouts[t] = np.array(rows, y.dtype)
    warnings.warn(
        f"spikes struck {len(struck)} of {len(readouts)} readouts, and those samples are "
        "interpolated. Weaker ones may remain: look for loose metal, a loose cable or a failing "
        "lamp in the scanner room",
        stacklevel=5,
    )
    return replace(raw, readouts=tuple(readouts))


def _dead_coils(raw: RawData, radius: Array) -> Array:
    """(n_coils,): those without signal in all or part of the scan. All of them is an error."""
    near = radius <= radius.min() + min(2, 0.1 * radius.max())
    far = radius >= np.percentile(radius, 60)
    blocks = np.array_split(np.arange(len(radius)), min(_BLOCKS, len(radius) // 4))
    inner, outer = (np.array([_power(raw, part, t) for t in blocks]) for part in (near, far))
    inner, outer = inner[inner.any(axis=1)], np.median(outer, axis=0)
    ratio = inner.mean(axis=0) / np.maximum(outer, 1e-300)
    if ratio.max() < _NOISE_ALONE:
        raise ValueError(
            "the readouts hold noise alone: the centre of k-space is no stronger than the rest. "
            "Check that the coil was connected and the slice lay in the subject, and that this is "
            "the imaging measurement (--measurement)"
        )
    dead = (ratio == 0) | ((ratio < _NOISE_ALONE) & (np.median(ratio[ratio > 0]) > _STRONG))
    signal = (inner / np.maximum(outer, 1e-3 * inner.max(axis=0) + 1e-300) - 1).clip(0)
    strong = signal[signal.mean(axis=1) > _STRONG]
    if len(strong):
        shares = strong / strong.mean(axis=1, keepdims=True)
        lost = (shares.min(axis=0) < _LOST * shares.max(axis=0)) & (strong.min(axis=0) < 0.5)
        dead |= lost & (strong.max(axis=0) > _STRONG)
    return dead & ~dead.all()


def _power(raw: RawData, chosen: Array, readouts: Array) -> Array:
    """(n_coils,): the mean over the `chosen` samples of these readouts, or zero without any."""
    parts = [raw.readouts[t][:, chosen[t, : raw.readouts[t].shape[1]]] for t in readouts]
    sizes = np.abs(np.concatenate(parts, axis=1)).astype(float)
    return np.square(sizes).sum(axis=1) / max(sizes.shape[1], 1)


def _without_coils(raw: RawData, dead: Array) -> RawData:
    """With zeros in the `dead` coils, so that the others keep their numbers."""
    if not dead.any():
        return raw
    warnings.warn(
        f"coil {listing(map(str, np.flatnonzero(dead) + 1), 8)} of {raw.n_coils} is dead: it has "
        "no signal in all or part of the scan. It is left out, so the maps are noisier near it. "
        "Unless it lies far from the slice, have the coil checked",
        stacklevel=5,
    )
    gain = (~dead).astype(np.float32)[:, None]
    return replace(
        raw,
        readouts=tuple(y * gain for y in raw.readouts),
        noise=None if raw.noise is None else raw.noise * gain,
        calibration=raw.calibration and tuple(y * gain for y in raw.calibration),
    )
