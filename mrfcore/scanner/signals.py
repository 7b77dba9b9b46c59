"""Played signals for any T1, T2 and B1, interpolated from a few Chebyshev nodes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mrfcore.chebyshev import Axis
from mrfcore.scanner.player import play
from mrfcore.scanner.program import Program
from mrfcore.values import Array


class PlayedAxis(Axis):
    """An axis that refuses a value outside its bounds, by the `name` of the quantity."""

    def __init__(self, name: str, bounds: tuple[float, float], n: int, offset: float | None):
        if not 0 <= bounds[0] <= bounds[1] < math.inf:
            raise ValueError(f"the range of {name} must be finite and rising, not {bounds}")
        super().__init__(bounds, n, offset)
        self.name = name

    def weights(self, values: ArrayLike, derivative: int = 0) -> Array:
        values, (low, high) = np.ravel(values).astype(float), self.bounds
        if not ((values >= low * (1 - 1e-6)) & (values <= high * (1 + 1e-6))).all():
            raise ValueError(f"{self.name} must be within the played range, {low:g} to {high:g}")
        return super().weights(values, derivative)


class PlayedSignals:
    """A program played at nodes that span the ranges of B1, and of T1 and T2 in seconds.

    `nodes` is complex64 (n_b1, n_t1, n_t2, n_readouts), and `b1`, `t1` and `t2` are its axes.
    `n_nodes` sets those three counts. A range of B1 with equal ends takes one node.
    """

    def __init__(
        self,
        program: Program,
        b1_range: tuple[float, float] = (1.0, 1.0),
        t1_range: tuple[float, float] = (0.002, 5.0),
        t2_range: tuple[float, float] = (0.002, 3.0),
        n_nodes: tuple[int, int, int] | None = None,
    ) -> None:
        self.program = program
        counts = n_nodes or (4 + math.ceil(7 * min(abs(b1_range[1] - b1_range[0]), 3)), 16, 16)
        self.b1 = PlayedAxis("B1", b1_range, counts[0], None)
        self.t1 = PlayedAxis("T1", t1_range, counts[1], 0.02)
        self.t2 = PlayedAxis("T2", t2_range, counts[2], 0.002)
        b1, t1, t2 = np.meshgrid(self.b1.nodes, self.t1.nodes, self.t2.nodes, indexing="ij")
        self.nodes = play(program, t1, t2, b1).astype(np.complex64).reshape(*b1.shape, -1)

    def weights(self, t1: ArrayLike, t2: ArrayLike, b1: ArrayLike = 1.0) -> Array:
        """(n_atoms, n_nodes): times `nodes.reshape(n_nodes, -1)`, it gives the atoms' signals."""
        t1, t2, b1 = np.broadcast_arrays(*map(np.ravel, (t1, t2, b1)))
        factors = self.b1.weights(b1), self.t1.weights(t1), self.t2.weights(t2)
        return np.einsum("ab,ai,aj->abij", *factors).reshape(t1.size, -1)

    def __call__(
        self, t1: ArrayLike, t2: ArrayLike, b1: ArrayLike = 1.0, nodes: Array | None = None
    ) -> Array:
        """Complex64 (n_atoms, n_readouts), for T1 and T2 in seconds. It is quickest with few B1.

        `nodes` stands in for the played ones: pass `self.nodes @ basis` to get coefficients.
        """
        t1, t2, b1 = np.broadcast_arrays(*map(np.ravel, (t1, t2, b1)))
        values = np.ascontiguousarray(self.nodes if nodes is None else nodes, np.complex64)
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
