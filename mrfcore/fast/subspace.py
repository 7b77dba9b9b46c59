"""A sequence's dictionary in a few dimensions, chosen separately for each tissue's voxels."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from mrfcore.fast.epg import PhaseGraph
from mrfcore.fast.nodes import Nodes
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.tissues import Tissue
from mrfcore.values import Array

SKETCH = 32  # dimensions that the tissues share, before each picks its own
OWN_WEIGHT = 100  # of the tissue's own signal among the samples, to make it the first basis vector
FOCUS = 12  # a sample counts as this power of its correlation with the tissue's signal


@dataclass(frozen=True)
class Subspace:
    """Node signals, approximately, as `basis @ coefficients.T`."""

    basis: Array  # (n_rows, rank), orthonormal
    coefficients: Array  # (n_nodes, rank)
    sample_weights: Array  # (n_samples, n_nodes): the sample of atoms that chose the basis
    sample_scale: Array  # (n_samples,): their importance over their length


def simulate_nodes(sequence: Sequence, nodes: Nodes) -> tuple[Array, PhaseGraph | None]:
    """Real (n_rows, n_nodes) signals, and the graph behind them where the RF phase is 0.

    There is one row a pulse, or with RF phase two: all real parts, then all imaginary parts. The
    shortest TE is taken off every TE, which scales each atom and so cannot change a match.
    """
    t1, t2, advance = nodes.t1.nodes, nodes.t2.nodes, sequence.te.min()
    if not sequence.rf_phase.any():
        graph = PhaseGraph(sequence, t1, t2, advance)
        return graph.signals.reshape(len(sequence), -1), graph
    early = replace(sequence, te=sequence.te - advance)
    signals = simulate(early, *np.meshgrid(t1, t2)).T
    return np.concatenate([signals.real, signals.imag], dtype=np.float32), None


class Compressor:
    """Finds the principal components of the atoms that each tissue's voxels might match."""

    def __init__(self, nodes: Nodes, tissues: tuple[Tissue, ...]) -> None:
        self._atoms = np.array([nodes.weights(*_sample_atoms(nodes, t)) for t in tissues], "f4")
        # A fixed, noise-like mix of all samples. Its signals span their leading components.
        mixed = np.concatenate(self._atoms)
        phases = np.outer(np.arange(1, len(mixed) + 1) ** 2, np.sqrt(np.arange(SKETCH) + 0.5))
        self._sketch = (mixed.T @ np.cos(phases)).astype(np.float32)

    def __call__(self, signals: Array, rank: int) -> list[Subspace]:
        """One subspace a tissue. `rank` is a multiple of 4, and at most SKETCH."""
        factored, reflectors, _, _ = lapack.sgeqrf(signals @ self._sketch)
        wide, _, _ = lapack.sorgqr(factored[:, : reflectors.size], reflectors)
        coefficients = signals.T @ wide
        samples = (self._atoms @ coefficients).astype(np.float64)
        lengths = np.sqrt(np.einsum("tak,tak->ta", samples, samples) + 1e-40)
        cosines = np.einsum("tak,tk->ta", samples, samples[:, 0]) / (lengths * lengths[:, :1])
        scales = (cosines**FOCUS + 0.01) / lengths
        scales[:, 0] *= OWN_WEIGHT
        samples *= scales[:, :, None]
        directions = np.linalg.eigh(samples.mT @ samples)[1][:, :, ::-1][:, :, :rank]
        rotations = np.zeros((len(samples), wide.shape[1], rank), np.float32)
        rotations[:, :, : directions.shape[2]] = directions
        parts = wide @ rotations, coefficients @ rotations, self._atoms, scales
        return [Subspace(*fields) for fields in zip(*parts, strict=True)]


def _sample_atoms(nodes: Nodes, tissue: Tissue) -> Array:
    """Rows of T1 and T2: the tissue, a patch around it, and a thin grid over everything."""
    (low1, high1), (low2, high2) = nodes.t1.nodes[[0, -1]], nodes.t2.nodes[[0, -1]]
    rows = [(tissue.t1, tissue.t2)]
    rows += [
        (np.clip(tissue.t1 * a, low1, high1), np.clip(tissue.t2 * b, low2, high2))
        for a in (0.7, 0.85, 1, 1.2, 1.4)
        for b in (0.35, 0.7, 1, 1.4, 2.5)
    ]
    far = [(a, b) for a in nodes.t1.nodes[1:] for b in nodes.t2.nodes[::2] if b <= 1.5 * a]
    return np.array(rows + far).T
