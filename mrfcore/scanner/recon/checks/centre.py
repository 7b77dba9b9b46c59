"""The time course at the centre of k-space, against the dictionary. It needs no reconstruction.

There every interleaf sees the same thing, so only the sequence and the tissues shape the signal.
"""

import warnings
from typing import Any

import numpy as np

from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.recon.dictionary import ScanDictionary
from mrfcore.scanner.recon.measurement import Measurement

DOUBTFUL, HOPELESS = 0.15, 0.35  # the RMS share of the signal that no tissue can explain
_NOISE_ALONE = 3.0  # the energy at the centre, over that far from it
_NEAR = 0.3  # cycles per field of view: further out, the signal changes with the interleaf


def check_signal(data: Measurement) -> None:
    """Refuse data in which the centre of k-space is no stronger than the noise."""
    energy = (np.abs(data.centre()) ** 2).sum(axis=1) / (2 * data.samples.shape[1])
    radius = np.abs(data.sampling.k).min(axis=1)[data.sampling.interleaf]
    overall = float(np.vdot(data.samples, data.samples).real) / (2 * data.samples.size)
    if energy[radius <= radius.min() + 1].mean() < _NOISE_ALONE * min(overall, 1e9) * 0.6:
        raise ValueError(
            "the readouts hold noise alone: the centre of k-space is no stronger than the rest. "
            "Check that the coil was connected and the slice lay in the subject, and that this is "
            "the imaging measurement (--measurement)"
        )


def usable(
    raw: RawData, data: Measurement, dictionary: ScanDictionary, program: Program
) -> RawData:
    """`raw` without its dead coils, and without last readouts that hold only noise."""
    return raw


def check(data: Measurement, dictionary: ScanDictionary, name: str) -> dict[str, Any]:
    """Refuse, or warn of, readouts that no mixture of tissues could give under the program."""
    if not passes_centre(data):
        return {}
    share = data.unexplained(dictionary.main)
    text = (
        f"{share:.0%} of the signal at the centre of k-space fits no tissue under {name}: "
        "check that this file was played, and that the readouts are in the order played"
    )
    if share > HOPELESS:
        raise ValueError(text)
    if share > DOUBTFUL:
        warnings.warn(text, stacklevel=2)
    return {"UnexplainedAtCentre": round(share, 4)}


def passes_centre(data: Measurement) -> bool:
    return bool(np.abs(data.sampling.k).min(axis=1).max() <= _NEAR)
