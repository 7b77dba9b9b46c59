"""The error that aliasing adds after gridding.

A voxel's series is y(s) = sum_u U[u, interleaf(s)] m_u(s) over sources u, as in the paper, except
that a source is a tissue at one node of B1, and U passes through the coils. To first order,
matching turns y into the error sum_s w(s) y(s). That is linear in U, so its mean square over the
voxels is a quadratic form in the folded products F[u, j] = sum_{s on interleaf j} w(s) m_u(s).

Rotating the phantom by one interleaf only renumbers the interleaves. The mean over all those
rotations splits the form into one small matrix for each harmonic of the interleaf's number, and
leaves no direction to overfit.
"""

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval
from scipy import fft

from mrfcore._support.nufft import Nufft
from mrfcore._support.threads import parallel_map
from mrfcore._support.values import Array
from mrfcore.physics.spiral import Trajectory
from mrfcore.scanner.design.voxels import N_SAMPLED, Voxels


def aliasing_moments(voxels: Voxels, trajectory: Trajectory) -> Array:
    """Complex64 (n_scored, n_harmonics, n_terms, n_terms): the matrices of the quadratic form.

    A term is a node of B1 for w, then a source's tissue and node of B1.
    """
    head, matrix, n_interleaves = voxels.head, voxels.matrix, trajectory.n_interleaves
    coils, phase = head.coils(matrix), np.exp(1j * head.phase(matrix))
    levels = np.moveaxis(voxels.axis.weights(voxels.b1)[..., 0, :], -1, 0)
    tissues = voxels.m0[:, None, None] * voxels.fractions
    sources = (tissues[:, None] * levels * phase).reshape(-1, 1, matrix, matrix)
    k = (2 * np.pi / matrix * trajectory.k).astype(np.complex64)
    images = (sources.astype(np.complex64) * coils.astype(np.complex64)).reshape(-1, matrix, matrix)
    nufft = Nufft(trajectory.k / matrix, (matrix, matrix))
    data = np.array([nufft.forward(image) for image in images])
    data *= (n_interleaves * trajectory.area / matrix**2).astype(np.float32)

    chosen = voxels.sample(N_SAMPLED)
    rows, columns = np.divmod(chosen.ravel(), matrix)
    x = (np.arange(matrix, dtype=np.float32) - matrix // 2)[:, None]
    combine = (coils * phase).reshape(len(coils), -1)[:, chosen.ravel()].T.conj()
    responses = np.empty((chosen.size, len(sources), n_interleaves))
    for j, interleaf in enumerate(k):
        waves = _wave(x * interleaf.real)[rows] * _wave(x * interleaf.imag)[columns]
        by_coil = (waves @ data[:, j].T).reshape(chosen.size, len(sources), -1)
        responses[:, :, j] = np.einsum("vuc,vc->vu", by_coil, combine).real

    own = levels.reshape(len(levels), -1).T[chosen]
    responses = responses.reshape(*chosen.shape, len(tissues), len(levels), n_interleaves)
    for row, i in enumerate(voxels.scored):
        responses[row] /= voxels.m0[i]
        responses[row, :, i] -= own[row, :, :, None]  # the voxel's true signal causes no error
    terms = np.einsum("svb,svtch->shbtcv", own, fft.rfft(responses) / n_interleaves)
    terms = terms.reshape(len(own), n_interleaves // 2 + 1, -1, N_SAMPLED).astype(np.complex64)
    return terms @ terms.conj().mT / np.float32(N_SAMPLED)


def _wave(angles: Array) -> Array:
    out = np.empty(angles.shape, np.complex64)
    out.real, out.imag = np.cos(angles), np.sin(angles)
    return out


class Aliasing:
    """`moments` is `aliasing_moments` for each phantom, on a trajectory of `n_interleaves`."""

    def __init__(self, moments: Array, n_interleaves: int) -> None:
        self._n_interleaves = n_interleaves
        harmonics = np.arange(n_interleaves // 2 + 1)
        twice = np.where(2 * harmonics % n_interleaves, 2, 1).astype(
            np.float32
        )  # for their negatives
        self._moments = moments * twice[:, None, None]
        self._waves = np.exp(
            -2j * np.pi * np.outer(harmonics, np.arange(n_interleaves)) / n_interleaves
        )

    def variance(self, estimators: Array, sources: Array) -> Array:
        """(n_heads, n_scored, n_parameters): the mean square error over voxels and rotations.

        `estimators` is (n_heads, n_scored, n_b1, n_parameters, n_interleaves, depth), and `sources`
        (n_heads, n_sources, n_interleaves, depth), with the pulses of each interleaf along the last
        axis.
        """
        heads, scored, levels, parameters = estimators.shape[:4]
        by_interleaf = anp.reshape(estimators, (heads, -1, *estimators.shape[4:]))
        folded = anp.matmul(anp.swapaxes(by_interleaf, 1, 2), anp.transpose(sources, (0, 2, 3, 1)))
        folded = anp.reshape(folded, (heads, self._n_interleaves, scored, levels, parameters, -1))
        folded = anp.transpose(folded, (0, 2, 1, 3, 5, 4))
        folded = anp.reshape(folded, (heads, scored, self._n_interleaves, -1, parameters))
        return _form(folded, self._times(getval(folded)))

    def _times(self, folded: Array) -> Array:
        """G times `folded` (n_heads, n_scored, n_interleaves, n_terms, n_parameters)."""
        waves = self._waves.astype(np.complex64)
        harmonics = waves @ folded.reshape(*folded.shape[:3], -1).astype(np.complex64)
        pushed = self._moments @ harmonics.reshape(*harmonics.shape[:3], *folded.shape[3:])
        return (waves.conj().T @ pushed.reshape(harmonics.shape)).real.reshape(folded.shape)

    def couplings(self, estimators: Array, sources: Array, stakes: Array) -> Array:
        """(n_pulses, n_pulses, n_interleaves): entry [s, t, d] is what pulses s and t add to the
        sum of `stakes` times `variance` when the interleaf of s is d after that of t.

        Here the last axis of `estimators` and `sources` is the pulses, in order.
        """
        scaled = estimators * np.sqrt(stakes)[:, :, None, :, None]
        terms = np.einsum("hsbpn,hun->hsbupn", scaled, sources).astype(np.float32)
        n = terms.shape[-1]
        terms = terms.reshape(*stakes.shape[:2], -1, stakes.shape[2] * n)
        out = np.empty((n, n, self._n_interleaves), np.float32)

        def fill(d: int) -> None:
            waves = self._waves[:, d].conj().astype(np.complex64)
            pushed = np.ascontiguousarray(np.tensordot(waves, self._moments, (0, 2)).real) @ terms
            out[:, :, d] = terms.reshape(-1, n).T @ pushed.reshape(-1, n)
            out[:, :, -d] = out[:, :, d].T

        parallel_map(fill, range(self._n_interleaves // 2 + 1))
        return out


@primitive
def _form(folded: Array, pushed: Array) -> Array:
    """f . G f, given G f as `pushed`. Its gradient is 2 G f, because G is symmetric."""
    return np.einsum("hsjup,hsjup->hsp", folded, pushed)


defvjp(_form, lambda _, f, pushed: lambda up: 2 * up[:, :, None, None] * pushed)
