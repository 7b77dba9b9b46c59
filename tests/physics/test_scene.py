import numpy as np
import pytest

from mrfcore import Cost, Dictionary, Scene, Trajectory, Weights, spiral, standard_sequence
from mrfcore.physics import direct
from mrfcore.physics.nufft import Readout
from mrfcore.physics.scene import compute_responses
from mrfcore.workbook.analysis import shortcut_series


def fully_sampled(image, n_interleaves=8):
    trajectory = spiral(len(image), n_interleaves)
    readouts = [Readout(trajectory, j, len(image)) for j in range(n_interleaves)]
    return np.mean([readout.reconstruct(readout.sample(image)) for readout in readouts], axis=0)


def test_responses_match_the_exact_dft(small):
    x0, x1 = np.divmod(small.voxels, 48) - np.array([[24], [24]])
    k, area = small.trajectory.k[3], small.trajectory.area[3]
    forward = np.exp(-2j * np.pi * (np.outer(k.real, x0) + np.outer(k.imag, x1)) / 48)
    phase = 3 * np.pi * ((x0 * np.cos(np.pi / 6) + x1 * np.sin(np.pi / 6)) / 24) ** 2
    grey = 0.86 * np.exp(1j * phase) * (small.labels.flat[small.voxels] == 2)
    expected = forward.conj().T @ (8 * area * (forward @ grey)) / 48**2
    np.testing.assert_allclose(compute_responses(small)[:, 1, 3], expected, atol=1e-3)


def test_an_off_centre_point_reconstructs_in_place():
    image = np.zeros((32, 32))
    image[20, 9] = 1
    assert np.unravel_index(abs(fully_sampled(image)).argmax(), image.shape) == (20, 9)


@pytest.mark.parametrize("matrix", [32, 64])
def test_a_unit_disc_reconstructs_to_one(matrix):
    radius = np.hypot(*(np.indices((matrix, matrix)) - matrix / 2)) / matrix
    assert fully_sampled(radius < 0.25)[radius < 0.15].mean() == pytest.approx(1, abs=0.02)


def test_the_spiral_has_the_stated_density():
    interleaf = spiral().k[0]
    r = abs(interleaf) / 128
    needed = -2 * np.pi * 128 / np.gradient(np.unwrap(np.angle(interleaf)), r)
    np.testing.assert_allclose(needed, np.interp(r, [0.35, 0.7], [24, 48]), rtol=2e-3)


def test_default_sizes():
    assert Scene().counts.tolist() == [6486, 6702, 1802]
    assert len(Dictionary()) == len(Dictionary().atoms) == 15_015


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Scene(matrix=63), "must be even"),
        (lambda: Scene(matrix=4096), "limit is 1,024"),
        (lambda: Scene("icbm91"), "unknown brain slice"),
        (lambda: Scene(matrix=64, trajectory=spiral(128)), "beyond the 32"),
        (lambda: Scene(np.zeros((16, 16))), "no voxel of WM"),
        (lambda: Scene(np.full((16, 16), 7)), "label 7"),
        (lambda: Scene(phase_direction=np.nan), "finite"),
        (lambda: Trajectory([[np.nan]], [[1]]), "NaN"),
        (lambda: Dictionary(np.arange(1, 3000), np.arange(1, 3000)), "limit is 500,000"),
        (lambda: Cost(dictionary=Dictionary((0.5, 2), (0.01, 0.1))), "CSF.*outside the dictionary"),
    ],
)
def test_bad_scenes_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_the_shortcut_agrees_with_the_direct_simulation(small, rough):
    series = direct.Phantom.from_scene(small).scan(rough, small.voxels)
    np.testing.assert_allclose(shortcut_series(rough, small, small.voxels), series, atol=1e-5)
    matched = direct.match_series(series, rough, Dictionary())
    assert (matched == Cost(small, method="exact").evaluate(rough).matched).all(
        axis=1
    ).mean() > 0.99


def test_the_direct_phantom_takes_any_value_in_each_voxel():
    t1, ones = np.tile(np.linspace(0.6, 1.0, 32), (32, 1)), np.ones((32, 32))
    disc = np.hypot(*(np.indices((32, 32)) - 16)) < 12
    interleaves = spiral(32, 8)
    whole = Trajectory(interleaves.k.reshape(1, -1), interleaves.area.reshape(1, -1))
    voxels, sequence = 16 * 32 + np.arange(9, 24), standard_sequence(200)
    series = direct.Phantom(t1, 0.05 * ones, 0.8 * disc, ones, whole).scan(sequence, voxels)
    matched = direct.match_series(series, sequence, Dictionary())
    np.testing.assert_allclose(matched, np.c_[t1.flat[voxels], np.full(15, 0.05)], rtol=0.045)


def test_both_sources_of_noise_have_one_level_and_correlation(small, rng):
    voxels, sequence = np.array([1000, 1001, 1048]), standard_sequence(1600)
    phantom = direct.Phantom.from_scene(small)
    interleaf_zero = type(sequence)(np.zeros(1600), 0.01, interleaf=np.zeros(1600))
    by_nufft = phantom.scan(interleaf_zero, voxels, 0.5, rng) / 0.5
    drawn = direct.region_noise(small.trajectory, 48, voxels, np.zeros(1600, int), 1, rng)[0]
    assert by_nufft.real.std() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(np.cov(drawn), np.cov(by_nufft), atol=0.2)


def test_the_bootstrap_agrees_with_the_noise_formula(rng):
    scene, sequence = Scene(matrix=128, trajectory=spiral(128, 2)), standard_sequence(200)
    assert (scene.labels.flat[direct.white_matter_regions(scene)] == 1).all()
    cost = Cost(scene, weights=Weights(sigma=0.02, noise_model="physical"))
    spread = direct.bootstrap(sequence, scene, 0.02, rng, repeats=20)
    np.testing.assert_allclose(spread, cost.evaluate(sequence).random[0], rtol=0.2)


def test_each_interleaf_is_the_last_turned_forwards():
    """The sense matters to the cost, as a brain and its phase are not their own mirror images."""
    k = spiral(48, 8).k
    np.testing.assert_allclose(np.angle(k[1:] / k[:-1]), np.pi / 4)
