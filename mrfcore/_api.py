"""The core's public names, which `mrfcore` loads on first use."""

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

__all__ = [
    "Cost",
    "Design",
    "Dictionary",
    "Evaluation",
    "PAPER_TISSUES",
    "Scene",
    "Search",
    "Sequence",
    "Space",
    "Tissue",
    "Trajectory",
    "Weights",
    "read_anatomy",
    "read_record",
    "read_sequence",
    "read_trajectory",
    "run_ensemble",
    "simulate",
    "spiral",
    "standard_sequence",
    "training_scenes",
    "validation_scenes",
    "write_case_western",
    "write_dictionary",
    "write_sequence",
]
