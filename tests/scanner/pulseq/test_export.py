import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pypulseq
import pytest
import scipy.io
from conftest import SMALL, assert_same_sequence
from scipy.spatial import KDTree

import mrfcore
from mrfcore import Scanner, Sequence, spiral, write_pulseq

GAMMA = 42.576e6
FLIPS_DEG = np.resize([10, 35, 70, 0, -20], 50)
SEQUENCE = Sequence(
    np.radians(FLIPS_DEG),
    np.resize([0.01, 0.0123456, 0.1], 50),
    np.resize([0.0022, 0.0022, 0.003], 50),
    np.resize([0, 1.0], 50),
    7 * np.arange(50) % 48,
)


@pytest.fixture(scope="module", params=[Scanner(), Scanner(24, 180)], ids=["default", "weak"])
def played(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("pulseq") / "a.seq"
    write_pulseq(SEQUENCE, path, scanner=request.param)
    program = pypulseq.Sequence(
        pypulseq.Opts(rf_dead_time=1e-4, rf_ringdown_time=3e-5, adc_dead_time=1e-5)
    )
    program.read(str(path))
    return program, request.param


def test_timing_check_and_rf(played):
    program, _ = played
    assert program.check_timing() == (True, [])
    blocks = [program.get_block(i) for i in program.block_events]
    inversion, *pulses = [block for block in blocks if block.rf is not None]
    assert inversion.rf.use == "inversion"
    turns = [b.rf.signal.sum() * 1e-6 * np.exp(1j * b.rf.phase_offset) for b in pulses]
    np.testing.assert_allclose(
        360 * np.array(turns), FLIPS_DEG * np.exp(1j * SEQUENCE.rf_phase), atol=0.01
    )
    assert pulses[0].gz.amplitude == pytest.approx(8 / 0.002 / 0.005)
    assert all(block.adc.num_samples % 4 == 0 for block in blocks if block.adc is not None)


def test_times_and_k_space(played):
    k, _, excitations, _, samples = played[0].calculate_kspace()
    np.testing.assert_allclose(np.diff(excitations), SEQUENCE.tr[:-1], atol=5.01e-6)
    np.testing.assert_allclose(samples.reshape(50, -1)[:, 0] - excitations, SEQUENCE.te, atol=5e-6)
    assert abs(k[2]).max() < 0.5  # the slice is rephased, to a 400th of a turn
    for interleaf, positions in zip(
        SEQUENCE.interleaf, 0.3 * (k[0] + 1j * k[1]).reshape(50, -1), strict=True
    ):
        design = spiral().k[interleaf]
        fine = np.interp(np.arange(0, design.size - 1, 0.02), np.arange(design.size), design)
        distances = KDTree(np.c_[fine.real, fine.imag]).query(
            np.c_[positions.real, positions.imag]
        )[0]
        assert distances.max() < 0.1 and abs(positions[-1] - design[-1]) < 1
        assert abs(np.diff(positions)).max() < 1.05  # Nyquist along the interleaf


def test_limits_hold_for_every_rotation_and_gradients_rewind(played):
    program, scanner = played
    waves = program.waveforms()[:3]
    times = np.unique(np.concatenate([wave[0] for wave in waves]).round(9))
    gradient = np.array([np.interp(times, *wave) for wave in waves]) / GAMMA
    assert 1e3 * np.linalg.norm(gradient, axis=0).max() <= scanner.max_gradient_mt_per_m
    slew = np.linalg.norm(np.diff(gradient) / np.diff(times), axis=0).max()
    assert 0.9 * scanner.max_slew_t_per_m_per_s < slew <= scanner.max_slew_t_per_m_per_s
    areas = scipy.integrate.cumulative_trapezoid(GAMMA * gradient, times, initial=0)
    each_tr = np.diff([np.interp(program.rf_times()[0], times, area) for area in areas])
    np.testing.assert_allclose(each_tr.T, [[0, 0, each_tr[2, 0]]] * 49, atol=0.1)
    assert each_tr[2, 0] * 0.005 > 4  # turns of spoiling across the slice


@pytest.mark.parametrize("name", ["TE", "TR"])
def test_the_shortest_time_in_the_message_is_the_shortest(tmp_path, name):
    def export(ms):
        times = (0.02, ms / 1e3) if name == "TE" else (ms / 1e3, 0.0022)
        return write_pulseq(Sequence([0.5], *times), tmp_path / "a.seq", trajectory=spiral(64, 2))

    with pytest.raises(ValueError, match=f"shortest possible {name}") as error:
        export(1 if name == "TE" else 3)
    shortest = float(re.search(rf"possible {name} is ([\d.]+)", str(error.value))[1])
    with pytest.raises(ValueError, match="shortest possible"):
        export(shortest - 0.01)
    assert not list(tmp_path.iterdir())
    assert "untested on a scanner" in export(shortest)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_the_dictionary(cli, suffix):
    cli("export", "standard:20", "--out", f"d{suffix}")
    stored = (
        dict(np.load("d.npz")) if suffix == ".npz" else scipy.io.loadmat("d.mat", squeeze_me=True)
    )
    assert stored["signals"].shape == (15_015, 20) and stored["format_version"] == 1
    first = (
        -0.95j * np.sin(np.radians(stored["flip_angle_deg"][0])) * np.exp(-2.2 / stored["t2_ms"])
    )
    np.testing.assert_allclose(stored["signals"][:, 0], first, rtol=1e-6)
    assert_same_sequence(mrfcore.read_sequence(f"d{suffix}"), mrfcore.standard_sequence(20))


def test_export_from_the_command_line(cli):
    note = cli("export", "standard:5", "--out", "a.seq")
    assert all(
        word in note for word in ("inversion delay", "slice profile", "research", "untested")
    )
    before = Path("a.seq").read_bytes()
    assert "exists" in cli("export", "standard:6", "--out", "a.seq", fails=True)
    assert Path("a.seq").read_bytes() == before
    assert "cannot export to .xyz" in cli("export", "standard:5", "--out", "a.xyz", fails=True)
    cli("export", "standard:5", "--out", "folder")
    cli("export", "folder", "--out", "a.csv")
    assert_same_sequence(mrfcore.read_sequence("a.csv"), mrfcore.standard_sequence(5))


def test_the_note_covers_the_calibration(cli, monkeypatch):
    def add_calibration(builder, add, segment):
        add(builder.pulses.inversion)
        add(builder.spirals.adc, ticks=99_000)

    stand_in = SimpleNamespace(add_calibration=add_calibration)
    monkeypatch.setitem(sys.modules, "mrfcore.scanner.pulseq.calibration", stand_in)
    mrfcore.write_sequence(Sequence([0.0] * 3, 0.012), "a.csv")
    notes = [
        cli("export", "a.csv", "--out", f"{n}.seq", *SMALL, *["--calibration"] * n) for n in (0, 1)
    ]
    one, two = (float(re.search(r"RF energy: (\S+)", note)[1]) for note in notes)
    assert two == pytest.approx(2 * one, rel=0.01) and "calibration adds 1.00 s" in notes[1]
    found = mrfcore.read_program("1.seq")
    assert (found.n_noise_scans, found.n_readouts, found.calibration.n_readouts) == (8, 3, 1)
    assert "a calibration of 1 readouts" in cli("show", "1.seq")


def test_a_design_is_not_played_on_another_trajectory_unasked(cli):
    cli("design", "--pulses", 20, "--evaluations", 3, "--out", "a.csv", *SMALL)
    assert "another trajectory" in cli("export", "a.csv", "--out", "a.seq", fails=True)
    assert "Saved a.seq" in cli("export", "a.csv", "--out", "a.seq", *SMALL)
