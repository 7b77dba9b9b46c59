"""A sequence's dictionary in a few dimensions, chosen separately for each tissue's voxels.

Equation: a voxel's match is the atom d with the largest |<d, y>| / |d|, for its series y.

Idea: the atoms lie close to a subspace with an orthonormal basis B, so d = B c, <d, y> is
<c, B^T y> and |d| is |c|. First 32 dimensions that hold every atom are found, and within them the
24 principal components of the atoms that each tissue's voxels might match.

Reference implementation: `physics.matching.unit_atoms`, which keeps one dimension a pulse.
"""

import numpy as np

from mrfcore._support.compiled import compiled
from mrfcore._support.threads import parallel_map
from mrfcore._support.values import Array
from mrfcore.fast.nodes import Nodes
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.tissues import Tissue

SHARED_RANK = 32
RANK = 24  # a multiple of 4. At 20, the errors of the cost are half as large again
OWN_WEIGHT = 100  # of the tissue's own signal among the samples, to make it the first basis vector
# An atom's error matters relative to its angle from the tissue's signal, which some designs
# make very small. So a sample counts as 1 / (1 + s / FOCUS) + FLOOR, for that angle's sin^2 s.
FOCUS, FLOOR = 0.002, 0.005
POWER_STEPS = 3
PART = 512  # rows of signals in one item of work


