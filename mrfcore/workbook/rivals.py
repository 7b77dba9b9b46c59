"""Published sequences of other groups, read from the user's own copies of their repositories."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrfcore.files.schedule.reading import read_sequence
from mrfcore.physics.sequence import Sequence


@dataclass(frozen=True)
class Rival:
    """The `file` of a GitHub `repository` that holds it, and the `readout` that it was made for."""

    repository: str
    file: str
    readout: str


RIVALS = {
    "Hu 2023": Rival(
        "madan6711/Paper-SEI-MRF-Optimization", "MRF opt1.zip", "a spiral of 48 interleaves"
    ),
    "Cao 2022": Rival(
        "OpenMRF/openmrf-core-matlab",
        "include_pulseq_toolbox/src_mrf/src_sequences/mrf_patterns/cao/fa.txt",
        "another: 3D spiral projection",
    ),
    "Heesterbeek 2023": Rival(
        "imphys/MRF_undersampling_optimization",
        "Data structures/sequences.npz",
        "another: a spiral of 32 interleaves",
    ),
}


def read_rivals(folder: Path) -> dict[str, Sequence]:
    """Those whose repositories are cloned in `folder`.

    Cao's file has no inversion delay, and gets the shortest. Heesterbeek's sequence A begins with
    its inversion, one TR of 15 ms before the first excitation.
    """
    paths = {k: folder / r.repository.split("/")[1] / r.file for k, r in RIVALS.items()}
    hu, cao, heesterbeek = paths.values()
    readers = (
        lambda: read_sequence(hu),
        lambda: Sequence(np.radians(np.loadtxt(cao)), np.loadtxt(cao.with_name("tr.txt")) / 1e3),
        lambda: Sequence(np.load(heesterbeek)["A"][1:], 0.015, inversion_delay=0.015),
    )
    return {name: read() for name, read in zip(paths, readers, strict=True) if paths[name].exists()}
