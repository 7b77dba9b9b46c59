import numpy as np
import pytest

from mrfcore import PAPER_TISSUES, Sequence, simulate, standard_sequence
from mrfcore.fast.epg import PhaseGraph
from mrfcore.physics import noise
from mrfcore.physics.matching import match, normalise
from mrfcore.physics.spins import magnetisation
from mrfcore.workbook import sources


def textbook_epg(sequence, t1, t2):
    """Complex extended phase graphs with every order kept (Weigel, JMRI 41:266, 2015)."""
    states = np.zeros((3, len(sequence) + 1), complex)
    states[2, 0] = -0.95
    signal = []
    pulses = zip(sequence.flip_angle, sequence.rf_phase, sequence.te, sequence.tr, strict=True)
    for alpha, theta, te, tr in pulses:
        p = -np.exp(-1j * theta)  # the paper's pulses turn about the axis at pi - theta
        c2, s2, s = np.cos(alpha / 2) ** 2, np.sin(alpha / 2) ** 2, np.sin(alpha)
        rotation = [
            [c2, p**2 * s2, -1j * p * s],
            [s2 / p**2, c2, 1j * s / p],
            [-0.5j * s / p, 0.5j * p * s, np.cos(alpha)],
        ]
        states = rotation @ states
        signal.append(states[0, 0] * np.exp(-te / t2))
        states *= np.exp(-tr / np.array([[t2], [t2], [t1]]))
        states[2, 0] += 1 - np.exp(-tr / t1)
        states[0], states[1] = np.roll(states[0], 1), np.r_[states[1, 1:], 0]
        states[0, 0] = states[1, 0].conjugate()
    return np.array(signal)


def distance(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.mark.parametrize(("t1", "t2"), [(0.8, 0.04), (3.0, 2.0), (0.01, 0.002)])
def test_isochromats_match_epg_with_everything_varying(rough, t1, t2):
    assert distance(simulate(rough, t1, t2)[0], textbook_epg(rough, t1, t2)) < 1e-10


@pytest.mark.parametrize("n_isochromats", [101, 400])
def test_half_the_spins_suffice_without_rf_phase(rough, n_isochromats):
    plain = Sequence(rough.flip_angle, rough.tr, rough.te)
    assert distance(simulate(plain, 3, 2, n_isochromats)[0], textbook_epg(plain, 3, 2)) < 1e-10


def test_long_t2_gives_no_false_echoes():
    sequence = standard_sequence(500)
    truth = textbook_epg(sequence, 3.0, 2.0)
    quick = PhaseGraph(sequence, np.full(16, 3.0), np.array([2.0])).signals[:, 0, 0]
    assert distance(simulate(sequence, 3.0, 2.0)[0], truth) < 5e-3
    assert distance(1j * quick, truth) < 5e-3
    assert distance(1j * quick, simulate(sequence, 3.0, 2.0)[0]) < 1e-4
    assert distance(simulate(sequence, 3.0, 2.0, 20)[0], truth) > 0.05  # the fault itself


def test_spoiled_steady_state_is_the_ernst_signal():
    alpha, tr, t1, t2 = 0.4, 0.05, 0.5, 0.002
    signal = simulate(Sequence(np.full(300, alpha), tr, 0.001), t1, t2)[0, -1]
    e1 = np.exp(-tr / t1)
    assert signal == pytest.approx(
        1j * np.sin(alpha) * (1 - e1) / (1 - e1 * np.cos(alpha)) * np.exp(-0.5)
    )


def test_without_pulses_the_inversion_recovers():
    echoes = 0.01 * np.arange(200) + 0.0022
    lengths = magnetisation(Sequence(np.zeros(200), 0.01), 0.8, 0.04)[0]
    np.testing.assert_allclose(lengths, abs(1 - 1.95 * np.exp(-echoes / 0.8)), atol=1e-12)


def test_standard_has_the_papers_durations_and_nearly_its_quality():
    table1, table4 = sources.paper_table(1), sources.paper_table(4)
    for name in table1.index[:11]:
        sequence = standard_sequence(int(table1.n_pulses[name]))
        assert sequence.duration == pytest.approx(table1.duration_s[name])
        q = noise.quality(noise.jacobians(sequence, PAPER_TISSUES))
        np.testing.assert_allclose(q.ravel(), table4.loc[name, sources.QUALITIES], rtol=0.1)


@pytest.mark.parametrize("with_phase", [False, True])
def test_physical_noise_agrees_with_monte_carlo_matching(rng, with_phase):
    base, tissue, sigma = standard_sequence(300), PAPER_TISSUES[0], 0.003
    sequence = Sequence(base.flip_angle, base.tr, rf_phase=with_phase * np.linspace(0, 9, 300) ** 2)
    q = noise.quality(noise.jacobians(sequence, (tissue,)))
    predicted = noise.random_errors(q, (tissue,), sigma, "physical")[0]
    steps = np.stack(np.meshgrid(*[np.linspace(-5, 5, 61)] * 2), axis=-1).reshape(-1, 2)
    times = (tissue.t1, tissue.t2) + steps * predicted
    white = rng.standard_normal((2000, 300, 2)) @ (1, 1j)
    noisy = tissue.m0 * simulate(sequence, tissue.t1, tissue.t2) + sigma * white
    matched = times[match(noisy, normalise(simulate(sequence, *times.T)))]
    np.testing.assert_allclose(matched.std(axis=0), predicted, rtol=0.06)


@pytest.mark.parametrize("chunk", [1, 7, 1000])
@pytest.mark.parametrize("with_phase", [False, True])
def test_scaled_and_turned_atoms_find_themselves(rough, chunk, with_phase):
    sequence = rough if with_phase else Sequence(rough.flip_angle, rough.tr)
    atoms = normalise(simulate(sequence, *np.meshgrid([0.3, 0.8, 1.4, 3], [0.02, 0.04, 0.2])))
    dictionary = atoms if with_phase else atoms.imag
    assert match(3 * np.exp(0.7j) * atoms, dictionary, chunk).tolist() == list(range(12))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0.1, np.nan], 0.01), "NaN.*pulse 2"),
        (([0.1], np.inf), "TR must be finite"),
        (([0.1], 0.002, 0.002), "TE must be shorter than TR"),
        (([0.1], -0.01), "TR must be positive"),
        (([0.1], 0.01, -0.001), "TE must not be negative"),
        (([0.1, 0.2], [0.01] * 3), "2 flip angles but 3 TR"),
        (([], []), "empty"),
        (([0.1j], 0.01), "complex"),
        (([0.1], 0.01, 0.002, 0, [1.5]), "whole number"),
        ((np.zeros(100_001), 0.01), "limit is 100,000"),
    ],
)
def test_bad_sequences_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Sequence(*arguments)


def test_a_sequence_is_a_frozen_copy():
    flips = np.ones(3)
    sequence = Sequence(flips, 0.01)
    flips[0] = 0
    assert sequence.flip_angle[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        sequence.tr[0] = 1


def test_quality_allows_for_every_other_unknown(rng):
    white = rng.standard_normal((4, 20, 2)) @ (1, 1j)
    jacobian = white[:3] + 2 * white[3]  # slopes that resemble each other
    columns = np.r_[jacobian, 1j * jacobian[:1]].T  # m0, R1, R2 and the phase
    real = np.r_[columns.real, columns.imag]
    variances = np.diag(np.linalg.inv(real.T @ real))
    np.testing.assert_allclose(noise.quality(jacobian[None])[0], 1 / variances[1:3])
