"""The samples against the reconstruction, by readout, coil and radius."""

from typing import Any

from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.recon.dictionary import ScanDictionary
from mrfcore.scanner.recon.measurement import Measurement


class Residual:
    def __init__(self, data: Measurement, predicted: Array) -> None:
        self.data, self.values, self.n_spikes = data, data.samples - predicted, 0

    def without_spikes(self) -> Measurement | None:
        return None

    def check(self, dictionary: ScanDictionary, program: Program) -> dict[str, Any]:
        return {}
