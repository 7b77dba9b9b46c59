import re

import numpy as np
import pypulseq
import pytest
import scipy.io
from pypulseq.utils.safe_pns_prediction import safe_example_hw

import mrfcore
from mrfcore import Scanner, Sequence, spiral, write_pulseq
from mrfcore.scanner.bloch.fast import play
from mrfcore.scanner.pulseq import safety
from mrfcore.scanner.pulseq.pulses import waveforms
from mrfcore.scanner.pulseq.reading import read_program

GAMMA = 42.576e6
SHORT = Sequence(np.radians([20, 40, 73, 10]), 0.012)
SMALL = spiral(64, 4)


@pytest.fixture
def export(tmp_path):
    """Returns the note, and the file as pypulseq reads it."""

    def run(sequence=SHORT, trajectory=SMALL, **settings):
        scanner, path = Scanner(**settings), tmp_path / "a.seq"
        note = write_pulseq(sequence, path, scanner=scanner, trajectory=trajectory, overwrite=True)
        (program := pypulseq.Sequence(scanner.options())).read(str(path))
        return note, program

    return run


def events(program, kind):
    found = (getattr(program.get_block(i), kind) for i in program.block_events)
    return [event for event in found if event is not None]


def test_the_default_pulses_and_those_given_without_a_file(export):
    inversion, *pulses = events(export()[1], "rf")
    t = (np.arange(2000) - 999.5) * 1e-6
    shape = np.sinc(4000 * t) * np.cos(np.pi * t / 2e-3) ** 2
    np.testing.assert_allclose(pulses[2].signal, 73 / 360e-6 * shape / shape.sum(), atol=0.01)
    given = waveforms()
    np.testing.assert_allclose(given.excitation * np.radians(73), pulses[2].signal, atol=0.01)
    np.testing.assert_allclose(given.inversion, inversion.signal, atol=0.01)
    assert given.slice_gradient == pytest.approx(8e5) and given.spoiling == pytest.approx(1660)
    assert given.inversion_delay == pytest.approx(7.895e-3)


@pytest.mark.parametrize(
    ("degrees", "te", "limit", "words"),
    [
        (90, 0.0022, 20, "excitations last"),
        (90, 0.004, 20, "2.36 ms, with a time-bandwidth product of 8."),
        (-160, 0.0022, 20, "excitations last"),
        (20, 0.0022, 8, "inversion lasts"),
    ],
)
def test_peak_b1_is_met(degrees, te, limit, words, export, tmp_path):
    note, program = export(Sequence(np.radians([5, degrees]), 0.015, te), max_b1_ut=limit)
    pulses = events(program, "rf")
    assert 0.95 * limit < max(abs(rf.signal).max() for rf in pulses) / GAMMA * 1e6 <= limit
    assert abs(pulses[-1].signal.sum()) * 360e-6 == pytest.approx(abs(degrees), abs=0.01)
    assert words in note
    first = play(read_program(tmp_path / "a.seq"), 100, 100)[0, 0]
    assert first == pytest.approx(-1j * np.radians(5), rel=0.03)  # it still inverts


@pytest.mark.parametrize(("degrees", "limit"), [(170, 7), (10, 5)])
def test_peak_b1_that_cannot_be_met_names_the_flag(degrees, limit, export):
    with pytest.raises(ValueError, match="--max-b1-ut"):
        export(Sequence([np.radians(degrees)], 0.012), max_b1_ut=limit)


@pytest.mark.parametrize(
    ("gradient", "slew", "preset"), [(40, 150, "generic"), (200, 900, "siemens"), (80, 200, "ge")]
)
def test_samples_keep_within_nyquist(gradient, slew, preset, export):
    limits = {"max_gradient_mt_per_m": gradient, "max_slew_t_per_m_per_s": slew}
    _, program = export(Sequence([0.5], 0.02), spiral(256, 24), preset=preset, **limits)
    k = program.calculate_kspace()[0]
    k = 0.3 * (k[0] + 1j * k[1])
    assert 0.6 < abs(np.diff(k)).max() <= 1 and abs(k).max() > 127 and k.size % 4 == 0


