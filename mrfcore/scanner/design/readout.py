"""How a spiral is played in time: its duration, and the noise that this leaves in a frame."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mrfcore._support.values import Array
from mrfcore.physics.spiral import Trajectory, spiral
from mrfcore.scanner.pulseq.system import MARGIN, Scanner
from mrfcore.scanner.pulseq.waveform import follow


@dataclass(frozen=True, eq=False)
class ReadoutTiming:
    """One interleaf reaches `radius`, in cycles per field of view, at `time`, in seconds."""

    time: Array
    radius: Array

    @classmethod
    def of(cls, trajectory: Trajectory, scanner: Scanner) -> "ReadoutTiming":
        """At the scanner's gradient limits."""
        fov, raster = scanner.field_of_view, scanner.timing.raster
        limits = scanner.options().max_grad * MARGIN, scanner.max_slew * MARGIN
        gradient = follow(np.r_[0, trajectory.k[0]] / fov, *limits, raster)
        radius = np.abs(np.r_[0, np.cumsum(gradient)]) * raster * fov
        return cls(raster * np.arange(radius.size), np.maximum.accumulate(radius))

    @property
    def noise(self) -> float:
        """The noise SD of a gridded frame, up to a factor that only the receiver sets.

        A sample's variance is inverse to its duration, and gridding weighs it by its area.
        """
        return float(np.sqrt(np.sum(np.diff(self.radius**2) ** 2 / np.diff(self.time))))


@lru_cache(maxsize=16)
def relative_noise(trajectory: Trajectory, scanner: Scanner, matrix: int) -> float:
    """The noise in a frame of `trajectory` over that of the paper's spiral, for one receiver."""
    paper = spiral(matrix)
    if trajectory.digest() == paper.digest():
        return 1.0
    return ReadoutTiming.of(trajectory, scanner).noise / ReadoutTiming.of(paper, scanner).noise
