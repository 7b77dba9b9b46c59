"""How much of a fingerprint GE's prescan must see to set the receiver gain."""

import numpy as np

from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.tissues import PAPER_TISSUES, relaxation_times

_FAT = 0.37, 0.125  # T1 and T2 at 3 T, in seconds
_NEAR_PEAK = 0.9


def prescan_readouts(sequence: Sequence) -> int:
    """The fewest first readouts in which brain, CSF and fat each come near their peak signal."""
    signals = np.abs(simulate(sequence, *np.r_[relaxation_times(PAPER_TISSUES), [_FAT]].T))
    strong = signals >= _NEAR_PEAK * signals.max(axis=1, keepdims=True)
    return int(strong.argmax(axis=1).max()) + 1
