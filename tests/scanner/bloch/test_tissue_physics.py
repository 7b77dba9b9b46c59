"""Off-resonance, the semisolid pool and diffusion, in both Bloch simulators."""

import numpy as np
import pypulseq as pp
import pytest
from phase_graphs import fisp
from pulseq_files import adc, errors, hard, lobe, prepared, program, sinc, wait
from scipy.integrate import quad
from scipy.linalg import expm

import mrfcore
from mrfcore.scanner.bloch.fast import simulate_fast
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.bloch.reference import simulate_reference
from mrfcore.scanner.bloch.semisolid import absorption, free_t1
from mrfcore.scanner.pulseq.slab import find_slab

both = pytest.mark.parametrize("simulator", [simulate_fast, simulate_reference])
POOL = {"bound_ratio": 0.14, "exchange_rate": 23.0, "bound_t1": 0.6}
G = float(absorption(0))
TURNS = 2e3  # 1/m


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("exported") / "a.seq"
    flips, trs = rng.uniform(0.3, 1.2, 16), rng.uniform(0.01, 0.02, 16)
    mrfcore.write_pulseq(mrfcore.Sequence(flips, trs, 0.0022), path)
    return mrfcore.read_program(path)


def recovery(time, t1=0.9):
    """What is left of the free and the bound pool's distances from their equilibria, 1 and 0.14."""
    return expm(time * np.array([[-1 / t1 - 23 * 0.14, 23], [23 * 0.14, -1 / 0.6 - 23]]))


def train(folder, degrees, phases, duration=2e-4):
    """Pulses at a TR of 10 ms, each read at once and spoiled by 2,000 turns a metre in 2 ms."""
    spoiler = pp.make_trapezoid("z", amplitude=TURNS / 1.99e-3, rise_time=1e-5, flat_time=1.98e-3,
                                system=pp.Opts(max_slew=1e13, max_grad=1e8))  # fmt: skip
    blocks = []
    for flip, phase in zip(degrees, phases, strict=True):
        blocks += [hard(flip, phase, duration), adc(), spoiler, wait(7.96e-3 - duration)]
    return program(folder, blocks)


@both
def test_off_resonance_turns_spins_between_pulses_and_not_up_to_the_echo(simulator, tmp_path):
    blocks = [hard(90), wait(1.98e-3), hard(90, np.pi / 2), lobe("z", 1500), hard(90), wait(3e-3)]
    offsets = np.array([-60.0, 0, 110])
    found = simulator(program(tmp_path, [*blocks, adc()]), TissueParameters(1e3, 1e3, 1, offsets))
    # i exp(-2 pi i f t) has the part sin(2 pi f t) along x, which the second pulse turns to -z.
    np.testing.assert_allclose(found[:, 0], -1j * np.sin(2 * np.pi * offsets * 2e-3), atol=5e-3)


@both
def test_off_resonance_moves_the_slice_and_keeps_its_signal(simulator, tmp_path):
    found = program(tmp_path, [*sinc(30), wait(2e-3), adc()])
    on, off = simulator(found, TissueParameters(1, 0.1, 1, [0, -2000]))[:, 0]
    assert off == pytest.approx(on, rel=2e-3)


@both
def test_fat_saturation_saturates_fat(simulator, tmp_path):
    pulse = pp.make_gauss_pulse(np.pi / 2, duration=8e-3, freq_offset=-420)
    found = program(tmp_path, [pulse, lobe("z", 1500), hard(90), adc()])
    signals = simulator(found, TissueParameters(100, 100, 1, [-420, 0, 420]))
    np.testing.assert_allclose(abs(signals[:, 0]), [0, 1, 1], atol=0.03)


def test_the_lineshape_is_super_lorentzian():
    def line(u, offset):
        width = 12e-6 / abs(3 * u * u - 1)
        return np.sqrt(2 / np.pi) * width * np.exp(-2 * (2 * np.pi * offset * width) ** 2)

    for offset in (1e3, -3e3, 2e4):
        expected = quad(line, 0, 1, (offset,), points=[3**-0.5])[0]
        assert absorption(offset) == pytest.approx(expected, rel=2e-3)
    assert absorption(0) == pytest.approx(14e-6, rel=0.06)


@both
@pytest.mark.parametrize("delay", [0.02, 0.6])
def test_two_pool_inversion_recovery(simulator, delay, tmp_path):
    blocks = [hard(180, 0, 4e-4), lobe("z", 1500), wait(delay), hard(90), adc()]
    left = np.exp(-np.pi * G * np.pi**2 / 4e-4)
    expected = 1 + (recovery(delay + 1.21e-3) @ [-2, 0.14 * (left - 1)])[0]
    found = simulator(program(tmp_path, blocks), TissueParameters(0.9, 10, **POOL))
    assert found[0, 0] == pytest.approx(1j * expected, abs=1e-3)


