import numpy as np
import pypulseq as pp
import pytest
from pulseq_files import (
    adc,
    errors,
    hard,
    hard_fisp,
    lobe,
    prepared,
    program,
    sinc,
    wait,
    write,
)

import mrfcore
from mrfcore.physics.spins import INITIAL_MZ
from mrfcore.scanner.bloch import isochromats
from mrfcore.scanner.bloch.fast import play
from mrfcore.scanner.bloch.interpolation import InterpolatedSignals
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.bloch.reference import simulate_reference
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.pulseq.slab import find_slab


def reference(program, t1, t2, b1=1.0, **options):
    return simulate_reference(program, TissueParameters(t1, t2, b1), **options)


both = pytest.mark.parametrize("simulator", [play, reference])
T1, T2 = np.array([0.8, 1.4]), np.array([0.04, 0.1])


def exported(folder, sequence):
    mrfcore.write_pulseq(sequence, folder / "a.seq")
    return read_program(folder / "a.seq")


@pytest.fixture(scope="module")
def standard(tmp_path_factory):
    return exported(tmp_path_factory.mktemp("standard"), mrfcore.standard_sequence(480))


@both
def test_inversion_recovery_at_any_b1_and_phase(simulator, tmp_path):
    blocks = [hard(180), lobe("z", 1500), wait(0.3), hard(40, 0.7), wait(0.01), adc(0.2)]
    b1 = np.array([1.0, 0.8])
    mz = 1 + (np.cos(np.pi * b1) - 1) * np.exp(-0.30102 / T1)
    expected = 1j * mz * np.sin(np.radians(40) * b1) * np.exp(-0.010015 / T2 - 0.5j)
    found = simulator(program(tmp_path, blocks), T1, T2, b1)
    np.testing.assert_allclose(found[:, 0], expected, atol=5e-4)


@both
@pytest.mark.parametrize("version", ["1.4", "1.5"])
def test_a_spin_echo_between_crushers(simulator, version, tmp_path):
    half = [lobe("x", 900), wait(0.019)]
    blocks = [hard(90), *half, hard(180, np.pi / 2), *half, adc()]
    found = simulator(program(tmp_path, blocks, version), T1, T2)
    np.testing.assert_allclose(found[:, 0], 1j * np.exp(-0.040035 / T2), atol=5e-4)


@both
def test_a_t2_preparation(simulator, tmp_path):
    blocks = [hard(90), wait(0.025), hard(180, np.pi / 2), wait(0.025), hard(90, np.pi)]
    blocks += [lobe("z", 1500), hard(90), adc()]
    mz = 1 + (np.exp(-0.05004 / T2) - 1) * np.exp(-0.00102 / T1)
    found = simulator(program(tmp_path, blocks, "1.4"), T1, T2)
    np.testing.assert_allclose(found[:, 0], 1j * mz, atol=1e-3)


@both
@pytest.mark.filterwarnings("ignore:.*only on resonance")
def test_the_balanced_steady_state(simulator, tmp_path):
    blocks = []
    for i in range(200):
        blocks += [hard(50, np.pi * (i % 2)), adc(np.pi * (i % 2)), wait(4.94e-3)]
    e1, e2, flip = np.exp(-0.005 / 0.1), np.exp(-0.005 / 0.05), np.radians(50)
    expected = 1j * np.sin(flip) * (1 - e1) / (1 - (e1 - e2) * np.cos(flip) - e1 * e2)
    balanced = program(tmp_path, blocks)
    assert simulator(balanced, 0.1, 0.05)[0, -1] == pytest.approx(expected, rel=1e-3)
    with pytest.warns(UserWarning, match="only on resonance"):
        play(balanced, 0.1, 0.05)


