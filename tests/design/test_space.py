"""From a point of the unit cube to a sequence."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrfcore import Space
from mrfcore.design.space import spline

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def test_a_natural_spline_through_three_knots_has_a_closed_form():
    x = np.linspace(0, 0.5, 51)
    np.testing.assert_allclose(
        spline([1, 0.5, 0], [0, 1, 0], 101)[:51], 3 * x - 4 * x**3, atol=1e-12
    )


def test_close_knots_overshoot_into_spikes():
    assert spline([0, 0.5, 0.5001, 1], [0, 0, 0.1, 0], 480).max() > 10


@seeded
@given(st.lists(st.floats(0, 1), min_size=40, max_size=40), st.sampled_from([None, 4.8, 5.0, 20.0]))
def test_every_point_gives_a_sequence_within_the_limits(x, duration):
    sequence = Space(duration=duration).sequence(x)
    assert sequence.flip_angle.min() >= 0 and sequence.flip_angle.max() <= np.radians(73)
    assert sequence.tr.min() >= 0.01 and sequence.tr.max() <= 0.1 + 1e-12
    assert duration is None or sequence.duration == pytest.approx(duration, abs=1e-6)


@seeded
@given(st.lists(st.integers(1, 99), unique=True, max_size=9), st.randoms())
def test_splines_pass_through_their_knots_in_any_order(inner, random):
    places = [100, *inner, 0]
    values = [random.random() for _ in places]
    np.testing.assert_allclose(
        spline(np.divide(places, 100), values, 101)[places], values, atol=1e-9
    )


def test_the_gradient_passes_through_a_fixed_duration(rng):
    space, x, slopes = Space(20, None, duration=0.5), rng.random(40), rng.standard_normal((2, 20))

    def linear(x):
        sequence = space.sequence(x)
        return slopes[0] @ sequence.flip_angle + slopes[1] @ sequence.tr

    measured = [(linear(x + step) - linear(x - step)) / 2e-6 for step in 1e-6 * np.eye(40)]
    np.testing.assert_allclose(space.pull_back(x, slopes), measured, atol=1e-6)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"duration": 4.0}, "take 4.8 to 48 s"),
        ({"te": 0.01}, "TE < shortest TR"),
        ({"min_tr": 0.2}, "longest TR"),
        ({"max_flip_angle": 73}, "0 to 180"),
        ({"n_pulses": 0}, "at least 3"),
        ({"min_tr": np.nan}, "finite"),
    ],
)
def test_bad_limits_are_refused(limits, cause):
    with pytest.raises(ValueError, match=cause):
        Space(**limits)
