"""Which pulses make a spin echo. Format 1.5 can say so, and otherwise they are told by context."""

import numpy as np

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.events import Block, Pulse

_LARGE_FLIP = np.radians(110)
_LONGEST_HALF_ECHO = 0.2  # seconds from an excitation to a refocusing pulse that is not read


def find_refocusing(blocks: tuple[Block, ...], starts: Array) -> list[bool]:
    """For each pulse of `blocks`, which begin at `starts` seconds, whether it refocuses.

    A large pulse does if one of about 90 degrees led up to it, and if it is read or comes soon
    enough to keep up an echo train. An inversion comes after a recovery, and is not read.
    """
    pulses: list[Pulse] = []
    times, read = [], []
    for block, start in zip(blocks, starts, strict=False):
        if block.pulse:
            pulses.append(block.pulse)
            times.append(start + block.pulse.envelope.centre)
            read.append(False)
        if block.adc and read:
            read[-1] = True
    found = [False] * len(pulses)
    for i, pulse in enumerate(pulses[1:], 1):
        before, in_train = pulses[i - 1], found[i - 1]
        if pulse.use != "u":
            found[i] = pulse.use == "r"
            continue
        if pulse.envelope is before.envelope and read[i - 1]:
            able = in_train
        else:
            tipped = not read[i - 1] and 1 < before.flip_angle < _LARGE_FLIP
            able = pulse.flip_angle > _LARGE_FLIP and (tipped or in_train)
        longest = 3 * (times[i - 1] - times[i - 2]) if in_train else _LONGEST_HALF_ECHO
        found[i] = bool(able and (read[i] or times[i] - times[i - 1] <= longest))
    return found
