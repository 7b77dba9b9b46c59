"""Twix files, ISMRMRD streams and groups, and plain arrays: one scan reads the same in each."""

import itertools
from dataclasses import replace

import h5py
import ismrmrd
import numpy as np
import pytest
import scipy.io
import vendor_files as vendor
from raw_files import Scan, acquisition, errors, export, noise_scan, robust, write
from scipy.spatial.transform import Rotation
from vendor_files import NOISE, PHASCOR, measurement, program_of, protocol, samples_of, twix

from mrfcore.scanner.raw.reading import read_raw
from mrfcore.scanner.recon.pipeline import reconstruct

AXIAL = {"directions": (1, 0, 0, 0, 1, 0)}


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return program_of(tmp_path_factory.mktemp("formats"))


@pytest.fixture(scope="module")
def readouts(program):
    return np.array(samples_of(program)[1])


@pytest.fixture(scope="module")
def noise():
    return np.random.default_rng(1).standard_normal((3, 400), "f4").view("c8")


def adjustment(noise):
    """Noise at a dwell of 2.5 us, and lines from the body coil and the array."""
    lines = [*np.split(noise, 2, axis=1), *[np.ones((2, 40)), np.ones((3, 40))] * 15]
    header = protocol(2500, "SK", "AdjCoilSens", 500)
    return measurement(lines, flags=[NOISE] * 2 + [0] * 30, header=header)


@pytest.mark.parametrize("vd", [False, True])
def test_twix_of_either_line_is_read_quietly(program, readouts, tmp_path, capfd, vd):
    path = twix(tmp_path / "a.dat", measurement(readouts, vd, position=(1, -2, 30)), vd=vd)
    raw = read_raw(path, program)
    assert capfd.readouterr() == ("", "")
    np.testing.assert_array_equal(raw.readouts, readouts)
    np.testing.assert_allclose(raw.pose.position, (0.001, -0.002, 0.03))
    axes = raw.pose.read, raw.pose.phase, raw.pose.slice
    np.testing.assert_allclose(axes, [(-1, 0, 0), (0, 1, 0), (0, 0, 1)], atol=1e-6)
    np.testing.assert_allclose(np.diff(raw.time_stamps), 0.01)
    assert (raw.signature, raw.field_strength) == (vendor.SIGNATURE, 2.89362)
    assert raw.pose.patient_position == "HFS" and raw.noise is None and not raw.ideal


def test_twix_takes_the_imaging_measurement_and_the_adjustments_noise(
    program, readouts, noise, tmp_path
):
    path = twix(tmp_path / "a.dat", adjustment(noise), measurement(readouts))
    raw = read_raw(path, program)
    np.testing.assert_array_equal(raw.readouts, readouts)
    np.testing.assert_allclose(raw.noise, noise / 2, 1e-6)  # a quarter of the .seq's dwell
    scans = measurement(readouts), measurement(2 * readouts)
    both = twix(tmp_path / "b.dat", adjustment(noise), *scans)
    with pytest.raises(ValueError, match="choose one of 2, 3 with --measurement"):
        read_raw(both, program)
    np.testing.assert_array_equal(read_raw(both, program, measurement=3).readouts, 2 * readouts)
    with pytest.raises(ValueError, match="must be one of 1, 2, 3"):
        read_raw(both, program, measurement=4)
    with pytest.raises(ValueError, match="adjustment scan"):
        read_raw(twix(tmp_path / "c.dat", adjustment(noise)), program)


def test_the_programs_own_noise_scans_have_its_dwell_whatever_is_stated(noise, tmp_path):
    program = program_of(tmp_path, n_noise=2)
    own, readouts, _ = samples_of(program)
    for flag in (0, NOISE):
        scan = measurement([*own, *readouts], flags=[flag] * 2 + [0] * 24)
        raw = read_raw(twix(tmp_path / "a.dat", adjustment(noise), scan), program)
        np.testing.assert_array_equal(raw.noise, np.hstack(own))
    found = [noise_scan(y, sample_time_us=153.6) for y in own]
    found += [acquisition(y, sample_time_us=20) for y in readouts]
    raw = read_raw(write(tmp_path / "a.h5", found, vendor.converted_header()), program)
    np.testing.assert_array_equal(raw.noise, np.hstack(own))


