"""Score and design MR fingerprinting sequences. Only the names below are public.

Times are in seconds and angles in radians, unless a name says otherwise.
"""

from mrfcore.cost.evaluation import Evaluation
from mrfcore.cost.paper import Cost
from mrfcore.cost.played.cost import ScannerCost
from mrfcore.cost.scenes import training_scenes, validation_scenes
from mrfcore.cost.weights import Weights
from mrfcore.design.ensemble import run_ensemble
from mrfcore.design.result import Design
from mrfcore.design.search import Search
from mrfcore.design.space import Space
from mrfcore.files.anatomy import read_anatomy
from mrfcore.files.case_western import write_case_western
from mrfcore.files.dictionary import write_dictionary
from mrfcore.files.map_files import read_b1, write_maps
from mrfcore.files.native import read_record, write_sequence
from mrfcore.files.pulseq import Scanner, read_program, write_pulseq
from mrfcore.files.raw_reading import read_raw
from mrfcore.files.raw_writing import write_raw
from mrfcore.files.reading import read_sequence
from mrfcore.files.trajectory import read_trajectory
from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.spiral import Trajectory, spiral
from mrfcore.physics.standard import standard_sequence
from mrfcore.physics.tissues import PAPER_TISSUES, Dictionary, Tissue
from mrfcore.scanner.cohort import training_heads, validation_heads
from mrfcore.scanner.head import Head
from mrfcore.scanner.maps import Maps, reconstruct
from mrfcore.scanner.player import play
from mrfcore.scanner.scan import scan_head

__all__ = [
    "PAPER_TISSUES",
    "Cost",
    "Design",
    "Dictionary",
    "Evaluation",
    "Head",
    "Maps",
    "Scanner",
    "ScannerCost",
    "Scene",
    "Search",
    "Sequence",
    "Space",
    "Tissue",
    "Trajectory",
    "Weights",
    "play",
    "read_anatomy",
    "read_b1",
    "read_program",
    "read_raw",
    "read_record",
    "read_sequence",
    "read_trajectory",
    "reconstruct",
    "run_ensemble",
    "scan_head",
    "simulate",
    "spiral",
    "standard_sequence",
    "training_heads",
    "training_scenes",
    "validation_heads",
    "validation_scenes",
    "write_case_western",
    "write_dictionary",
    "write_maps",
    "write_pulseq",
    "write_raw",
    "write_sequence",
]
