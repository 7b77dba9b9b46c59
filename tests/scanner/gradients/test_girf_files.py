"""Files of a gradient impulse response, each of which holds the same known delays."""

import numpy as np
import pytest
from scipy.io import savemat

from mrfcore import read_girf

DELAYS = np.array([4e-6, 5.5e-6, 8e-6])
F = (np.arange(4000) - 2000) * 50.0
GIRF = np.exp(-2j * np.pi * np.outer(F, DELAYS))


def assert_has_the_delays(path):
    f = np.array([300.0, 2000.0, 9000.0])
    expected = np.exp(-2j * np.pi * np.outer(f, DELAYS))
    np.testing.assert_allclose(read_girf(path)(f), expected, atol=1e-3)


@pytest.mark.parametrize("rows", [slice(None), slice(2000, None), np.fft.ifftshift(range(4000))])
@pytest.mark.parametrize("transposed", [False, True])
def test_one_file_with_either_or_both_signs_of_frequency(tmp_path, rows, transposed):
    variables = {"frequency_hz": F[rows], "girf": GIRF[rows].T if transposed else GIRF[rows]}
    np.savez(tmp_path / "g.npz", **variables)
    savemat(tmp_path / "g.mat", variables)
    assert_has_the_delays(tmp_path / "g.npz")
    assert_has_the_delays(tmp_path / "g.mat")


def test_the_three_files_of_girfreco(tmp_path):
    paths = [tmp_path / f"GIRF_{axis}.mat" for axis in "XYZ"]
    for path, column in zip(paths, GIRF.T, strict=True):
        savemat(path, {"GIRF_FT": np.c_[1.01 * column, 0.99 * column], "dwellTimeSig": 5.0})
    for given in (tmp_path, paths[1], ",".join(map(str, paths))):
        assert_has_the_delays(given)
    paths[2].unlink()
    with pytest.raises(ValueError, match="a file for each axis"):
        read_girf(paths[0])


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"f": F, "girf": GIRF}, "needs frequency_hz"),
        ({"frequency_hz": F, "girf": GIRF[:, :2]}, r"girf \(n, 3\)"),
        ({"frequency_hz": F / 1e3, "girf": GIRF}, "not kHz"),
        ({"frequency_hz": F, "girf": GIRF / 2}, "about 1 is expected"),
        ({"frequency_hz": F, "girf": GIRF * np.nan}, "missing"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, variables, cause):
    np.savez(tmp_path / "g.npz", **variables)
    with pytest.raises(ValueError, match=cause):
        read_girf(tmp_path / "g.npz")


def test_a_cut_file_is_refused(tmp_path, rng):
    savemat(tmp_path / "g.mat", {"frequency_hz": F, "girf": GIRF})
    whole = (tmp_path / "g.mat").read_bytes()
    for length in rng.integers(len(whole) - 8, size=8):
        (tmp_path / "cut.mat").write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cut.mat"):
            read_girf(tmp_path / "cut.mat")