def test_an_oblique_scan_gives_the_same_maps_as_twix_converted_or_rewritten(tmp_path):
    scan = Scan.of(export(tmp_path, robust(160)))
    readouts, noise = (y.astype("c8") for y in scan.samples(sigma=0.02))
    turn, position = Rotation.from_rotvec([0.4, -0.2, 1.1]), (12.0, -30.0, 45.0)
    place = {"position": position, "quaternion": turn.as_quat(scalar_first=True)}
    header = protocol(fov_mm=300, signature=scan.program.signature)
    before = measurement([noise], flags=[NOISE], header=protocol(2500))
    dat = twix(tmp_path / "a.dat", before, measurement(readouts, header=header, **place))
    phase, read, normal = map(tuple, turn.as_matrix().T)
    head = {"position": position, "read_dir": read, "phase_dir": phase, "slice_dir": normal}
    order, xml = [2, 0, 3, 1], vendor.converted_header(300)
    found = [acquisition(1e-6 * y[order], sample_time_us=20, **head) for y in readouts]
    scans = (xml, noise_scan(1e-6 * noise[order], sample_time_us=2.5)), (xml, *found)
    raws = [read_raw(p, scan.program) for p in (dat, vendor.stream(tmp_path / "a.mrd", *scans))]
    with pytest.warns(UserWarning, match="uncalibrated"):
        maps = [reconstruct(replace(raw, time_stamps=None), scan.program, 0.9) for raw in raws]
    assert errors(maps[0].t1, maps[0].t2).max() < 0.03
    np.testing.assert_allclose(maps[0].affine, maps[1].affine, atol=1e-3)
    tissue = maps[0].m0 > 0.3 * maps[0].m0.max()
    np.testing.assert_allclose(maps[0].t2[tissue], maps[1].t2[tissue], 0.01)


def test_a_stream_with_other_messages_and_groups_of_any_name(program, readouts, noise, tmp_path):
    found, scan = [*map(acquisition, readouts)], noise_scan(noise, sample_time_us=40)
    messages = "a remark", scan, found[0], vendor.waveform(), *found[1:]
    paths = [vendor.stream(tmp_path / "a.mrd", (vendor.converted_header(), *messages))]
    for names in (("dataset_1", "dataset_2"), ("z/noise", "study/scan 10"), ("dataset", "mrf")):
        paths.append(write(tmp_path / f"{len(paths)}.h5", found, None, names[1]))
        with h5py.File(paths[-1], "r+") as file:
            with h5py.File(write(tmp_path / "n.h5", [scan], None)) as source:
                file[f"{names[0]}/data"] = source["dataset/data"][()]
            file[f"{names[1]}/waveforms"] = [0]
    for path in paths:
        raw = read_raw(path, program)
        np.testing.assert_array_equal(raw.readouts, readouts)
        np.testing.assert_allclose(raw.noise, 2 * noise, 1e-6)
    extras = ismrmrd.Image.from_array(np.ones((4, 5), "f4")), np.ones((2, 3), "c8")
    with pytest.warns(UserWarning, match="ignored its images and arrays"):
        raw = read_raw(vendor.stream(tmp_path / "b.mrd", ("<a/>", *extras, *found)), program)
    np.testing.assert_array_equal(raw.readouts, readouts)


def test_noise_in_a_second_file(program, readouts, noise, tmp_path):
    path = write(tmp_path / "a.h5", map(acquisition, readouts), None)
    np.save(tmp_path / "n.npy", noise.T / 2)
    for other in (
        twix(tmp_path / "n.dat", adjustment(noise)),
        write(tmp_path / "n.h5", [noise_scan(noise, sample_time_us=2.5)]),
        tmp_path / "n.npy",
    ):
        np.testing.assert_allclose(read_raw(path, program, noise=other).noise, noise / 2, 1e-6)
    with pytest.raises(ValueError, match="n.h5: its noise is of 2 coils, and the scan has 3"):
        read_raw(path, program, noise=write(tmp_path / "n.h5", [noise_scan(noise[:2])]))
    with pytest.raises(ValueError, match="flagged as noise"):
        read_raw(path, program, noise=path)


