import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import mrfcore
from benchmarks.literal import literal_match
from mrfcore import Cost, Dictionary, Scene, Sequence, Space, Tissue, Weights, standard_sequence
from mrfcore.cost.gradient import SmoothCost
from mrfcore.cost.responses import cached_responses
from mrfcore.cost.scenes import TRAINING, VALIDATION
from mrfcore.workbook import sources


def test_equation_one_by_hand(small):
    weights = Weights(t2=3, wm=2, csf=0.5, magnitude=7, sigma=0.4)
    sequence = standard_sequence(200)
    e = Cost(small, weights=weights).evaluate(sequence)
    total = 0
    for label, (tissue, weight) in enumerate(zip(small.tissues, (2, 1, 0.5), strict=True), 1):
        for p, (image, truth, w) in enumerate([(e.t1_map, tissue.t1, 1), (e.t2_map, tissue.t2, 3)]):
            mean_square = np.mean((1e3 * (image[small.labels == label] - truth)) ** 2)
            total += weight * w * np.sqrt(mean_square + 0.4**2 / e.quality[label - 1, p])
    weakest = abs(mrfcore.simulate(sequence, [0.8, 1.4], [0.04, 0.06])).mean(axis=1).min()
    assert e.cost == pytest.approx(total * np.sqrt(sequence.tr.sum()) + 7 / weakest, rel=1e-4)


def test_exact_agrees_with_the_method_as_written(small, rough):
    literal = literal_match(rough, small, cached_responses(small), Dictionary())
    assert (literal == Cost(small, method="exact").evaluate(rough).matched).all(
        axis=1
    ).mean() > 0.97


@pytest.mark.parametrize(
    ("name", "degrees"), [("standard:480", 60), ("anisa", 135), ("best", 135), ("robust", 135)]
)
def test_fast_is_within_one_percent_of_exact(name, degrees):
    sequence = standard_sequence(480) if ":" in name else sources.design(name).sequence
    cost = Cost([Scene(), Scene(phase_direction=np.radians(degrees))])
    pairs = zip(
        cost.evaluations(sequence), cost.replace(method="exact").evaluations(sequence), strict=True
    )
    for quick, slow in pairs:
        assert quick.cost == pytest.approx(slow.cost, rel=0.01)
        np.testing.assert_allclose(quick.quality, slow.quality, rtol=0.01)


def test_random_starts_are_close_and_keep_their_order(rng):
    fast = Cost(Scene(matrix=128, trajectory=mrfcore.spiral(128, 24)))
    exact = fast.replace(method="exact")
    sequences = [Space().sequence(rng.random(40)) for _ in range(5)]
    quick, slow = ([cost(sequence) for sequence in sequences] for cost in (fast, exact))
    np.testing.assert_allclose(quick, slow, rtol=0.03)
    assert np.argsort(quick).tolist() == np.argsort(slow).tolist()


def test_fast_handles_rf_phase_te_and_interleaf_order(small, rough):
    assert Cost(small)(rough) == pytest.approx(Cost(small, method="exact")(rough), rel=0.02)


def test_a_fourth_tissue_and_a_longer_t1(small):
    labels = small.labels.copy()
    labels[20:24, 16:20] = 4
    tissues = (*small.tissues[:2], Tissue("CSF", 4.3, 2.2), Tissue("lesion", 1.2, 0.1, 0.8))
    cost = Cost(Scene(labels, tissues=tissues, trajectory=small.trajectory))
    sequence = standard_sequence(480)
    result = cost.evaluate(sequence)
    assert result.cost == pytest.approx(cost.replace(method="exact")(sequence), rel=0.02)
    assert np.median(result.t1_map[labels == 4]) == pytest.approx(1.2, rel=0.1)
    doubled = cost.replace(weights=Weights(others={"lesion": 2}))(sequence)
    lesion = (
        1e3 * np.hypot(result.systematic, result.random)[3] @ (1, 12.02) * sequence.duration**0.5
    )
    assert doubled - result.cost == pytest.approx(lesion)