class Compressor:
    """Finds the bases. `others` (n, n_nodes) are further mixes of nodes to apply to the signals."""

    def __init__(self, nodes: Nodes, tissues: tuple[Tissue, ...], others: Array) -> None:
        self._samples = np.array([nodes.weights(*_sample_atoms(nodes, t)) for t in tissues], "f4")
        # Signals vary with T1 and T2 in much the same ways in any sequence. So the mixes of nodes
        # that give the principal components of one sequence nearly span those of all others.
        lobes = Sequence(0.1 + 0.9 * np.sin(np.linspace(0, 3 * np.pi, 400)) ** 2, 0.012)
        signals = nodes.simulate(lobes)[0].astype(np.float64)
        factors = np.array([_importance(atoms) for atoms in self._samples @ signals.T])
        factors[:, 0] /= OWN_WEIGHT
        weighted = np.concatenate(self._samples * factors[:, :, None])
        atoms = weighted @ signals.T
        components = np.linalg.eigh(atoms.T @ atoms)[1][:, ::-1][:, :SHARED_RANK]
        mixes = (atoms @ components).T @ weighted
        mixes /= np.linalg.norm(mixes, axis=1, keepdims=True)
        self._mixes = np.ascontiguousarray(np.concatenate([mixes, others]).T, np.float32)

    def shared(self, signals: Array) -> tuple[Array, Array, Array]:
        """The basis (n_rows, SHARED_RANK) of the nodes' (n_rows, n_nodes) `signals`, their
        coefficients (SHARED_RANK, n_nodes), and on the way `signals @ others.T`.

        With too few rows, the spare basis vectors are zero.
        """
        mixed = np.empty((len(signals), self._mixes.shape[1]), np.float32)
        parts = np.empty((-(-len(signals) // PART), SHARED_RANK, signals.shape[1]), np.float32)

        def compress(i: int) -> None:
            rows = slice(i * PART, (i + 1) * PART)
            _compress(signals[rows], self._mixes, mixed[rows], parts[i])

        parallel_map(compress, range(len(parts)))
        basis, coefficients = _join(parts, self._mixes, mixed)
        return basis, coefficients, mixed[:, SHARED_RANK:]

    def narrow(self, coefficients: Array, folded: Array, tissue: int) -> tuple[Array, Array, Array]:
        """The (SHARED_RANK, RANK) rotation from the shared basis to one tissue's, and in that basis
        the nodes' `coefficients`, now (n_nodes, RANK), and the (n, SHARED_RANK) `folded`.
        """
        return _narrow(self._samples[tissue], coefficients, folded)

    def mixes(self, coefficients: Array, tissue: int) -> Array:
        """(n_nodes, RANK): the mix of nodes whose signal is each of a tissue's basis vectors.

        It is the regression of the samples on their coefficients, given those of the nodes.
        """
        samples = (self._samples[tissue] @ coefficients).astype(np.float64)
        factors = _importance(samples)[:, None]
        samples *= factors
        gram = samples.T @ samples
        gram += (1e-14 * gram[0, 0] + 1e-60) * np.eye(len(gram))
        return self._samples[tissue].T @ (factors * samples @ np.linalg.inv(gram))


@compiled(fastmath=True)
def _importance(samples: Array) -> Array:
    """(n_samples,): the factor on each row of `samples`. The first is the tissue's own signal."""
    factors, own_length = np.empty(len(samples)), 0.0
    for i in range(len(samples)):
        length = np.sqrt(_dot(samples[i], samples[i]) + 1e-40)
        own_length = own_length or length
        cosine = _dot(samples[i], samples[0]) / (length * own_length)
        factors[i] = (FOCUS / (FOCUS + 1 - cosine * cosine) + FLOOR) / length
    factors[0] *= OWN_WEIGHT
    return factors


@compiled
def _narrow(samples: Array, coefficients: Array, folded: Array) -> tuple[Array, Array, Array]:
    rotation = _principal_components(samples @ coefficients.T)
    return rotation, coefficients.T @ rotation, folded @ rotation


@compiled(fastmath=True)
def _principal_components(samples: Array) -> Array:
    """By a few power steps each: the span matters, and not each exact direction."""
    factors = _importance(samples)
    columns = np.empty((SHARED_RANK, len(samples)))
    for i in range(len(samples)):
        for k in range(SHARED_RANK):
            columns[k, i] = factors[i] * samples[i, k]
    gram = columns @ columns.T
    vectors, product = np.zeros((RANK, SHARED_RANK)), np.empty(SHARED_RANK)
    for i in range(RANK):
        for k in range(SHARED_RANK):
            vectors[i, k] = (k == i) + 0.1
        for _ in range(POWER_STEPS):
            _add_to_basis(vectors, i)
            np.dot(gram, vectors[i], product)
            for k in range(SHARED_RANK):
                vectors[i, k] = product[k]
        _add_to_basis(vectors, i)
    out = np.empty((SHARED_RANK, RANK), np.float32)
    for i in range(RANK):
        for k in range(SHARED_RANK):
            out[k, i] = vectors[i, k]
    return out


@compiled
def _compress(rows: Array, mixes: Array, mixed: Array, coefficients: Array) -> None:
    """Fill `mixed` with `rows @ mixes`, the leading columns made a basis, and `coefficients`."""
    np.dot(rows, mixes, mixed)
    vectors = np.empty((SHARED_RANK, len(rows)), np.float32)
    for i in range(SHARED_RANK):
        for row in range(len(rows)):
            vectors[i, row] = mixed[row, i]
        _add_to_basis(vectors, i)
        for row in range(len(rows)):
            mixed[row, i] = vectors[i, row]
    np.dot(vectors, rows, coefficients)


@compiled
def _join(parts: Array, mixes: Array, mixed: Array) -> tuple[Array, Array]:
    """One basis and its coefficients, by compressing the coefficients of all the parts."""
    rows = parts.reshape(-1, parts.shape[2])
    turns, joint = np.empty((len(rows), mixes.shape[1]), np.float32), np.empty_like(parts[0])
    _compress(rows, mixes, turns, joint)
    basis = np.empty((len(mixed), SHARED_RANK), np.float32)
    turn = np.zeros((mixes.shape[1], SHARED_RANK), np.float32)
    for i in range(len(parts)):
        for j in range(SHARED_RANK):
            for k in range(SHARED_RANK):
                turn[j, k] = turns[i * SHARED_RANK + j, k]
        np.dot(mixed[i * PART : (i + 1) * PART], turn, basis[i * PART : (i + 1) * PART])
    return basis, joint


@compiled(fastmath=True, _nrt=False, error_model="numpy")
def _add_to_basis(vectors: Array, i: int) -> None:
    """Make row i orthonormal to those above it by Gram-Schmidt, or zero if it is in their span."""
    row = vectors[i]
    before = _dot(row, row)
    for _ in range(2):  # a pass that removes most of the row leaves rounding errors for another
        for j in range(i):
            overlap = _dot(row, vectors[j])
            for k in range(len(row)):
                row[k] -= overlap * vectors[j, k]
        after = _dot(row, row)
        if after > 0.25 * before + 1e-36:
            scale = row.dtype.type(after**-0.5)
            for k in range(len(row)):
                row[k] *= scale
            return
        before = after
    for k in range(len(row)):
        row[k] = 0


@compiled(fastmath=True, _nrt=False, forceinline=True)
def _dot(a: Array, b: Array) -> float:
    total = a.dtype.type(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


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