@pytest.mark.parametrize("length", [16, 40])
@pytest.mark.parametrize(
    ("labelled", "stored"),
    [(True, "flagged"), (True, "plain"), (True, "absent"), (False, "flagged")],
)
def test_navigators_and_calibration_are_not_image_data(tmp_path, labelled, stored, length):
    program = program_of(tmp_path, 12, 1, length, labelled, calibration=(24, 64, 40))
    noise, train, calibration = samples_of(program)
    flags = [PHASCOR * (stored == "flagged"), 0] * 12
    kept = slice(1, None, 2) if stored == "absent" else slice(None)
    for flag in (0, PHASCOR):
        everything = [*noise, *train[kept], *calibration], True, [NOISE, *flags[kept], *[flag] * 3]
        raw = read_raw(twix(tmp_path / "a.dat", measurement(*everything)), program)
        assert raw.columns.tolist() == list(range(1, 24, 2)) and len(raw.time_stamps) == 12
        np.testing.assert_array_equal(raw.readouts, train[1::2])
        np.testing.assert_array_equal(np.hstack(raw.calibration), np.hstack(calibration))
    for n in (0, 2):
        scan = measurement([*train[kept], *calibration[:n]], flags=flags[kept] + [0] * n)
        with pytest.warns(UserWarning, match=f"{n} of the 3 calibration readouts"):
            raw = read_raw(twix(tmp_path / "a.dat", scan), program)
        assert raw.calibration is None and len(raw.readouts) == 12


def test_an_aborted_scan_gives_its_good_part(program, readouts, tmp_path):
    whole, found = measurement(readouts), [*map(acquisition, readouts)]
    cut = twix(tmp_path / "cut.dat", whole)
    cut.write_bytes(cut.read_bytes()[: 10_240 + len(b"".join(whole[:17]))])
    unclosed = vendor.stream(tmp_path / "a.mrd", ("<a/>", *found[:15]))
    unclosed.write_bytes(unclosed.read_bytes()[:-2])
    halves = [acquisition(half) for y in readouts for half in np.split(y, 2, axis=1)]
    for path in (
        twix(tmp_path / "a.dat", measurement(readouts[:15], ends=False)),
        cut,
        unclosed,
        write(tmp_path / "a.h5", halves[:31], None),
    ):
        with pytest.warns(UserWarning, match="aborted scan.* first 15 of played.seq's 24"):
            raw = read_raw(path, program)
        assert raw.columns.tolist() == list(range(15))
        np.testing.assert_array_equal(raw.readouts, readouts[:15])


def test_too_few_readouts_of_another_cause_are_no_aborted_scan(program, readouts, tmp_path):
    lost = [acquisition(y, scan_counter=t) for t, y in enumerate(readouts) if t != 9]
    within = twix(tmp_path / "cut.dat", measurement(readouts))
    within.write_bytes(within.read_bytes()[:-5000])
    for path, cause in (
        (twix(tmp_path / "a.dat", measurement(readouts[:15])), "ran to its end"),
        (write(tmp_path / "a.h5", lost), "counter skips"),
        (write(tmp_path / "b.h5", map(acquisition, readouts[..., :20])), "has 20 samples"),
        (within, "cut short within an acquisition"),
    ):
        with pytest.raises(ValueError, match=cause) as refusal:
            read_raw(path, program)
        assert "aborted" not in str(refusal.value)


