"""Each step of the fast path against its reference implementation."""

import tracemalloc

import numpy as np
import pytest

from benchmarks.literal import literal_match
from mrfcore import PAPER_TISSUES, Cost, Dictionary, Sequence, Weights, simulate, standard_sequence
from mrfcore._support.threads import use_threads
from mrfcore.cost.gradient import SmoothCost
from mrfcore.cost.responses import cached_responses
from mrfcore.fast import recount
from mrfcore.fast.epg import PhaseGraph
from mrfcore.fast.nodes import Nodes
from mrfcore.fast.simd import LANES
from mrfcore.fast.subspace import Compressor
from mrfcore.physics.direct import Phantom
from mrfcore.physics.matching import normalise
from mrfcore.workbook import sources

T1, T2 = np.geomspace(0.1, 3, 16), np.array([0.003, 0.06, 2.0])
COARSE = Dictionary(np.geomspace(0.03, 3, 70), np.geomspace(0.01, 2, 50))


def random_sequence(rng, n, **others):
    return Sequence(rng.uniform(0.1, 1.2, n), rng.uniform(0.011, 0.02, n), **others)


@pytest.mark.parametrize("n", [1, 2, 3, 40, 41, 402, 651])
def test_phase_graphs_give_the_isochromats_signals(n, rng):
    sequence = random_sequence(rng, n, inversion_delay=0.05)
    slow = simulate(sequence, *np.meshgrid(T1, T2)).imag.T
    quick = PhaseGraph(sequence, T1, T2).signals.reshape(n, -1)
    np.testing.assert_allclose(quick, slow, atol=1e-4)


@pytest.mark.parametrize("n", [1, 2, 17, 48, 451, 1300])
def test_phase_graphs_run_backwards(n, rng):
    sequence = random_sequence(rng, n, inversion_delay=0.05)
    upstream = rng.standard_normal((n, 3, 16))
    gradient = PhaseGraph(sequence, T1, T2).backward(upstream)

    def value(step):
        moved = Sequence(sequence.flip_angle + step[0], sequence.tr + step[1], inversion_delay=0.05)
        return np.vdot(simulate(moved, *np.meshgrid(T1, T2)).imag.T, upstream)

    for curve in (0, 1):
        step = np.zeros((2, n))
        step[curve] = 1e-7 * rng.standard_normal(n)
        error = np.vdot(gradient, step) - (value(step) - value(-step)) / 2
        assert abs(error) <= 2e-3 * np.linalg.norm(gradient * step)


@pytest.mark.parametrize("n", [5, 480, 1100])
def test_the_shared_subspace_holds_every_atom(n):
    sequence, nodes = standard_sequence(n), Nodes(Dictionary(), PAPER_TISSUES)
    signals, _ = nodes.simulate(sequence)
    basis, coefficients, _ = Compressor(nodes, PAPER_TISSUES, signals[:0]).shared(signals)
    used = basis[:, basis.any(axis=0)]
    np.testing.assert_allclose(used.T @ used, np.eye(used.shape[1]), atol=1e-4)
    atoms = Dictionary().atoms[::97]
    quick = normalise(nodes.weights(*atoms.T) @ (basis @ coefficients).T)
    errors = np.linalg.norm(quick - normalise(simulate(sequence, *atoms.T).imag), axis=1)
    assert np.median(errors) < 1e-3 and errors.max() < 0.02


@pytest.mark.parametrize("phase", [False, True])
def test_a_recount_gives_the_exhaustive_match(small, rough, phase):
    sequence = rough if phase else standard_sequence(200)
    cost = Cost(small, dictionary=COARSE)
    white, counter = cost.packed[0], recount.Recounter(COARSE, cost.matcher.nodes)
    full = cost.matcher.compress(sequence).full()
    quick = COARSE.atoms[counter.match(white.packed, np.arange(white.count), *full)]
    slow = cost.replace(method="exact").evaluate(sequence).matched[: white.count]
    assert (quick == slow).all(axis=1).mean() > 0.97