@both
def test_a_small_sinc_pulse_gives_its_flip_angle_and_the_echo_time_runs_from_its_centre(
    simulator, tmp_path
):
    found = program(tmp_path, [*sinc(2), wait(0.01), adc()])
    te = found.readouts[0].time - found.pulses[0].time
    area = np.mean(4 * np.sinc(4 * (t := np.linspace(-0.5, 0.5, 10_001))) * np.cos(np.pi * t) ** 2)
    expected = 1j * np.radians(2) / area * np.exp(-te / T2)  # the profile's integral is the peak
    np.testing.assert_allclose(simulator(found, T1, T2)[:, 0], expected, rtol=3e-3)


def test_a_positive_offset_selects_a_positive_position_and_gradients_wind_backwards(tmp_path):
    found = program(tmp_path, [*sinc(10, position=0.02), lobe("z", 7), adc()])
    assert find_slab(found).centres == pytest.approx([0.02])
    here, mirrored = (
        reference(found, 10, 10, spins=(np.array([[0, 0, z]]), np.ones(1)))[0, 0]
        for z in (0, -0.04)
    )
    turn = np.exp(-2j * np.pi * 7 * 0.02)
    assert here == pytest.approx(1j * np.sin(np.radians(10)) * turn, rel=1e-3)
    assert abs(mirrored) < 1e-3
    assert play(found, 10, 10)[0, 0] == pytest.approx(here, rel=0.02)


@pytest.mark.parametrize("axes", ["z", "x", "xyz"])
def test_hard_pulses_give_the_papers_model_wherever_the_spoiler_points(axes, tmp_path, rng):
    degrees, phases = rng.uniform(5, 70, 80), rng.uniform(0, 2 * np.pi, 80)
    blocks = hard_fisp(degrees, phases, tuple(lobe(axis, 830) for axis in axes))
    blocks[0] = hard(np.degrees(np.arccos(INITIAL_MZ)))
    model = mrfcore.Sequence(np.radians(degrees), 0.01, 2.015e-3, phases, inversion_delay=1.02e-3)
    t1, t2 = [0.8, 1.4, 3], [0.04, 0.1, 2]
    found = play(program(tmp_path, blocks), t1, t2)
    assert errors(found, mrfcore.simulate(model, t1, t2)).max() < 2e-3


def test_the_reference_against_mrzero(tmp_path, rng):
    mr0 = pytest.importorskip("MRzeroCore", reason="MRzero is optional: pip install MRzeroCore")
    degrees = rng.uniform(5, 70, 60)
    path = write(tmp_path / "a.seq", hard_fisp(degrees, np.zeros(60), lobe("z", 800)), "1.4")
    sequence = mr0.Sequence.import_file(str(path))
    z = (np.arange(512) + 0.5) / 512 * 0.05  # so wide that each moment is a whole number of turns
    spins = np.outer(z, [0, 0, 1]), np.full(512, 1 / 512)
    for t1, t2, b1 in [(0.8, 0.04, 1.0), (1.4, 0.1, 0.8)]:
        tissue = {"T1": t1, "T2": t2, "T2dash": 1e3, "D": 0.0, "B1": b1}
        voxel = mr0.CustomVoxelPhantom([[0.0, 0.0, 0.0]], voxel_size=0.05, **tissue).build()
        graph = mr0.compute_graph(sequence, voxel, 2000, 1e-9)
        signal = mr0.execute_graph(graph, sequence, voxel, 1e-9, 1e-9, print_progress=False)
        theirs = signal.numpy()[None, ::4, 0]
        ours = reference(read_program(path), t1, t2, b1, spins=spins)
        turn = np.exp(1j * np.angle(np.vdot(theirs, ours)))  # the receiver's zero is a convention
        assert errors(ours, turn * theirs)[0] < 2e-3


def test_quick_against_slow_on_an_exported_file(tmp_path, rng):
    flips, phases = rng.uniform(-1.27, 1.27, 40), rng.uniform(0, 6, 40)
    found = exported(tmp_path, mrfcore.Sequence(flips, rng.uniform(0.01, 0.03, 40), 0.0022, phases))
    atoms = [0.02, 0.8, 1.4, 1.0, 3.0], [0.004, 0.04, 0.06, 0.1, 2.0], [1, 0.8, 1.2, 0.5, 1.5]
    assert errors(play(found, *atoms), reference(found, *atoms)).max() < 2e-3


