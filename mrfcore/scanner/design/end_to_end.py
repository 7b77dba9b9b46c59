"""The end-to-end simulation that the cost predicts: scan a phantom, reconstruct, compare."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from mrfcore.physics.spiral import FIELD_OF_VIEW
from mrfcore.scanner.bloch.fat import FIELD_STRENGTH
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.design.evaluation import ScannerEvaluation
from mrfcore.scanner.phantom.gradients import typical_response
from mrfcore.scanner.phantom.head import Head, relative_errors
from mrfcore.scanner.phantom.scan import scan_head
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.recon.pipeline import reconstruct

# The reconstructions that the cost predicts, by the keys that stored files have for them.
METHODS = {"gridding": "gridding", "subspace": "plain"}
POOL_SPREAD = 0.25  # of the bound pool between phantoms, either way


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


def measure_realistic(
    program: Program,
    head: Head,
    noise: float,
    model: TissueModel,
    field_strength: float = FIELD_STRENGTH,
    seed: int = 0,
    b1_map: bool = True,
) -> ScannerEvaluation:
    """The errors of the default reconstruction, on `head` with scalp, B0 and real gradients.

    It is given B0, the gradients' response and any `b1_map`, and estimates the coils and the size
    of any bound pool, which differs between phantoms.
    """
    head, subject = head.realistic(), model
    if model.name == "brain":
        scale = 1 + POOL_SPREAD * np.random.default_rng([head.seed, 2]).uniform(-1, 1)
        subject = replace(model, pool_scale=scale * (model.pool_scale or 1))
    scan: dict[str, Any] = {"girf": typical_response(), "field_strength": field_strength}
    raw = scan_head(
        program, head, noise=noise, seed=seed, realistic=True, tissue_model=subject, **scan
    )
    assert raw.matrix is not None
    seen = head.in_view(raw.field_of_view or FIELD_OF_VIEW)
    b1, b0 = seen.b1(raw.matrix) if b1_map else "auto", seen.b0(raw.matrix)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        maps = reconstruct(raw, program, b1, b0=b0, tissue_model=model, checks=False, **scan)
    about = program.name, program.n_readouts, program.duration
    return ScannerEvaluation(*about, head, relative_errors(maps.t1, maps.t2, seen), maps=maps)
