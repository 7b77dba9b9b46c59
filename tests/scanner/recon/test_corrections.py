"""Each correction, on ellipses whose spectra under that fault have a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from raw_files import FOV, MATRIX, Scan, errors, export, received, robust, white

from mrfcore import RawData, reconstruct
from mrfcore.scanner.raw.data import Pose

X = (np.arange(MATRIX) - MATRIX / 2) * FOV / MATRIX
POSITIONS = np.add.outer(X, 1j * X)
SLOPE = 1100 - 600j  # of B0, in Hz per metre


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return Scan.of(export(tmp_path_factory.mktemp("scan"), robust(240), n_interleaves=4))


@pytest.fixture(scope="module")
def times(scan):
    return scan.program.readouts[0].sample_times


def worst(maps, positions=None):
    return errors(maps.t1, maps.t2, positions).max()


def in_plane(maps, pose):
    """Where each voxel lies by the affine, in metres along Pulseq's x and y from the isocentre."""
    indices = np.stack([*np.indices(maps.t1.shape), 0 * maps.t1, 0 * maps.t1 + 1], axis=-1)
    lps = (indices @ maps.affine.T)[..., :3] * (-1e-3, -1e-3, 1e-3)
    return lps @ pose.read + 1j * (lps @ pose.phase)


@pytest.mark.parametrize("turn", [0.0, 0.6])
@pytest.mark.parametrize("as_file", [False, True])
def test_delays_act_along_the_physical_axes(scan, times, tmp_path, turn, as_file):
    delays = np.array([14e-6, -6e-6, 0])
    c, s = np.cos(turn), np.sin(turn)
    pose = Pose(read=(c, s, 0), phase=(-s, c, 0), slice=(0, 0, 1))
    physical = scan.k * np.exp(1j * turn)
    x, y = (np.array([np.interp(times - d, times, k) for k in physical]) for d in delays[:2])
    raw = replace(scan.raw(k=(x.real + 1j * y.imag) * np.exp(-1j * turn)), pose=pose, ideal=False)
    given = {"gradient_delay": delays}
    if as_file:
        f = np.linspace(-1e5, 1e5, 2001)
        np.savez(tmp_path / "g.npz", frequency_hz=f, girf=np.exp(-2j * np.pi * np.outer(f, delays)))
        given = {"girf": tmp_path / "g.npz"}
    maps = reconstruct(raw, scan.program, 0.9, **given)
    assert worst(maps) < 0.012
    found = maps.record["Corrections"]["GradientDelayMicroseconds"]
    assert (found["x"], found["y"]) == pytest.approx((14, -6), abs=0.05)
    with pytest.warns(UserWarning):
        assert worst(reconstruct(raw, scan.program, 0.9, checks=False)) > 2 * worst(maps)


@pytest.fixture(scope="module")
def off_resonant(scan, times):
    """A linear field adds to k, and a constant one turns every sample."""
    rng, clean = np.random.default_rng(0), received(scan.k + SLOPE * times, scan.signals)
    readouts = clean * np.exp(-2j * np.pi * 90 * times) + 0.1 * white(rng, clean.shape)
    b0 = 90 + (POSITIONS * np.conj(SLOPE)).real
    return RawData(readouts, 0.1 * white(rng, (4, 1024)), ideal=True), b0


@pytest.mark.parametrize(("method", "most"), [("regularised", 0.015), ("plain", 0.03)])
def test_b0_is_corrected_with_either_sign(scan, off_resonant, method, most):
    raw, b0 = off_resonant
    maps = reconstruct(raw, scan.program, 0.9, b0=b0, method=method)
    assert worst(maps) < most
    other = reconstruct(raw, scan.program, 0.9, b0=-b0, b0_sign=1, method=method)
    np.testing.assert_allclose(other.t2, maps.t2)


def test_a_b0_map_of_the_wrong_sign_or_unit(scan, off_resonant):
    raw, b0 = off_resonant
    for factor, cause in ((-1, "change --b0-sign"), (1 / 127.7, "in ppm")):
        with pytest.warns(UserWarning) as caught:
            reconstruct(raw, scan.program, 0.9, b0=factor * b0)
        assert cause in str(caught[0].message)
    with pytest.raises(ValueError, match="rad/s"):
        reconstruct(raw, scan.program, 0.9, b0=2 * np.pi * b0)


@pytest.mark.parametrize("applied", [True, False])
def test_an_off_centre_field_of_view_lies_where_it_was_scanned(scan, applied):
    pose, offset = Pose(position=(0.01, -0.02, 0)), 0.02 - 0.01j
    readouts, noise = scan.samples()
    readouts *= np.exp(2j * np.pi * applied * (scan.k * np.conj(offset)).real)[:, None]
    raw = RawData(readouts, noise, pose=pose, ideal=True)
    maps = reconstruct(raw, scan.program, 0.9, apply_fov_shift=not applied)
    np.testing.assert_allclose(in_plane(maps, pose), POSITIONS + offset, atol=1e-6)
    assert worst(maps, POSITIONS + offset) < 0.015


def test_mirror_swaps_left_and_right(scan):
    raw = scan.raw(k=scan.k.conj())  # Pulseq's y points to the right
    wrong, right = (reconstruct(raw, scan.program, 0.9, mirror=flag) for flag in (False, True))
    assert worst(right) < 0.012 and worst(wrong) > 0.3


def test_the_nominal_trajectory_is_warned_of_unless_the_data_is_ideal(scan):
    with pytest.warns(UserWarning, match="uncalibrated.*export --calibration"):
        reconstruct(replace(scan.raw(), ideal=False), scan.program, 0.9)
