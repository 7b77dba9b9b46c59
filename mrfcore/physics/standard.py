"""The human-designed sequence that the paper compares against."""

import numpy as np

from mrfcore._support.values import check_count
from mrfcore.physics.sequence import Sequence

LOBE_PEAKS_DEG = (35, 43, 70, 45, 27, 45, 49, 41, 74, 73, 66, 27, 29, 35, 29)

# Pulse counts and durations of the paper's Table 1.
DURATIONS_S = {
    480: 5.57, 672: 7.75, 864: 9.93, 1056: 12.21, 1248: 14.50, 1440: 16.69,
    1632: 18.99, 2400: 28.05, 2592: 30.30, 2784: 32.52, 3000: 34.95,
}  # fmt: skip


def standard_sequence(n: int = 3000) -> Sequence:
    """The first `n` pulses (at most 3000) of the standard sequence, with stand-in TRs.

    The flip angles are the real ones. The real TRs, 10 to 13 ms and irregular, have no licensed
    copy, so TR is held constant between the lengths of Table 1 to give that table's durations.
    """
    check_count("the number of pulses", n)
    if n > max(DURATIONS_S):
        raise ValueError(f"the standard sequence has {max(DURATIONS_S)} pulses, not {n}")
    arch = np.sin(np.pi * np.arange(1, 201) / 200)
    degrees = np.concatenate([np.pad(5 + (peak - 5) * arch, (0, 9)) for peak in LOBE_PEAKS_DEG])
    counts = np.diff([0, *DURATIONS_S])
    tr = np.repeat(np.diff([0, *DURATIONS_S.values()]) / counts, counts)
    return Sequence(np.radians(degrees[:n]), tr[:n], name=f"standard:{n}")