def test_relaxation_during_large_pulses_does_not_shift_the_steady_state(tmp_path):
    found = exported(tmp_path, mrfcore.Sequence(np.full(80, np.radians(75)), 0.01))
    atoms = 1.0, [0.046, 0.26], 1.5
    offsets, shares = find_slab(found).spins(1750)
    slow = reference(found, *atoms, spins=(np.outer(offsets, [0, 0, 1]), shares))
    assert errors(play(found, *atoms), slow).max() < 3e-3


def test_fast_against_reference_with_crushers_on_all_axes(tmp_path):
    found = program(tmp_path, prepared(6, "xyz"), "1.4")
    assert errors(play(found, 1, 0.03), reference(found, 1, 0.03))[0] < 5e-3


def test_fast_against_reference_with_preparations_in_both_versions(tmp_path):
    old, new = (program(tmp_path, prepared(), version) for version in ("1.4", "1.5"))
    assert (new.n_noise_scans, new.n_readouts) == (2, 48)
    atoms = T1, T2, [0.8, 1.2]
    assert errors(play(new, *atoms), reference(new, *atoms)).max() < 3e-3
    assert errors(play(old, *atoms), play(new, *atoms)).max() < 1e-3


def test_a_spoiler_in_the_plane_as_well_as_a_weak_one_across_the_slice(tmp_path):
    blocks = []
    for i in range(16):
        blocks += [*sinc(20 + 3 * i), adc(), (lobe("x", 700), lobe("z", -300)), wait(3e-3)]
    found = program(tmp_path, blocks)
    z, shares = find_slab(found).spins(200)
    grid = np.array([(x, 0, at) for x in np.arange(20) / (20 * 700) for at in z])
    slow = reference(found, 1, 0.1, step=2e-5, spins=(grid, np.tile(shares, 20) / 20))
    assert errors(play(found, 1, 0.1), slow)[0] < 3e-3
    unspoiled = reference(found, 1, 0.1, spins=(grid[:200], shares))
    assert errors(unspoiled, slow)[0] > 0.05


def test_each_of_several_slices_has_its_own_spins_along_any_axis(tmp_path):
    def train(positions, axis):
        blocks = []
        for i in range(10):
            for position in positions:
                blocks += [*sinc(20 + 4 * i, 0, position, axis), adc(), lobe(axis, 800)]
            blocks.append(wait(0.01))
        return program(tmp_path, blocks)

    two = train([-0.015, 0.015], "y")
    assert find_slab(two).normal == pytest.approx([0, 1, 0])
    found = play(two, 1, 0.05)
    assert errors(found, reference(two, 1, 0.05))[0] < 3e-3
    assert abs(found[0, 1]) == pytest.approx(abs(found[0, 0]), rel=1e-3)  # it is still fresh


def test_long_t2_has_enough_spins(standard, monkeypatch):
    atoms = [0.8, 2.0, 3.0], [0.044, 0.35, 2.0], [1, 1, 0.6]
    found = play(standard, *atoms)
    monkeypatch.setattr(isochromats, "_LIFETIMES", 20)
    monkeypatch.setattr(isochromats, "_MAX_GAPS", 1000)
    assert errors(found, play(standard, *atoms)).max() < 1e-3


