"""What other tools put in a .seq file survives reading."""

import numpy as np
import pypulseq as pp
import pytest
from pulseq_files import (
    SYSTEM,
    THICKNESS,
    adc,
    errors,
    hard,
    hard_fisp,
    lobe,
    program,
    sinc,
    wait,
    write,
)

from mrfcore import Scanner, Sequence, play, read_program, read_sequence, simulate, spiral
from mrfcore.scanner.pulseq.schedule import schedule
from mrfcore.scanner.pulseq.slab import find_slab
from mrfcore.scanner.pulseq.writing import exported

pytestmark = pytest.mark.filterwarnings("ignore:.*ignored its pulse shapes")
FLIPS = np.linspace(10, 60, 40)
SPOILING = np.radians(117 * np.cumsum(np.arange(40)) % 360)


def test_rf_spoiling_survives_reading_and_export(tmp_path):
    path = write(tmp_path / "a.seq", hard_fisp(FLIPS, SPOILING, lobe("z", 800), SPOILING))
    sequence = read_sequence(path)
    np.testing.assert_allclose(np.exp(1j * sequence.rf_phase), np.exp(1j * SPOILING), atol=1e-4)
    received = simulate(sequence, 1, 0.1) * np.exp(1j * SPOILING) / 0.95  # its inversion efficiency
    assert errors(received, play(read_program(path), 1, 0.1)) < 0.03
    again = Sequence(sequence.flip_angle, 0.012, rf_phase=sequence.rf_phase)
    found = schedule(exported(again, trajectory=spiral(64, 4)))
    np.testing.assert_allclose(np.exp(1j * found.rf_phase), np.exp(1j * SPOILING), atol=1e-4)


def test_one_phase_for_all_pulses_and_the_receiver_is_none(tmp_path):
    path = write(tmp_path / "a.seq", hard_fisp(FLIPS, [1.5] * 40, lobe("z", 800), [1.5] * 40))
    assert not read_sequence(path).rf_phase.any()


@pytest.mark.parametrize(("position", "version"), [(0.02, "1.5"), (-0.08, "1.4"), (5e-4, "1.5")])
def test_a_slice_offset_in_the_waveform(position, version, tmp_path):
    def fisp(offset):
        blocks = []
        for flip in FLIPS[::4]:
            (rf, select), rephase = sinc(flip)
            rf.signal = rf.signal * np.exp(2j * np.pi * select.amplitude * offset * (rf.t - 5e-4))
            blocks += [(rf, select), rephase, adc(), lobe("z", 800), wait(5e-3)]
        return program(tmp_path, blocks, version)

    moved, centred = fisp(position), fisp(0)
    np.testing.assert_allclose(np.degrees(schedule(moved).flip_angle), FLIPS[::4], rtol=1e-3)
    np.testing.assert_allclose(find_slab(moved).centres, position, atol=2e-6)
    assert errors(abs(play(moved, 1, 0.1)), abs(play(centred, 1, 0.1))) < 2e-3


@pytest.mark.parametrize("position", [0.02, -0.002])
def test_a_slice_offset_under_a_changing_gradient(position, tmp_path):
    u = (np.arange(2000) + 0.5) / 2000
    corners = {"times": np.array([0, 2, 12, 22, 24]) * 1e-4, "system": SYSTEM}
    select = pp.make_extended_trapezoid("z", amplitudes=np.array([0, 6, 2, 6, 0]) * 1e5, **corners)
    gradient = 2e5 + 8e5 * abs(u - 0.5)
    k = (np.cumsum(gradient) - gradient / 2) * 1e-6 - 400
    shape = gradient * np.sinc(k * THICKNESS) * np.cos(np.pi * k / 800) ** 2

    def fisp(offset):
        signal = shape / shape.sum() / 12e-6 * np.exp(2j * np.pi * k * offset)  # 30 degrees
        rf = pp.make_arbitrary_rf(signal, 1, delay=2e-4, center=1e-3, no_signal_scaling=True)
        return program(tmp_path, [(rf, select), lobe("z", -460), adc(), lobe("z", 800)] * 6)

    moved, centred = fisp(position), fisp(0)
    np.testing.assert_allclose(np.degrees(schedule(moved).flip_angle), 30, rtol=1e-3)
    np.testing.assert_allclose(find_slab(moved).centres, position, atol=2e-6)
    assert errors(abs(play(moved, 1, 0.1)), abs(play(centred, 1, 0.1))) < 2e-3


def test_a_soft_delay_that_pypulseq_leaves_undefined_in_1_4(tmp_path):
    blocks = [hard(180), pp.make_soft_delay("TI", default_duration=0.3), hard(20), adc()]
    with pytest.warns(UserWarning, match="incompatible"):
        path = write(tmp_path / "a.seq", blocks, "1.4")
    assert read_program(path).duration == pytest.approx(0.30008)


@pytest.mark.parametrize("length", [2e-5, 4e-5], ids=["one shape", "two shapes"])
def test_later_inversions_are_not_refocusing_pulses(length, tmp_path):
    crush, echo = lobe("z", 1500), [wait(5e-3), hard(180), wait(5e-3)]
    blocks = [hard(90), crush, wait(1.0)]
    for ti in (0.01, 0.4):
        blocks += [hard(180, 0, length), crush, wait(ti), hard(90), *echo, *echo, adc(), wait(2.0)]
    names = [p.name for p in schedule(program(tmp_path, blocks, "1.4")).preparations]
    assert names == ["inversion", "refocusing", "refocusing"] * 2


@pytest.mark.parametrize("stated", [[250, 250, 5], [250, 250, 0.005], [0.25, 0.25, 5]])
@pytest.mark.filterwarnings("ignore:Definition FOV uses")
def test_a_field_of_view_in_mm(stated, tmp_path):
    with pytest.warns(UserWarning, match="read as mm"):
        found = program(tmp_path, [hard(20), adc()], FOV=stated, SliceThickness=5)
    assert found.field_of_view == (0.25, 0.25, THICKNESS)
    assert found.numbers("SliceThickness") == (THICKNESS,)


def test_navigators_are_not_image_data(cli):
    on, off = (pp.make_label("NAV", "SET", value) for value in (1, 0))
    tr = [hard(20), (adc(), on), wait(2e-3), (adc(), off), lobe("z", 800), wait(5e-3)]
    found = read_program(write("a.seq", [hard(180), lobe("z", 1500), *tr * 3]))
    assert found.imaging.tolist() == [1, 3, 5] and schedule(found).n_readouts.tolist() == [1] * 3
    np.testing.assert_allclose(read_sequence("a.seq").te, 2.05e-3)
    assert "3 readouts are labelled NAV" in cli("show", "a.seq")


def test_the_receiver_phase_of_every_sample(tmp_path):
    extra = np.array([0, 0.1, 0.4, 0.9])
    read = pp.make_adc(4, dwell=1e-5, freq_offset=1e3, phase_offset=0.5, phase_modulation=extra)
    found = program(tmp_path, [hard(20), read]).readouts[0].adc.receiver_phases
    np.testing.assert_allclose(found, 0.5 + np.pi * np.array([0.01, 0.03, 0.05, 0.07]) + extra)


@pytest.mark.parametrize("preset", ["siemens", "ge"])
def test_each_label_is_set_before_it_is_incremented(preset):
    scanner = Scanner(preset=preset, noise_scans=1)
    found, first = exported(Sequence([0.1] * 3, 0.012), scanner, spiral(64, 4)), {}
    for block in found.blocks:
        first = {name: added for name, _, added in block.labels} | first
    assert "REP" in first and not any(first.values())