def test_a_long_adc_declares_its_segments(export):
    note, program = export(Sequence([0.5], 0.04), spiral(256, 8))
    (adc,), length = events(program, "adc"), program.definitions["MaxAdcSegmentLength"]
    assert adc.num_samples == 2 * length and length <= 8192 and length % 4 == 0
    assert "in 2 segments" in note
    with pytest.raises(ValueError, match="--max-adc-samples"):
        export(Sequence([0.5], 0.04), spiral(256, 8), max_adc_samples=64)


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "siemens", "pulseq_version": "1.4"},
        {"preset": "ge"},
        {"preset": "ge-magnus", "pulseq_version": "1.4", "rf_ringdown_us": 251},
        {"rf_dead_time_us": 205, "adc_dead_time_us": 33, "gradient_raster_us": 20},
        {"rf_dead_time_us": 0, "rf_ringdown_us": 0, "adc_dead_time_us": 0, "rf_raster_us": 10},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:Loading older")
def test_other_timing_plays_the_same_sequence(settings, export, tmp_path):
    sequence = Sequence(SHORT.flip_angle, 0.012, 0.0026, inversion_delay=0.02)
    export(sequence)
    expected = play(read_program(tmp_path / "a.seq"), 0.8, 0.04)
    export(sequence, noise_scans=2, **settings)
    found, timing = read_program(tmp_path / "a.seq"), Scanner(**settings).timing
    np.testing.assert_allclose(play(found, 0.8, 0.04), expected, rtol=3e-3)
    assert f"minor {settings.get('pulseq_version', '1.5')[-1]}" in (tmp_path / "a.seq").read_text()
    assert found.numbers("GradientRasterTime") == (timing.gradient_raster_us / 1e6,)
    assert found.n_noise_scans == 2 and not found.labels["NOISE"].any()
    for block in found.blocks:
        if block.pulse:
            assert block.pulse.envelope.start * 1e6 >= timing.rf_dead_time_us - 1e-3
            assert (block.duration - block.pulse.envelope.end) * 1e6 >= timing.rf_ringdown_us - 1e-3
        if block.adc:
            assert block.adc.start * 1e6 >= timing.adc_dead_time_us - 1e-3


def test_each_segment_for_ge_keeps_its_blocks_and_shapes(export, tmp_path):
    export(Sequence(np.linspace(0, 1, 12), np.linspace(0.012, 0.02, 12)), preset="ge")
    segments = []
    for block in read_program(tmp_path / "a.seq").blocks:
        segments += [[value] for name, value, _ in block.labels if name == "TRID"]
        segments[-1].append((block.gradients, block.adc, block.pulse and block.pulse.envelope))
    assert len(segments) == 13
    assert len(set(map(tuple, segments))) == len({segment[0] for segment in segments}) == 5


def test_labels_and_definitions(export):
    _, program = export(Sequence([0.1] * 3, 0.012, interleaf=[2, 0, 2]))
    labels = program.evaluate_labels(evolution="adc")
    assert labels["LIN"].tolist() == [2, 0, 2] and labels["REP"].tolist() == [0, 1, 2]
    assert program.definitions["Matrix"].tolist() == [64, 64, 1]


def test_the_inversion_delay(export):
    def delay(seconds):
        note, program = export(Sequence([0.5], 0.012, inversion_delay=seconds))
        inversion, excitation = events(program, "rf")
        assert "7.9 ms" in note
        return program.rf_times()[0][0] - inversion.delay - inversion.center

    assert delay(0.025) == pytest.approx(0.025, abs=5.1e-6)
    with pytest.warns(UserWarning, match="2 ms is played as 7.*the shortest"):
        assert delay(0.002) == pytest.approx(delay(0))


def test_rf_energy(export):
    note, program = export()
    fields = [(rf.signal / GAMMA * 1e6, rf.t) for rf in events(program, "rf")]
    energy = sum(np.trapezoid(abs(field) ** 2, times) for field, times in fields)
    assert float(re.search(r"RF energy: (\S+)", note)[1]) == pytest.approx(energy, rel=5e-3)


def test_forbidden_bands(export):
    with pytest.warns(UserWarning, match="forbidden band 500-1500 Hz") as caught:
        note, program = export(forbidden_bands_hz="500-1500,20000-21000")
    assert len(caught) == 1 and "0.0% of the gradients' energy" in note
    times = np.arange(0, 1, 1e-5)
    sampled = [np.interp(times, *wave, left=0, right=0) for wave in program.waveforms()[:3]]
    power = np.sum(abs(np.fft.fft(sampled)) ** 2, axis=0)
    share = float(str(caught[0].message).split("%")[0])
    assert share == pytest.approx(200 * power[500:1501].sum() / power.sum(), abs=0.1)


