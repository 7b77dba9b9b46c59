"""Score and design MR fingerprinting sequences. Only the names below are public.

Times are in seconds and angles in radians, unless a name says otherwise.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mrfcore import _moved
from mrfcore.cost.evaluation import Evaluation
from mrfcore.cost.paper import Cost
from mrfcore.cost.scenes import training_scenes, validation_scenes
from mrfcore.cost.weights import Weights
from mrfcore.design.ensemble import run_ensemble
from mrfcore.design.result import Design
from mrfcore.design.search import Search
from mrfcore.design.space import Space
from mrfcore.files.images.anatomy import read_anatomy
from mrfcore.files.schedule.case_western import write_case_western
from mrfcore.files.schedule.dictionary import write_dictionary
from mrfcore.files.schedule.native import read_record, write_sequence
from mrfcore.files.schedule.reading import read_sequence
from mrfcore.files.trajectory.reading import read_trajectory
from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.spiral import Trajectory, spiral
from mrfcore.physics.standard import standard_sequence
from mrfcore.physics.tissues import PAPER_TISSUES, Dictionary, Tissue

if TYPE_CHECKING:
    from mrfcore.scanner.api import *  # noqa: F403

# ruff: noqa: F405
__all__ = [
    "PAPER_TISSUES",
    "Cost",
    "Design",
    "Dictionary",
    "Evaluation",
    "Head",
    "Maps",
    "RawData",
    "Scanner",
    "ScannerCost",
    "Scene",
    "Search",
    "Sequence",
    "Space",
    "Tissue",
    "TissueModel",
    "Trajectory",
    "Weights",
    "play",
    "read_anatomy",
    "read_b0",
    "read_b1",
    "read_girf",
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
_moved.install()


def __getattr__(name: str) -> Any:
    """Load the scanner extension when one of its names is first used."""
    if name not in __all__:
        raise AttributeError(f"module 'mrfcore' has no attribute {name!r}")
    return getattr(import_module("mrfcore.scanner.api"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
