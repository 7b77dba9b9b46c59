"""The end-to-end simulation that the cost predicts: scan a phantom, reconstruct, compare."""

import warnings

from mrfcore.physics.spiral import FIELD_OF_VIEW
from mrfcore.scanner.design.evaluation import ScannerEvaluation
from mrfcore.scanner.phantom.head import Head, relative_errors
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.recon.pipeline import reconstruct

# The reconstructions that the cost predicts, by the keys that stored files have for them.
METHODS = {"gridding": "gridding", "subspace": "plain"}


def measure(
    raw: RawData, program: Program, head: Head, method: str, b1_map: bool, matrix: int
) -> ScannerEvaluation:
    """The errors of maps made with the true coils and B0, and with the true B1 if there is a
    `b1_map`.
    """
    seen = head.in_view(raw.field_of_view or FIELD_OF_VIEW)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # where B1 is unsure, the errors say so
        maps = reconstruct(
            raw,
            program,
            seen.b1(matrix) if b1_map else "auto",
            method=method,
            coils=seen.coils(matrix),
            matrix=matrix,
            b0=seen.b0(matrix),
            checks=False,
        )
    errors = relative_errors(maps.t1, maps.t2, seen)
    about = program.name, program.n_readouts, program.duration
    return ScannerEvaluation(*about, head, errors, maps=maps)
