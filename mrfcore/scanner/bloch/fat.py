"""Fat, as one resonance."""

from mrfcore.physics.tissues import Tissue
from mrfcore.scanner.pulseq.events import GAMMA

FAT = Tissue("fat", 0.37, 0.125, 1.0)  # at 3 T
FAT_PPM = -3.4
FIELD_STRENGTH = 3.0  # tesla, where nothing states it


def shift_hz(ppm: float, field_strength: float) -> float:
    """A chemical shift in Hz, at `field_strength` tesla."""
    return ppm * 1e-6 * GAMMA * field_strength