def test_a_tiny_dictionary_gives_the_exhaustive_match(small):
    cost = Cost(small, dictionary=Dictionary((0.03, 0.8, 1.4, 3.0), (0.04, 0.06, 2.0)))
    quick, slow = (
        cost.replace(method=m).evaluate(standard_sequence(300)) for m in ("fast", "exact")
    )
    assert (quick.matched == slow.matched).all(axis=1).mean() > 0.99


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize("flips", [np.zeros(100), [0.5], [0.5, 0.6], np.r_[0.5, np.zeros(50)]])
@pytest.mark.parametrize(
    "weights", [Weights(), Weights(csf=0, magnitude=1, noise_model="physical")]
)
def test_sequences_without_information_cost_a_lot(small, method, flips, weights):
    assert Cost(small, weights=weights, method=method)(Sequence(flips, 0.01)) > 1e5


def test_scenes_combine_by_mean_or_worst(small):
    scenes = [small, Scene("folded85", matrix=48, trajectory=small.trajectory, phase_direction=2)]
    sequence = standard_sequence(200)
    each = [Cost(scene)(sequence) for scene in scenes]
    assert Cost(scenes)(sequence) == pytest.approx(np.mean(each))
    assert Cost(scenes, combine="worst")(sequence) == max(each) != min(each)


HUMP = Sequence(0.1 + 1.1 * np.exp(-(np.linspace(-2.5, 3, 480) ** 2)), 0.012)


@pytest.mark.parametrize(
    ("weights", "combine", "stored", "tolerance"),
    [
        (Weights(), "mean", None, 0.03),
        (Weights(magnitude=50, sigma=0.02, noise_model="physical"), "worst", None, 0.03),
        # Near a minimum, with voxels torn between two peaks, whose softness counts as a constant.
        (Weights(), "mean", "anisa", 0.15),
    ],
)
def test_the_gradient_agrees_with_finite_differences(weights, combine, stored, tolerance, rng):
    scenes = [Scene(), Scene(phase_direction=np.radians(45))]
    # CSF is left out: its match is nearly undetermined in T2, so its differences are mostly noise.
    cost = Cost(scenes, weights=replace(weights, csf=0), combine=combine)
    smooth, sequence = SmoothCost(cost), sources.design(stored).sequence if stored else HUMP
    value, gradient = smooth(sequence)
    assert value == pytest.approx(cost(sequence), rel=0.04)
    predicted, measured = [], []
    for curve, width, size in [(0, 1, 1e-3), (0, 40, 2e-3), (1, 1, 1e-4), (1, 40, 1e-4)] * 3:
        step = np.zeros((2, 480))
        step[curve] = size * np.repeat(rng.standard_normal(480 // width), width)
        ends = [Sequence(sequence.flip_angle + s[0], sequence.tr + s[1]) for s in (step, -step)]
        measured.append((smooth(ends[0])[0] - smooth(ends[1])[0]) / 2)
        predicted.append((gradient * step).sum())
    assert np.linalg.norm(np.subtract(predicted, measured)) / np.linalg.norm(measured) < tolerance


def test_the_csf_gradient_points_uphill(fast):
    smooth, sequence = SmoothCost(fast.replace(weights=Weights(csf=1))), standard_sequence(480)
    value, gradient = smooth(sequence)
    step = 0.01 * gradient[0] / np.linalg.norm(gradient[0])
    up, down = (smooth(Sequence(sequence.flip_angle + s, sequence.tr))[0] for s in (step, -step))
    assert down < value < up
    assert (up - down) / 2 == pytest.approx(gradient[0] @ step, rel=0.3)


def test_memory_grows_no_faster_than_the_length(small):
    cost, standard, peaks = Cost(small), standard_sequence(3000), []
    cost(standard)
    for repeats in (1, 10):
        sequence = Sequence(np.tile(standard.flip_angle, repeats), np.tile(standard.tr, repeats))
        tracemalloc.start()
        assert np.isfinite(cost(sequence))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] <= 10 * peaks[0] and peaks[1] < 2e8


def test_validation_shares_nothing_with_training():
    for ours, theirs in zip(
        zip(*TRAINING, strict=True), zip(*VALIDATION, strict=True), strict=True
    ):
        assert not set(ours) & set(theirs)
