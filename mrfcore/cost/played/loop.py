"""The slow twin of the scanner's cost: play a program, scan a head, reconstruct, and compare."""

import warnings

from mrfcore.cost.played.evaluation import ScannerEvaluation
from mrfcore.scanner.head import Head, relative_errors
from mrfcore.scanner.maps import reconstruct
from mrfcore.scanner.program import Program
from mrfcore.scanner.raw import RawData

METHODS = {"gridding": "gridding", "subspace": "plain"}  # the cost's names, and `reconstruct`'s


def measure(
    raw: RawData, program: Program, head: Head, method: str, b1_map: bool, matrix: int
) -> ScannerEvaluation:
    """The errors of maps made with the true coils, and with the true B1 if there is a `b1_map`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # where B1 is unsure, the errors say so
        maps = reconstruct(
            raw,
            program,
            head.b1(matrix) if b1_map else "auto",
            method=method,
            coils=head.coils(matrix),
            matrix=matrix,
        )
    errors = relative_errors(maps.t1, maps.t2, head)
    about = program.name, program.n_readouts, program.duration
    return ScannerEvaluation(*about, head, errors, maps=maps)
