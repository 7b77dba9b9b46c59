"""Each fault is named, or is put right. The scans are of ellipses, whose spectra are exact.

Any warning that a test does not expect fails it, so every clean scan is a test of false alarms.
"""

from dataclasses import replace

import numpy as np
import pytest
from raw_files import Scan, errors, export, robust, white

import mrfcore
from benchmarks import faults
from mrfcore import RawData, reconstruct


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return Scan.of(export(tmp_path_factory.mktemp("scan"), robust(240)))


def warned(cause, raw, program, **arguments):
    """The maps, whose one warning names the `cause`."""
    with pytest.warns(UserWarning, match=cause):
        maps = reconstruct(raw, program, 0.9, **arguments)
    assert len(maps.warnings) == 1
    return maps


def worst(maps):
    return errors(maps.t1, maps.t2).max()


def test_another_file_is_told_by_its_signature(scan):
    same = reconstruct(replace(scan.raw(), signature=scan.program.signature), scan.program, 0.9)
    other = warned("not the file that was", replace(scan.raw(), signature="0" * 32), scan.program)
    assert same.record["Fit"]["SignatureMatches"] and not other.record["Fit"]["SignatureMatches"]


@pytest.mark.parametrize("off_centre", [0, 0.5])
def test_another_sequence_without_a_signature(scan, tmp_path, off_centre):
    """The trajectory may also miss the centre of k-space, by `off_centre` cycles per 300 mm."""
    flips = np.radians(5 + 55 * np.sin(np.arange(240) / 12) ** 2)
    other = mrfcore.read_program(export(tmp_path, replace(robust(240), flip_angle=flips)))
    k = scan.k + 1j * off_centre / 0.3 * np.exp(1j * np.angle(scan.k[:, 10:11]))
    with pytest.raises(ValueError, match="fits no tissue"):
        reconstruct(replace(scan.raw(k=k), k=tuple(k)), other, 0.9)


@pytest.mark.parametrize("method", ["regularised", "gridding"])
def test_another_interleaf_order(scan, method):
    with pytest.raises(ValueError, match="in another order"):
        reconstruct(scan.raw(k=scan.k[3 * np.arange(240) % 8]), scan.program, 0.9, method=method)


@pytest.mark.parametrize("n_coils", [1, 8])
@pytest.mark.parametrize("scans", [True, False])
def test_noise_alone(scan, rng, n_coils, scans):
    noise = white(rng, (n_coils, 1024)) if scans else None
    raw = RawData(white(rng, (240, n_coils, scan.k.shape[1])), noise)
    with pytest.raises(ValueError, match="noise alone"):
        reconstruct(raw, scan.program, 0.9)


def test_a_gradient_echo_scan(tmp_path):
    n = np.arange(240)
    spoiled = mrfcore.Sequence(
        np.full(240, 0.1), 0.012, rf_phase=np.radians(117 * n * (n + 1) / 2 % 360)
    )
    scan = Scan.of(export(tmp_path, spoiled))
    warned("does not encode T2", scan.raw(), scan.program)


def test_tissues_beyond_the_dictionary(scan):
    signals = mrfcore.play(scan.program, [9.0, 9.0, 9.0], [0.05, 0.1, 0.2], 0.9)
    warned("edge of the dictionary", replace(scan, signals=signals).raw(), scan.program)


@pytest.mark.parametrize("share", [0.02, 0.4])
@pytest.mark.parametrize("left", ["zero", "noise"])
def test_the_good_part_of_an_aborted_scan_is_used(scan, share, left):
    raw, n = faults.aborted(scan.raw(), share), round(240 * share)
    if left == "zero":
        raw = replace(
            raw, readouts=np.array(raw.readouts) * (np.arange(240) < 240 - n)[:, None, None]
        )
    maps = warned(f"aborted: its last {n} of 240", raw, scan.program)
    assert worst(maps) < 0.03


@pytest.mark.parametrize("height", [0.3, 1000])
def test_spikes_are_taken_out(scan, height):
    assert worst(warned("spikes struck", faults.spikes(scan.raw(), height), scan.program)) < 0.015


@pytest.mark.parametrize("share", [0.3, 1])
def test_a_dead_coil_is_left_out(scan, share):
    maps = warned("coil 2 of 4 is dead", faults.dead_coil(scan.raw(), share), scan.program)
    assert worst(maps) < 0.015 and maps.record["Fit"]["DeadCoils"] == [2]


def test_a_lost_readout_is_named(scan):
    readouts, noise = scan.samples()
    readouts[t := np.abs(scan.signals[0]).argmax()] *= 0.01
    warned(f"readout {t + 1} does not", RawData(readouts, noise, ideal=True), scan.program)


def test_a_shift_and_a_rotation_of_the_subject(scan):
    warned("moved during", faults.moved(scan.raw(), scan.program, 4), scan.program)
    turned = scan.raw(k=scan.k * np.exp(0.06j))
    warned("moved during", faults.spliced(scan.raw(), turned), scan.program)


@pytest.mark.parametrize("samples", [1, 2])
def test_a_gradient_delay(scan, samples):
    at = np.arange(scan.k.shape[1])
    raw = scan.raw(k=np.array([np.interp(at - samples, at, k) for k in scan.k]))
    fit = warned("trajectory is wrong", raw, scan.program).record["Fit"]
    dwell = np.diff(scan.program.readouts[0].sample_times).mean()
    assert fit["ApparentDelayMicroseconds"] == pytest.approx(1e6 * samples * dwell, rel=0.25)


def test_without_checks_the_maps_are_the_same(scan):
    checked, bare = (reconstruct(scan.raw(), scan.program, 0.9, checks=c) for c in (True, False))
    np.testing.assert_array_equal(checked.t2, bare.t2)
