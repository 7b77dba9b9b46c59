"""The parts of a phantom that give signal, whatever kind of phantom it is."""

from dataclasses import dataclass

from mrfcore._support.values import Array
from mrfcore.physics.tissues import Tissue
from mrfcore.scanner.bloch.fat import FAT_PPM


@dataclass(frozen=True, eq=False)
class Compartment:
    """One kind of spin, which fills the share `fraction` (n, n) of each voxel.

    `m0`, and `t1` and `t2` in seconds, are numbers or images. `ppm` is its chemical shift.
    """

    name: str
    fraction: Array
    m0: float | Array
    t1: float | Array
    t2: float | Array
    ppm: float = 0.0

    @classmethod
    def of(cls, tissue: Tissue, fraction: Array) -> "Compartment":
        """A tissue named fat has the chemical shift of fat."""
        ppm = FAT_PPM if tissue.name.lower() == "fat" else 0.0
        return cls(tissue.name, fraction, tissue.m0, tissue.t1, tissue.t2, ppm)
