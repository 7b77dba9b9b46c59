"""The time course at the centre of k-space, against the dictionary. It needs no reconstruction.

There every interleaf sees nearly the same, so only the sequence and the tissues shape the signal.
"""

import warnings
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.recon.dictionary import ScanDictionary
from mrfcore.scanner.recon.measurement import Measurement

DOUBTFUL, HOPELESS = 0.1, 0.3  # the RMS share of the signal that no tissue can explain
_NEAR = 1.0  # cycles per field of view: further out, the signal changes with the interleaf
_MISSED = 10.0  # the power that the last readouts should have had, over that of the noise


def silent_end(data: Measurement, dictionary: ScanDictionary) -> Array:
    """(n_readouts,): the last ones, if they hold only noise where the sequence gives signal."""
    power = (np.abs(data.centre()) ** 2).mean(axis=1) / 2
    silent = power < 1.5 + 10 / data.samples.shape[1] ** 0.75
    end = np.logical_and.accumulate(silent[::-1])[::-1]
    if end.all() or not end.any() or not _passes_centre(data):
        return end & False
    usual = np.abs(dictionary.atoms("plain").typical_signal()) ** 2
    missed = usual[end].mean() * np.median(power[~end] / np.maximum(usual[~end], 1e-30))
    return end & (missed > _MISSED * power[end].mean().clip(1))


def check(data: Measurement, dictionary: ScanDictionary, name: str) -> dict[str, Any]:
    """Refuse, or warn of, readouts that no mixture of tissues could give under the program."""
    if not _passes_centre(data):
        return {}
    share = data.unexplained(_with_interleaves(data, dictionary.main))
    text = (
        f"{share:.0%} of the signal at the centre of k-space fits no tissue under {name}: "
        "check that this file was played, and that the readouts are in the order played"
    )
    if share > HOPELESS:
        raise ValueError(text)
    if share > DOUBTFUL:
        warnings.warn(text, stacklevel=2)
    return {"UnexplainedAtCentre": round(share, 4)}


def _passes_centre(data: Measurement) -> bool:
    return bool(np.abs(data.sampling.k).min(axis=1).max() <= _NEAR)


def _with_interleaves(data: Measurement, basis: Array) -> Array:
    """`basis`, and the change with the interleaf's angle that a slightly wrong trajectory adds."""
    if len(basis) < 8 * basis.shape[1]:
        return basis
    k = data.sampling.k
    angle = np.angle(k[np.arange(len(k)), np.abs(k).argmax(axis=1)])[data.sampling.interleaf]
    waves = [np.exp(1j * n * angle)[:, None] * basis[:, :3] for n in (-2, -1, 1, 2)]
    return np.linalg.qr(np.hstack([basis, *waves]))[0]