def test_interpolated_signals(standard, rng):
    signals = InterpolatedSignals(standard, (0.7, 1.3), (0.1, 3.0), (0.01, 0.3))
    atoms = rng.uniform(0.3, 3, 12), rng.uniform(0.01, 0.15, 12), rng.uniform(0.7, 1.3, 12)
    found = signals(TissueParameters(*atoms))
    assert errors(found, play(standard, *atoms)).max() < 3e-3
    t1, t2, b1 = (
        a.weights(x) for a, x in zip((signals.t1, signals.t2, signals.b1), atoms, strict=True)
    )
    by_weights = np.einsum("ab,ai,aj,bijn->an", b1, t1, t2, signals.nodes)
    np.testing.assert_allclose(by_weights, found, atol=1e-5)
    basis = rng.normal(size=(480, 3))
    signals.nodes = (signals.nodes @ basis).astype(np.complex64)
    np.testing.assert_allclose(signals(TissueParameters(*atoms)), found @ basis, atol=1e-4)
    with pytest.raises(ValueError, match="B1 must be within the simulated range"):
        signals(TissueParameters(1, 0.1, 1.4))


def test_tissues_match_their_files_dictionary_and_not_the_idealised_one(standard, tmp_path):
    mrfcore.write_dictionary(standard, tmp_path / "d.npz", b1=[0.8, 1, 1.2])
    stored = dict(np.load(tmp_path / "d.npz"))

    def match(signal, atoms):
        return np.argmax(abs(atoms @ signal.conj().astype("c8")) / np.linalg.norm(atoms, axis=1))

    for b1 in (0.8, 1.2, 1):
        rows = np.flatnonzero(stored["b1"] == b1)
        played = reference(standard, [0.8, 1.4], [0.04, 0.06], b1, step=2e-5)
        best = rows[[match(signal, stored["signals"][rows]) for signal in played]]
        np.testing.assert_allclose(stored["t1_ms"][best], [800, 1400], rtol=0.015)
        np.testing.assert_allclose(stored["t2_ms"][best], [40, 60], rtol=0.025)
    t2 = np.arange(30, 70, 2) / 1e3
    assert t2[match(played[0], mrfcore.simulate(mrfcore.standard_sequence(480), 0.8, t2))] > 0.05


def cannot_be_modelled():
    band = [sinc(90, axis="x")[0], lobe("z", 900), *sinc(20), adc()]
    unwound, slab = [], []
    for i in range(8):
        unwound += [*sinc(20), lobe("y", 40 * i), adc(), lobe("z", 800)]
        slab += [*sinc(20), lobe("z", 200 * i), adc(), lobe("z", 1600 - 200 * i)]
    several = sinc(20)
    several[0][0].signal = several[0][0].signal * np.cos(2 * np.pi * 12e3 * several[0][0].t)
    return {
        "saturation band": band,
        "not rewound": unwound,
        "3D slab": slab,
        "several slices at once": [*several, adc()],
        "ADC during": [(hard(20, duration=1e-3), adc())],
        "no readout": [adc(), hard(20)],
    }


@pytest.mark.parametrize("cause", cannot_be_modelled())
def test_what_cannot_be_modelled_is_refused_by_name(cause, cli, tmp_path):
    path = write(tmp_path / "a.seq", cannot_be_modelled()[cause])
    assert cause in cli("export", path, "--out", "d.npz", fails=True)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("atom", [(0, 0.1, 1), (1, np.nan, 1), (1, 0.1, -1), (1, 0.1, 100)])
def test_impossible_atoms(atom, standard):
    with pytest.raises(ValueError, match="T1 and T2|B1"):
        play(standard, *atom)


def test_fat_saturation_spares_water_in_proportion_to_the_field(tmp_path):
    fat = pp.make_gauss_pulse(np.pi / 2, duration=8e-3, freq_ppm=-3.45)
    path = write(tmp_path / "a.seq", [fat, lobe("z", 1500), hard(90), adc()])
    with pytest.warns(UserWarning, match="3 T is assumed"):
        assert read_program(path).pulses[0].pulse.frequency == pytest.approx(-3.45 * 42.576 * 3)
    high, low = (abs(play(read_program(path, field_strength=b0), 1, 1)[0, 0]) for b0 in (7, 0.05))
    assert high > 0.99 and low < 0.05