def test_the_observed_t1_is_the_slow_eigenvalue():
    slow = np.linalg.eigvals(recovery(1.0, free_t1(0.8, 0.14, 23, 0.6))).max()
    assert -1 / np.log(slow) == pytest.approx(0.8)


@both
def test_the_two_pool_spoiled_steady_state(simulator, tmp_path):
    flip, equilibrium = np.radians(40), np.array([1, 0.14])
    pulse = np.diag([np.cos(flip), np.exp(-np.pi * G * flip**2 / 1e-4)])
    e = recovery(0.1)
    before = np.linalg.solve(np.eye(2) - e @ pulse, (np.eye(2) - e) @ equilibrium)
    blocks = [hard(40, 0, 1e-4), adc(), lobe("z", 1500), wait(0.09886)] * 30
    found = simulator(program(tmp_path, blocks), TissueParameters(0.9, 0.012, **POOL))
    expected = 1j * before[0] * np.sin(flip) * np.exp(-55e-6 / 0.012)
    assert found[0, -1] == pytest.approx(expected, rel=2e-3)


@both
def test_saturation_off_resonance_reaches_the_water_through_the_pool(simulator, tmp_path):
    pulse = pp.make_gauss_pulse(np.radians(500), duration=4e-3, freq_offset=5e3, time_bw_product=4)
    found = program(tmp_path, [pulse, lobe("z", 1500), wait(0.1), hard(90), adc()])
    energy = (np.abs(2 * np.pi * pulse.signal) ** 2).sum() * 1e-6
    for offset in (0, -2e3):
        left = np.exp(-np.pi * absorption(5e3 - offset) * energy)
        expected = 1 + (recovery(0.103) @ [0, 0.14 * (left - 1)])[0]
        signal = simulator(found, TissueParameters(0.9, 10, 1, offset, **POOL))[0, 0]
        assert 1 - signal.imag == pytest.approx(1 - expected, rel=0.02)


def test_fast_against_reference_with_a_pool_and_off_resonance(exported, tmp_path):
    atoms = TissueParameters(
        [0.9, 1.4, 0.37, 0.9], [0.04, 0.07, 0.12, 0.04], [0.8, 1.2, 1, 0.8], [0, 90, -420, 0],
        [0.14, 0.06, 0, 0], [23, 40, 30, 30],
    )  # fmt: skip
    found = simulate_fast(exported, atoms)
    assert errors(found, simulate_reference(exported, atoms)).max() < 2e-3
    assert errors(found[:1], found[3:])[0] > 0.05
    other = program(tmp_path, prepared(4))
    assert errors(simulate_fast(other, atoms[1]), simulate_reference(other, atoms[1]))[0] < 3e-3


@pytest.mark.parametrize(
    ("simulator", "error"), [(simulate_fast, 1e-3), (simulate_reference, 0.01)]
)
@pytest.mark.parametrize(("axis", "selective"), [("x", False), ("z", True), ("y", True)])
def test_stejskal_tanner(simulator, error, axis, selective, tmp_path):
    pulse = lobe(axis, 2e4, 0.01)
    excite = sinc(90) if selective else [hard(90)]
    blocks = [*excite, pulse, wait(5e-3), hard(180, np.pi / 2), wait(5e-3), pulse, adc()]
    found, ramp = program(tmp_path, blocks), pulse.rise_time
    small, large = 0.01 - ramp, 0.02002
    b = (2 * np.pi * pulse.amplitude) ** 2 * (
        small**2 * (large - small / 3) + ramp**3 / 30 - small * ramp**2 / 6
    )
    still = simulate_fast(found, TissueParameters(1, 0.1))[0, 0]
    moving = simulator(found, TissueParameters(1, 0.1, diffusion=2e-9))[0, 0]
    assert moving / still == pytest.approx(np.exp(-b * 2e-9), abs=error * (1 + selective))


def test_diffusion_weighted_ssfp(tmp_path):
    """The steady state, as a continued fraction over the configuration orders."""
    flip, t1, t2, d = np.radians(30), 0.3, 0.2, 2e-8
    unit, c, s = (2 * np.pi * TURNS) ** 2 * d, np.cos(flip), np.sin(flip)

    def shift(n):  # what is left on the way from order n to n + 1
        ramp = 2e-3 * (n * n + n + 1 / 3)
        return np.exp(-0.01 / t2 - unit * (5e-5 * n * n + ramp + 7.95e-3 * (n + 1) ** 2))

    # A pulse, with the Mz that it stores, keeps `same` of an order and reflects `other` of it.
    gain = 0.0  # F(-n) after a pulse over F(n) before it
    for n in range(60, 0, -1):
        e1 = np.exp(-0.01 / t1 - unit * 0.01 * n * n)
        stored = s * s * e1 / (2 * (1 - e1 * c))
        same, other = (1 + c) / 2 - stored, (1 - c) / 2 + stored
        back = shift(n) * shift(-n - 1) * gain
        gain = other + same * same * back / (1 - back * other)
    e1, ratio = np.exp(-0.01 / t1), shift(0) * shift(-1) * gain
    # F+ = c F- + s Z, and Z = e1 (c Z - s F-) + 1 - e1, with F- = -ratio F+.
    expected = s * (1 - e1) / ((1 + c * ratio) * (1 - e1 * c) - e1 * s * s * ratio)
    found = train(tmp_path, np.full(200, 30), np.zeros(200), duration=2e-5)
    signals = simulate_fast(found, TissueParameters(t1, t2, diffusion=[d, 0]))[:, -1]
    assert signals[0] == pytest.approx(1j * expected, rel=2e-3)
    assert abs(signals[1] / signals[0]) > 1.15


