"""The extension's public names, which `mrfcore` loads on first use."""

from mrfcore.scanner.bloch.fast import play
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.design.cost import ScannerCost
from mrfcore.scanner.gradients.reading import read_girf
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.images.reading import read_b0, read_b1
from mrfcore.scanner.images.writing import write_maps
from mrfcore.scanner.phantom.head import Head
from mrfcore.scanner.phantom.phantom_sets import training_heads, validation_heads
from mrfcore.scanner.phantom.scan import scan_head
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.pulseq.system import Scanner
from mrfcore.scanner.pulseq.writing import write_pulseq
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.raw.reading import read_raw
from mrfcore.scanner.raw.writing import write_raw
from mrfcore.scanner.recon.pipeline import reconstruct

__all__ = [
    "Head",
    "Maps",
    "RawData",
    "Scanner",
    "ScannerCost",
    "TissueModel",
    "play",
    "read_b0",
    "read_b1",
    "read_girf",
    "read_program",
    "read_raw",
    "reconstruct",
    "scan_head",
    "training_heads",
    "validation_heads",
    "write_maps",
    "write_pulseq",
    "write_raw",
]