def test_only_voxels_that_could_move_the_cost_are_recounted():
    squared_errors = np.array([[1.0, 1.0], [1.0, 500.0], [1.0, 1.5]])
    found, gaps = np.tile(np.int32([0, -1]), (1000, 1)), np.ones(1000, np.float32)
    found[1], found[2], found[3], found[4] = (1, -1), (0, 1), (0, 1), (0, 2)
    gaps[2:5] = 0.1, 0.001, 0.001  # a far atom, a beaten rival, a close one, and a harmless one
    doubts = np.zeros((-(-1000 // LANES), 2, LANES), np.float32)
    doubts[1, 1, :2] = 500, 1.5  # a far probe that scores nearly as well, and a harmless one
    asked = []
    best, mean = recount.settle(found, gaps, doubts, squared_errors, lambda v: asked.extend(v) or 2)
    assert sorted(asked) == np.flatnonzero(best).tolist() == [1, 3, LANES]
    np.testing.assert_allclose(mean, [1, 1.0015])


@pytest.mark.parametrize("letter", "klmno")
def test_a_long_search_leaves_the_fast_cost_within_a_percent_of_the_exact_one(letter):
    """These searches had the most chances to find voxels that the fast cost matches wrongly."""
    runs = [*sources.stored_runs(f"contest-{letter}"), sources.design(f"contest-{letter}")]
    cost = Cost(weights=runs[0].weights)
    fast, exact = zip(*((cost(run.sequence), run.cost) for run in runs), strict=True)
    np.testing.assert_allclose(fast, exact, rtol=0.01)


def delayed_and_padded(delay=0.4, n=160):
    """A sequence with an inversion delay, and the same with a zero-degree pulse in its place."""
    plain, interleaves = standard_sequence(n), np.arange(n) % 8
    return (
        Sequence(plain.flip_angle, plain.tr, interleaf=interleaves, inversion_delay=delay),
        Sequence(
            np.r_[0, plain.flip_angle], np.r_[delay, plain.tr], interleaf=np.r_[0, interleaves]
        ),
    )


@pytest.mark.parametrize("method", ["fast", "exact", "literal"])
def test_matching_honours_the_inversion_delay(small, method):
    def matched(sequence):
        if method == "literal":
            return literal_match(sequence, small, cached_responses(small), COARSE)
        return Cost(small, dictionary=COARSE, method=method).evaluate(sequence).matched

    delayed, padded = map(matched, delayed_and_padded())
    assert (delayed == padded).all(axis=1).mean() > 0.99
    assert (delayed == matched(standard_sequence(160))).all(axis=1).mean() < 0.7


def test_the_cost_its_gradient_and_the_direct_phantom_honour_the_inversion_delay(small):
    delayed, padded = delayed_and_padded()
    exact = Cost(small, dictionary=COARSE, method="exact")
    assert exact(delayed) == pytest.approx(exact(padded), rel=1e-9)
    # CSF's matched T2 is nearly undetermined, so its gradient depends on the processor's rounding.
    smooth = SmoothCost(Cost(small, weights=Weights(csf=0)))
    (value, gradient), (expected, longer) = map(smooth, (delayed, padded))
    assert value == pytest.approx(expected, rel=1e-4)
    assert np.linalg.norm(gradient - longer[:, 1:]) < 0.005 * np.linalg.norm(gradient)
    first, second = (Phantom.from_scene(small).scan(s, small.voxels) for s in (delayed, padded))
    np.testing.assert_allclose(first, second[:, 1:], atol=1e-6)


def test_the_real_dictionary_baseline_gives_the_exact_match(small):
    sequence = standard_sequence(200)
    literal = literal_match(sequence, small, cached_responses(small), COARSE)
    exact = Cost(small, dictionary=COARSE, method="exact").evaluate(sequence)
    assert (literal == exact.matched).all(axis=1).mean() > 0.97


def test_the_gradient_takes_little_memory_a_pulse(small):
    smooth, standard = SmoothCost(Cost(small)), standard_sequence(2000)
    smooth(standard)
    sequence = Sequence(np.tile(standard.flip_angle, 10), np.tile(standard.tr, 10))
    tracemalloc.start()
    with use_threads(2):
        assert np.isfinite(smooth(sequence)[1]).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000 * len(sequence)
