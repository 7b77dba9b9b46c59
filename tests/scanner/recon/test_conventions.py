"""Directions, signs and couplings that a symmetric or well-behaved example would hide."""

from dataclasses import replace

import numpy as np
import pytest
from raw_files import ELLIPSES, FOV, MATRIX, Scan, errors, export, robust

from mrfcore.scanner.bloch.fast import play
from mrfcore.scanner.recon.pipeline import reconstruct

X = (np.arange(MATRIX) - MATRIX / 2) * FOV / MATRIX
POSITIONS = np.add.outer(X, 1j * X)


def within(ellipse):
    away, (a, b) = POSITIONS - ellipse[0], ellipse[1]
    return np.hypot(away.real / a, away.imag / b) < 1


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return Scan.of(export(tmp_path_factory.mktemp("scan"), robust(240)))


@pytest.mark.parametrize("method", ["gridding", "subspace"])
@pytest.mark.parametrize("known", [True, False])
def test_coils_combine_to_the_true_m0(scan, method, known):
    """Estimated sensitivities have unit length, so they leave the coils' profile in m0."""

    def wave(k):
        return np.exp(2j * np.pi * (np.conj(k) * POSITIONS).real)

    # The sensitivities that `received` stands for.
    coils = np.array([(1 + 0.8j * wave(2 * 1j**c)) * wave(-1.5 + 2j) for c in range(4)]) / 6.56**0.5
    maps = reconstruct(scan.raw(), scan.program, 0.9, method=method, coils=coils if known else None)
    m0 = maps.m0 if known else maps.m0 / np.linalg.norm(coils, axis=0)
    found = [np.median(m0[within(ellipse)]) for ellipse in ELLIPSES]
    np.testing.assert_allclose(found, [ellipse[4] for ellipse in ELLIPSES], rtol=0.05)


def test_each_voxel_is_matched_at_its_own_b1(scan):
    values, field = [0.9, 0.75, 1.15], np.full(POSITIONS.shape, 0.9)
    for ellipse, b1 in zip(ELLIPSES, values, strict=True):
        field[within(ellipse)] = b1
    t1, t2 = np.array([ellipse[2:4] for ellipse in ELLIPSES]).T
    uneven = replace(scan, signals=play(scan.program, t1, t2, values))
    maps = reconstruct(uneven.raw(), scan.program, field)
    assert errors(maps.t1, maps.t2).max() < 0.015
    np.testing.assert_allclose(maps.b1[maps.m0 > 0], field[maps.m0 > 0])