def save_cfl(stem, values):
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))}\n")
    values.astype("<c8").T.tofile(stem.with_suffix(".cfl"))
    return stem.with_suffix(".cfl")


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.rec.fromarrays([values.real.T, values.imag.T], names="real,imag")
            file[name].attrs["MATLAB_class"] = np.bytes_("single")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def test_plain_arrays_in_every_format_and_order(program, readouts, noise, tmp_path):
    for order in itertools.permutations(range(3)):
        values = readouts.transpose(order)
        np.save(tmp_path / "a.npy", values.astype(complex))
        scipy.io.savemat(tmp_path / "a.mat", {"scan": {"kdata": values, "te": 2}, "noise": noise.T})
        for path in (
            tmp_path / "a.npy",
            tmp_path / "a.mat",
            save_v73(tmp_path / "b.mat", d=values, noise=noise),
            save_cfl(tmp_path / "a", values[None, :, None, :, None]),
        ):
            raw = read_raw(path, program, **AXIAL)
            np.testing.assert_array_equal(raw.readouts, readouts)
            np.testing.assert_array_equal(raw.noise, noise if path.suffix == ".mat" else None)
    for values, expected in ((np.hstack(readouts), readouts), (readouts[:, 0].T, readouts[:, :1])):
        np.save(tmp_path / "a.npy", values)
        raw = read_raw(tmp_path / "a.npy", program, **AXIAL)
        np.testing.assert_array_equal(raw.readouts, expected)


def test_an_array_with_calibration_is_padded_or_end_to_end(tmp_path):
    program = program_of(tmp_path, calibration=(24, 64))
    _, train, calibration = samples_of(program)
    rows = [np.pad(y, ((0, 0), (0, 64 - y.shape[1]))) for y in train + calibration]
    for values in (rows, np.hstack(train + calibration)):
        np.save(tmp_path / "a.npy", values)
        raw = read_raw(tmp_path / "a.npy", program, **AXIAL)
        np.testing.assert_array_equal(raw.readouts, train)
        np.testing.assert_array_equal(np.hstack(raw.calibration), np.hstack(calibration))
    np.save(tmp_path / "a.npy", train)
    assert read_raw(tmp_path / "a.npy", replace(program, calibration=None), **AXIAL).n_coils == 3


def test_arrays_that_leave_a_doubt_take_flags(program, readouts, tmp_path):
    square, path = np.array(samples_of(program, 24)[1]), tmp_path / "a.npz"
    np.savez(path, a=square.transpose(2, 1, 0), b=square)
    for options, cause in (
        ({}, "choose among a, b with --variable"),
        ({"variable": "a"}, "several ways.*--axes"),
        ({"variable": "a", "axes": "samples,coils"}, "name each of those axes once"),
        ({"variable": "a", "axes": "readouts,coils,samples"}, "it has 40 readouts"),
    ):
        with pytest.raises(ValueError, match=cause):
            read_raw(path, program, **options)
    options = {"variable": "a", "axes": "sample, Coil, readout"}
    with pytest.warns(UserWarning, match="no directions.*--directions"):
        np.testing.assert_array_equal(read_raw(path, program, **options).readouts, square)
    place = {"position": (0, 0.01, 0), "directions": (0, 2, 0, 0, 0, 1), "patient_position": "FFS"}
    pose = read_raw(path, program, **options, **place).pose
    assert (pose.position, pose.slice, pose.patient_position) == ((0, 0.01, 0), (1, 0, 0), "FFS")
    np.savez(path, a=np.stack([readouts.real, readouts.imag], -1))
    with pytest.raises(ValueError, match="no complex array"):
        read_raw(path, program)


def test_show_describes_each_format_and_names_no_subject(cli, readouts, noise, tmp_path):
    found = vendor.converted_header(), *map(acquisition, readouts)
    np.save("a.npy", readouts), scipy.io.savemat("a.mat", {"d": readouts})
    for path, words in (
        (twix(tmp_path / "a.dat", adjustment(noise), measurement(readouts)), vendor.SIGNATURE),
        (twix(tmp_path / "b.dat", measurement(readouts, False), vd=False), "Siemens twix"),
        (vendor.stream(tmp_path / "a.mrd", found), "2.89 T"),
        ("a.npy", "(24, 3, 40)"),
        ("a.mat", "(24, 3, 40)"),
        (save_cfl(tmp_path / "a", readouts.T[None]), "(40, 3, 24)"),
    ):
        text = cli("show", path)
        assert words in text and "raw data" in text and "No warnings" in text
        assert "Zzyzx" not in text and vendor.BIRTH not in text
