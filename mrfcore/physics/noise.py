"""Random error: the quality factors q of the paper's Table 4, and the two noise models."""

import numpy as np

from mrfcore._support.values import Array
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.tissues import Tissue, relaxation_times

NOISE_MODELS = ("paper", "physical")


def jacobians(sequence: Sequence, tissues: tuple[Tissue, ...]) -> Array:
    """(n_tissues, 3, n_pulses): m, dm/dR1 and dm/dR2 at m0 = 1, with R = 1/T in 1/s."""
    rates, step = 1 / relaxation_times(tissues), 1e-4
    factors = 1 + step * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    times = 1 / (rates[:, None] * factors).reshape(-1, 2)
    m = simulate(sequence, *times.T).reshape(len(tissues), 5, -1)
    slopes = (m[:, 1::2] - m[:, 2::2]) / (2 * step * rates[:, :, None])
    return np.concatenate([m[:, :1], slopes], axis=1)


def quality(jacobian: Array) -> Array:
    """(n_tissues, 2): q_p = 1 / [(J^T J)^-1]_pp for R1 and R2, or 0 where it is undetermined.

    The signal's size and phase are both unknown, as they are in matching.
    """
    gram = jacobian.conj() @ jacobian.mT
    with np.errstate(all="ignore"):
        fisher = (gram[:, 1:, 1:] - gram[:, 1:, :1] * gram[:, :1, 1:] / gram[:, :1, :1]).real
        own = fisher[:, [0, 1], [0, 1]]
        q = own - fisher[:, :1, 1] ** 2 / own[:, ::-1]
        # Anything below this is rounding error, as when there are only two pulses.
        return np.where(q > 1e-12 * gram[:, [1, 2], [1, 2]].real, q, 0.0)


def random_errors(q: Array, tissues: tuple[Tissue, ...], sigma: float, model: str) -> Array:
    """(n_tissues, 2): the standard deviation of T1 and T2 in seconds.

    sigma / sqrt(q) is the standard deviation of a rate, in 1/s. The `paper` model reads that number
    as milliseconds, as the paper's cost does. The `physical` one converts it to a time, which is
    T^2 sigma / (m0 sqrt(q)).
    """
    deviation = np.divide(sigma, np.sqrt(q), out=np.full(q.shape, np.inf), where=q > 0)
    if model == "paper":
        return deviation * 1e-3
    return deviation * relaxation_times(tissues) ** 2 / np.array([[t.m0] for t in tissues])
