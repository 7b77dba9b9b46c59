"""Bloch-simulated signals for any T1, T2 and B1, interpolated from a few Chebyshev nodes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.chebyshev import Axis
from mrfcore._support.values import Array
from mrfcore.scanner.bloch.fast import simulate_fast
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.pulseq.program import Program


class BoundedAxis(Axis):
    """An axis that refuses a value outside its bounds, by the `name` of the quantity."""

    def __init__(self, name: str, bounds: tuple[float, float], n: int, offset: float | None):
        if not 0 <= bounds[0] <= bounds[1] < math.inf:
            raise ValueError(f"the range of {name} must be finite and rising, not {bounds}")
        super().__init__(bounds, n, offset)
        self.name = name

    def weights(self, values: ArrayLike, derivative: int = 0) -> Array:
        values, (low, high) = np.ravel(values).astype(float), self.bounds
        if not ((values >= low * (1 - 1e-6)) & (values <= high * (1 + 1e-6))).all():
            raise ValueError(f"{self.name} must be within the simulated range, {low:g} to {high:g}")
        return super().weights(values, derivative)


class InterpolatedSignals:
    """A program simulated at nodes that span the ranges of B1, and of T1 and T2 in seconds.

    `nodes` is complex64 (n_b1, n_t1, n_t2, n_readouts), and `b1`, `t1` and `t2` are its axes.
    `n_nodes` sets those three counts. A range of B1 with equal ends takes one node. The
    `tissue_model` supplies every other parameter, so a call reads only the observed T1, T2 and B1.
    """

    def __init__(
        self,
        program: Program,
        b1_range: tuple[float, float] = (1.0, 1.0),
        t1_range: tuple[float, float] = (0.002, 5.0),
        t2_range: tuple[float, float] = (0.002, 3.0),
        n_nodes: tuple[int, int, int] | None = None,
        tissue_model: TissueModel | str = "single",
    ) -> None:
        counts = n_nodes or (4 + math.ceil(7 * min(abs(b1_range[1] - b1_range[0]), 3)), 16, 16)
        self.b1 = BoundedAxis("B1", b1_range, counts[0], None)
        self.t1 = BoundedAxis("T1", t1_range, counts[1], 0.02)
        self.t2 = BoundedAxis("T2", t2_range, counts[2], 0.002)
        b1, t1, t2 = np.meshgrid(self.b1.nodes, self.t1.nodes, self.t2.nodes, indexing="ij")
        signals = simulate_fast(program, TissueModel.of(tissue_model).parameters(t1, t2, b1))
        self.nodes = signals.astype(np.complex64).reshape(*b1.shape, -1)

    def __call__(self, tissues: TissueParameters) -> Array:
        """Complex64 (n_atoms, n_readouts). It is quickest where neighbours share their B1."""
        t1, t2, b1, values = tissues.t1, tissues.t2, tissues.b1, self.nodes
        parts = values.view(np.float32).reshape(len(values), -1, 2 * values.shape[-1])
        out = np.zeros((t1.size, parts.shape[-1]), np.float32)
        for start in range(0, t1.size, 4096):
            some = slice(start, start + 4096)
            plane = self.t1.weights(t1[some])[:, :, None] * self.t2.weights(t2[some])[:, None]
            plane = plane.reshape(len(plane), -1).astype(np.float32)
            across = self.b1.weights(b1[some]).astype(np.float32)
            if np.ptp(b1[some]) == 0:
                out[some] = plane @ np.tensordot(across[0], parts, 1)
            else:
                for weight, part in zip(across.T, parts, strict=True):
                    out[some] += weight[:, None] * (plane @ part)
        return out.view(np.complex64)
