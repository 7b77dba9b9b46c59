"""Score and design MR fingerprinting sequences. Only the names below are public.

Times are in seconds and angles in radians, unless a name says otherwise.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mrfcore import _moved

if TYPE_CHECKING:
    from mrfcore._api import *  # noqa: F403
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
    """Load the core or the extension on first use, so that a command can catch Ctrl-C at once."""
    if name not in __all__:
        raise AttributeError(f"module 'mrfcore' has no attribute {name!r}")
    core = import_module("mrfcore._api")
    module = core if name in core.__all__ else import_module("mrfcore.scanner.api")
    return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
