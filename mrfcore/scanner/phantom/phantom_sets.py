"""Sets of varied phantoms, so that a design has no one scene to overfit."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array
from mrfcore.physics.tissues import PAPER_TISSUES, Tissue
from mrfcore.scanner.phantom.head import Head

TRAINING_SLICES = ("icbm90", "icbm80", "folded105", "folded65", "folded95", "folded85")
VALIDATION_SLICES = ("icbm100", "icbm70", "folded75", "icbm110")
N_TRAINING, N_VALIDATION = 12, 4
SPREAD = (0.12, 0.15, 0.05)  # in log T1, T2 and m0, either way


def training_heads(
    count: int = N_TRAINING,
    tissues: tuple[Tissue, ...] = PAPER_TISSUES,
    anatomies: Sequence[str | Array] = TRAINING_SLICES,
) -> list[Head]:
    """`count` phantoms to design on, made from `anatomies`, with values around those of
    `tissues`.
    """
    return _varied(count, tissues, anatomies, seed=1)


def validation_heads(
    count: int = N_VALIDATION,
    tissues: tuple[Tissue, ...] = PAPER_TISSUES,
    anatomies: Sequence[str | Array] = VALIDATION_SLICES,
) -> list[Head]:
    """`count` phantoms kept for judging a design, made from `anatomies`, with values around those
    of `tissues`. They share no slice, sulci or values with the training phantoms.
    """
    return _varied(count, tissues, anatomies, seed=2)


def softened(labels: Array) -> Array:
    """(n_tissues, n, n) fractions from a label map, with partial volumes at its borders."""
    masks = labels == np.arange(1, labels.max() + 1)[:, None, None]
    return ndimage.gaussian_filter(masks.astype(np.float32), (0, 0.5, 0.5))


def _varied(
    count: int, tissues: tuple[Tissue, ...], anatomies: Sequence[str | Array], seed: int
) -> list[Head]:
    """Phantom i is the same whatever the count. Two in three have the paper's kind of phase."""
    from scipy.stats import qmc  # slow to import

    # Points of a sequence of low discrepancy, which cover the cube more evenly than random ones.
    sobol = qmc.Sobol(6 + 3 * len(tissues), scramble=False)
    points = sobol.random_base2(max(count - 1, 1).bit_length())[:count]
    points = 2 * ((points + np.random.default_rng(seed).random(sobol.d)) % 1) - 1
    heads = []
    for i, (direction, size, turn, strength, centre, edge, *values) in enumerate(points.tolist()):
        factors = np.exp(np.reshape(values, (-1, 3)) * SPREAD)
        bowl = i % 3 == 2
        heads.append(
            Head(
                anatomies[i % len(anatomies)],
                seed=1000 * seed + i,
                tissues=tuple(map(_scaled, tissues, factors)),
                rotation=round(np.pi * turn, 3),
                size=round(0.97 + 0.1 * size, 3),
                b1_range=(round(1.2 + 0.03 * centre, 3), round(0.82 + 0.03 * edge, 3)),
                phase_amplitude=0.0 if bowl else round(3 * np.pi * (1 + 0.15 * strength), 3),
                phase_direction=round(np.pi / 2 * (1 + direction), 3),
                phase_bowl=round(2 + 0.5 * strength, 3) if bowl else 0.0,
            )
        )
    return heads


def _scaled(tissue: Tissue, factors: Array) -> Tissue:
    values = np.multiply((tissue.t1, tissue.t2, tissue.m0), factors)
    t1, t2, m0 = (float(f"{value:.4g}") for value in values)
    return Tissue(tissue.name, t1, min(t2, t1), m0)
