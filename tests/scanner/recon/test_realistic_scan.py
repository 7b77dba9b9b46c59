"""A scan with scalp, B0, imperfect gradients and a bound pool, against the phantom's own values."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT

import mrfcore
from mrfcore import Head, TissueModel, reconstruct
from mrfcore.scanner.gradients.response import GradientResponse
from mrfcore.scanner.phantom.head import PURE, relative_errors

MATRIX = 96
HEAD = Head(rotation=0.3).realistic()
GIRF = GradientResponse(delay=np.array([7e-6, 3e-6, 5e-6]))


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    sequence = mrfcore.read_sequence(ROOT / "data/sequences/scanner.csv")
    path = tmp_path_factory.mktemp("scan") / "c.seq"
    mrfcore.write_pulseq(
        replace(sequence, interleaf=sequence.interleaf % 12),
        path,
        scanner=mrfcore.Scanner(calibration=True),
        trajectory=mrfcore.spiral(MATRIX, 12),
    )
    return mrfcore.read_program(path)


def error(maps):
    return relative_errors(maps.t1, maps.t2, HEAD).mean()


def test_the_calibration_finds_the_fields_and_the_delays(program):
    raw = mrfcore.scan_head(program, HEAD, n_coils=4, realistic=True, girf=GIRF)
    assert program.calibration.duration <= 3
    own = reconstruct(raw, program, "auto")
    given = reconstruct(raw, program, HEAD.b1(MATRIX), b0=HEAD.b0(MATRIX), girf=GIRF)
    assert error(own) < 1.25 * error(given)
    record, brain = own.record["Corrections"], HEAD.fractions(MATRIX).sum(axis=0) > PURE
    delays = record["GradientDelayMicroseconds"]
    assert (delays["x"], delays["y"]) == pytest.approx((7, 3), abs=0.5)
    assert np.abs(own.b0 - HEAD.b0(MATRIX))[brain].mean() < 6  # a fortieth of a turn in a readout
    assert np.abs(own.b1 - HEAD.b1(MATRIX))[brain].mean() < 0.015
    assert record["FatFrequencyHz"] == pytest.approx(-3.4 * 42.577 * 3, abs=1)
    with pytest.warns(UserWarning) as caught:
        bare = reconstruct(replace(raw, calibration=None), program, HEAD.b1(MATRIX))
    assert error(bare) > 2 * error(given) and "uncalibrated" in str(caught[-1].message)


@pytest.mark.parametrize("scale", [0.55, 1.4])
def test_the_bound_pool_is_fitted(program, scale):
    head, model = Head(), TissueModel("brain", pool_scale=scale)
    raw = mrfcore.scan_head(program, head, n_coils=2, tissue_model=model)
    maps = reconstruct(
        replace(raw, calibration=None), program, head.b1(MATRIX), tissue_model="brain"
    )
    for pure, tissue in zip(head.fractions(MATRIX)[:2] >= PURE, head.tissues, strict=False):
        assert np.median(maps.t1[pure]) == pytest.approx(tissue.t1, rel=0.04)
        assert np.median(maps.t2[pure]) == pytest.approx(tissue.t2, rel=0.06)
        assert np.median(maps.bound_pool[pure]) == pytest.approx(
            model.bound_ratio(tissue.t1), abs=0.025
        )
