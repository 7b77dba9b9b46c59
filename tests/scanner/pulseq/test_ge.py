import re

import numpy as np
import pypulseq
import pytest

from mrfcore import Scanner, Sequence, read_program, read_sequence, spiral, write_pulseq
from mrfcore.scanner.pulseq.nerves import GRADIENT_COILS
from mrfcore.scanner.pulseq.prescan import prescan_readouts
from mrfcore.scanner.pulseq.writing import exported

GAMMA = 42.576e6
TIGHT = Sequence(np.radians([20, 40, 73, 10]), [0.01, 0.01, 0.01, 0.02], inversion_delay=0.02)
SMALL = spiral(64, 8)


def test_a_ramp_stimulates_as_the_closed_form_says():
    coil, slew, times = GRADIENT_COILS["xrm"], 100, 4e-6 * np.arange(1, 301)
    gradient = GAMMA * slew * np.outer(times.clip(max=4e-4), [0.6, 0, 0.8])
    since = np.array([times, (times - 4e-4).clip(0)])
    expected = slew * 0.333 / 23.4 * np.subtract(*since / (334e-6 + since))
    np.testing.assert_allclose(coil.stimulation(gradient, 4e-6), expected, atol=1e-9)


def test_the_safe_slew_rate_just_passes_the_worst_waveform():
    coil, peak = GRADIENT_COILS["xrmw"], 0.03 * GAMMA
    ramp = (coil.safe_slew(peak) * 1e-6 * np.arange(2000) - peak).clip(max=peak)
    gradient = np.r_[np.full(8000, -peak), ramp][:, None]
    assert coil.stimulation(gradient, 1e-6)[8000:].max() == pytest.approx(0.79, abs=0.002)


def by_direct_sum(path, scanner, chronaxie, threshold):
    """The peak stimulation, slew rate and gradient, from pypulseq's waveforms."""
    (program := pypulseq.Sequence(scanner.options())).read(str(path))
    times, ages = np.arange(0, program.duration()[0], 4e-6), np.arange(4e-6, 20 * chronaxie, 4e-6)
    waves = [np.interp(times, *wave, left=0, right=0) / GAMMA for wave in program.waveforms()[:3]]
    response = chronaxie / (chronaxie + ages) ** 2 / threshold
    felt = [np.convolve(np.diff(wave), response) for wave in waves]
    return [np.linalg.norm(x, axis=0).max() for x in (felt, np.diff(waves) / 4e-6, waves)]


@pytest.mark.parametrize(
    ("coil", "chronaxie", "threshold", "limits", "lengthened"),
    [
        ("xrm", 334e-6, 23.4 / 0.333, (32, 130), ""),
        ("xrmw", 360e-6, 20 / 0.324, (32, 120), "TE TR"),
        ("whole", 370e-6, 23.7 / 0.344, (23, 77), "TE TR"),
    ],
)
def test_a_coil_is_kept_within_its_limits(coil, chronaxie, threshold, limits, lengthened, tmp_path):
    scanner, path = Scanner(preset="ge", gradient_coil=coil), tmp_path / "a.seq"
    note = write_pulseq(TIGHT, path, scanner=scanner)
    level, slew, gradient = by_direct_sum(path, scanner, chronaxie, threshold)
    assert (0.5 if coil == "whole" else 0.76) < level < 0.8
    assert 1e3 * gradient <= limits[0] and 0.9 * limits[1] < slew <= limits[1]
    assert float(re.search(r"stimulation: (\d+)%", note)[1]) == pytest.approx(100 * level, abs=2)
    assert re.findall(r"(T[ER])s no longer fit", note) == lengthened.split()
    played = read_sequence(path)
    assert played.tr[-1] == pytest.approx(0.02, abs=2e-6)
    assert (played.tr[0] > 0.0101) == ("TR" in lengthened)
    assert (played.te[0] > 0.002203) == ("TE" in lengthened)


def test_the_stimulation_left_by_earlier_gradients_is_allowed_for(tmp_path):
    pulse = {"slice_thickness_mm": 3, "rf_duration_ms": 1, "time_bandwidth": 3}
    scanner = Scanner(45, 180, preset="ge", gradient_coil="hrmw", **pulse)
    write_pulseq(Sequence([0.3], 0.012), tmp_path / "a.seq", scanner=scanner, trajectory=SMALL)
    assert 0.76 < by_direct_sum(tmp_path / "a.seq", scanner, 642.4e-6, 17.9 / 0.31)[0] < 0.8


def test_what_fits_no_scanner_is_still_refused():
    with pytest.raises(ValueError, match="shortest possible TR"):
        exported(Sequence([0.5], 0.004), Scanner(preset="ge", gradient_coil="xrm"), SMALL)
    with pytest.raises(ValueError, match="pass --preset ge"):
        Scanner(gradient_coil="xrm")


def test_the_gap_after_each_segment_is_part_of_the_tr(tmp_path):
    scanner, path = Scanner(preset="ge", noise_scans=1), tmp_path / "a.seq"
    assert "--gradient-coil" in write_pulseq(TIGHT, path, scanner=scanner, trajectory=SMALL)
    (theirs := pypulseq.Sequence(scanner.options())).read(str(path))
    np.testing.assert_allclose(np.diff(theirs.rf_times()[0]) + 117e-6, TIGHT.tr[:-1], atol=2e-6)
    expected = np.r_[0.02, TIGHT.tr[:-1]]
    unsigned = path.read_text().split("[SIGNATURE]")[0]
    for text in (unsigned, re.sub("SegmentGap.*", "", unsigned)):
        path.write_text(text)
        found = read_program(path)
        np.testing.assert_allclose(np.diff([rf.time for rf in found.pulses]), expected, atol=2e-6)
        assert found.duration == pytest.approx(theirs.duration()[0] + 6 * 117e-6)


def test_prescan_reaches_the_strongest_readout():
    sequence = Sequence(np.radians([1, 1, 1, 60, 1, 1]), 0.012)
    assert prescan_readouts(sequence) == 4
    found = exported(sequence, Scanner(preset="ge", noise_scans=2), SMALL)
    assert found.numbers("pislquant") == (6,)