@pytest.mark.parametrize(("ratio", "diffusion"), [(0.14, 0), (0, 2e-9), (0.14, 2e-9)])
def test_against_a_phase_graph(ratio, diffusion, tmp_path, rng):
    degrees, phases = np.r_[180, rng.uniform(5, 60, 79)], rng.uniform(0, 0.5, 80)
    flips, timing = np.radians(degrees), (1.4e-4, 2e-3, 7.86e-3, TURNS)
    options = {"energies": flips**2 / 2e-4, "pool": (ratio, 23, 0.6, G), "timing": timing}
    expected = fisp(flips, phases, 0.9, 0.5, diffusion=diffusion, **options)
    atom = TissueParameters(0.9, 0.5, 1, 0, ratio, 23, 0.6, diffusion)
    found = simulate_fast(train(tmp_path, degrees, phases), atom)
    assert errors(found, expected[None])[0] < 2e-3
    assert errors(found, fisp(flips, phases, 0.9, 0.5, timing=timing)[None])[0] > 0.03


def test_diffusion_across_a_slice_against_a_random_walk(exported):
    atoms = TissueParameters(0.5, 0.5, 1.1, diffusion=[3e-8, 0])
    moving, still = simulate_fast(exported, atoms)[:, None]
    offsets, shares = find_slab(exported).spins(20_000)
    spins = np.outer(offsets, [0, 0, 1]), shares
    walked = simulate_reference(exported, atoms[0], step=4e-5, spins=spins)
    assert errors(moving, walked)[0] < 0.04
    assert errors(still, walked)[0] > 0.1


def test_slight_diffusion_changes_nothing_whatever_the_crushers(tmp_path):
    found = program(tmp_path, prepared(6, "xyz"))
    moving, still = simulate_fast(found, TissueParameters(1, 0.1, diffusion=[1e-13, 0]))[:, None]
    assert errors(moving, still)[0] < 3e-3


@pytest.mark.parametrize(
    ("field", "value"),
    [("off_resonance", np.nan), ("bound_ratio", 14), ("exchange_rate", 0), ("diffusion", 2.0)],
)
def test_impossible_parameters(field, value):
    with pytest.raises(ValueError, match=field[:3]):
        TissueParameters(1, 0.1, **{field: value})


@pytest.mark.parametrize("effect", ["pool", "diffusion"])
def test_against_epgpy(effect, tmp_path, rng):
    epg = pytest.importorskip("epgpy", reason="epgpy is optional: github.com/py-baudin/epgpy").epg
    degrees, pool = np.r_[180, rng.uniform(5, 60, 59)], effect == "pool"
    if pool:
        # epgpy exchanges transverse magnetisation too, which shortens T2 by the forward rate.
        rates = 1e-3 * np.array([[23 * 0.14, -23], [-23 * 0.14, 23]])
        times = {"T1": [900, 600], "T2": [1e3 / (1 / 0.1 - 23 * 0.14), 1e-3]}
        echo, rest = (epg.X(ms, rates, **times) for ms in (0.14, 9.86))
        left = np.pi * G * np.radians(degrees) ** 2 / 2e-4
        pulses = [[epg.T([a, 0], 0), epg.R(rL=[0, w])] for a, w in zip(degrees, left, strict=True)]
        steps = [[*pulse, echo, epg.ADC, rest, epg.S(1)] for pulse in pulses]
        theirs = epg.simulate(steps, init=epg.StateMatrix(density=[1, 0.14]))[:, 0]
    else:
        relax = [epg.E(ms, 900, 100) for ms in (0.14, 9.86)]
        moving = [epg.S(1), epg.D(2, 0.02, k=1), epg.D(8, 0.02)]
        steps = [[epg.T(a, 0), relax[0], epg.ADC, relax[1], *moving] for a in degrees]
        theirs = epg.simulate(steps, kvalue=2 * np.pi * TURNS)
    atom = TissueParameters(0.9, 0.1, **(POOL if pool else {"diffusion": 2e-8}))
    ours = simulate_fast(train(tmp_path, degrees, np.zeros(60)), atom)
    assert errors(ours, np.reshape(theirs, (1, -1)).conj())[0] < 1e-3