def asc_lines(scale):
    """pypulseq's example of a gradient system, with limits `scale` times as high."""
    for axis in "XYZ":
        hardware = vars(getattr(safe_example_hw(), axis.lower()))
        for i in range(3):
            yield f"flGSWDTau{axis}[{i}] = {hardware[f'tau{i + 1}']}"
            yield f"flGSWDA{axis}[{i}] = {hardware[f'a{i + 1}']}"
        yield f"flGSWDStimulationLimit{axis} = {scale * hardware['stim_limit']}"
        yield f"flGSWDStimulationThreshold{axis} = {hardware['stim_thresh']}"
        yield f"asGPAParameters[0].sGCParameters.flGScaleFactor{axis} = {hardware['g_scale']}"


def test_nerve_stimulation(export, tmp_path, monkeypatch):
    monkeypatch.setattr(safety, "_CHUNK", 0.013)
    (asc := tmp_path / "coil.asc").write_text("\n".join(asc_lines(2)))
    note, program = export(asc_file=str(asc))
    level = program.calculate_pns(str(asc), do_plots=False)[1].max()
    assert float(re.search(r"stimulation: (\d+)%", note)[1]) == pytest.approx(100 * level, abs=1)

    (tmp_path / "safety.asc").write_text("\n".join(asc_lines(2)))
    resonance = "aflGCAcousticResonance"
    asc.write_text(
        f"$INCLUDE safety.asc\n{resonance}Frequency[0] = 590\n{resonance}Bandwidth[0] = 100"
    )
    with pytest.warns(UserWarning, match="540-640 Hz"):
        export(asc_file=str(asc))
    for lines, message in [(asc_lines(level), "lower --max-slew"), (["a = 1"], "no complete")]:
        asc.write_text("\n".join(lines))
        with pytest.raises(ValueError, match=message):
            export(asc_file=str(asc))


@pytest.mark.parametrize(
    "flags",
    [
        "--preset philips",
        "--pulseq-version 1.3",
        "--gradient-raster-us 6.4",
        "--rf-raster-us 3",
        "--forbidden-bands-hz 600",
        "--max-b1-ut nan",
        "--asc-file none.asc",
    ],
)
def test_bad_settings_are_named(flags, cli):
    error = cli("export", "standard:3", "--out", "a.seq", *flags.split(), fails=True)
    assert flags.split()[1] in error or flags.split()[0] in error


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_the_dictionary_of_a_file(suffix, cli):
    sequence = Sequence(SHORT.flip_angle, [0.012, 0.02, 0.011, 0.013], 0.003, 0.5, None, "s", 0.03)
    mrfcore.write_sequence(sequence, "s.csv")
    assert "mrfcore export a.seq --b1" in cli("export", "s.csv", "--out", "a.seq")
    assert "does not fit a played file" in cli("export", "s.csv", "--out", f"ideal{suffix}")
    assert "4 readouts" in cli("export", "a.seq", "--b1", "0.8:0.2:1.2", "--out", f"d{suffix}")
    ideal, played = (
        dict(np.load(name)) if suffix == ".npz" else scipy.io.loadmat(name, squeeze_me=True)
        for name in (f"ideal{suffix}", f"d{suffix}")
    )
    assert "does not fit a played file" in str(ideal["note"])
    assert played["format_version"] == 2 and played["signals"].shape == (3 * 15_015, 4)
    assert ideal["inversion_delay_ms"][0] == pytest.approx(30)
    for key in ("flip_angle_deg", "tr_ms", "te_ms", "rf_phase_deg", "inversion_delay_ms"):
        np.testing.assert_allclose(played[key], ideal[key], atol=0.006)
    rows = np.arange(7, 3 * 15_015, 4001)
    atoms = played["t1_ms"][rows] / 1e3, played["t2_ms"][rows] / 1e3, played["b1"][rows]
    assert set(atoms[2]) == {0.8, 1, 1.2}
    expected = play(read_program("a.seq"), *atoms)
    np.testing.assert_allclose(played["signals"][rows], expected, atol=1e-3)


def test_flags_that_do_not_fit_the_export(cli):
    cli("export", "standard:3", "--out", "a.seq", "--matrix", 64, "--n-interleaves", 4)
    for arguments, message in [
        ("standard:3 --b1 0.8", "dictionary of a .seq file"),
        ("a.seq --b1 80,100", "such as 0.8,1,1.2"),
        ("a.seq --b1 1,1", "twice"),
        ("a.seq --b1 low", "0.8,1,1.2"),
        ("a.seq --first 2", "--first cannot apply"),
    ]:
        assert message in cli("export", *arguments.split(), "--out", "d.npz", fails=True)
