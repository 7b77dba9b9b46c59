"""Every reader of raw data and field maps, on files that are cut or damaged at seeded places."""

import tracemalloc
import warnings

import h5py
import numpy as np
import pytest
import scipy.io
import vendor_files as vendor
from raw_files import acquisition, noise_scan, write
from test_raw_formats import AXIAL, adjustment, save_cfl, save_v73

from mrfcore.scanner.images.reading import read_b0
from mrfcore.scanner.raw.reading import read_raw

KINDS = ("vd", "vb", "stream", "hdf5", "npy", "npz", "mat", "zipped mat", "v7.3", "cfl")


def save(kind, folder, readouts, noise):
    """The scan in one of `KINDS`, with its noise wherever the format has a place for it."""
    found = [noise_scan(noise), *(acquisition(y, scan_counter=t) for t, y in enumerate(readouts))]
    path = folder / f"a.{kind.split()[-1]}"
    if kind == "vd":
        return vendor.twix(path, adjustment(2 * noise), vendor.measurement(readouts))
    if kind == "vb":
        return vendor.twix(path, vendor.measurement(readouts, False), vd=False)
    if kind == "stream":
        return vendor.stream(path, (vendor.converted_header(), *found))
    if kind == "hdf5":
        return write(path, found, vendor.converted_header(), "any name")
    if kind == "v7.3":
        return save_v73(folder / "a.mat", d=readouts, noise=noise)
    if kind == "cfl":
        return save_cfl(path, readouts.T[None])
    if kind == "npy":
        np.save(path, readouts)
    elif kind == "npz":
        np.savez_compressed(path, d=readouts, noise=noise)
    else:
        scipy.io.savemat(path, {"d": readouts, "noise": noise}, do_compression=kind != "mat")
    return path


def damaged(content, seed):
    """Cut, or with a few bytes replaced among those that are not padding or beside it."""
    rng, content = np.random.default_rng(seed), np.frombuffer(content, np.uint8).copy()
    if seed % 3 == 0:
        return content[: rng.integers(content.size)].tobytes()
    structure = np.flatnonzero(np.convolve(content != 0, np.ones(8), "same") % 7)
    places = rng.choice(structure[: 300 if seed % 3 == 1 else None], 3)
    content[places] = rng.choice([0, 255, *rng.integers(256, size=2)], 3)
    return content.tobytes()


def outcome(read, path):
    """What was read, or None, and the messages. Each is one line that names no subject."""
    found = None
    tracemalloc.start()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                found, messages = read(path), []
            except ValueError as error:
                messages = [str(error)]
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()
    messages += [str(warning.message) for warning in caught]
    for text in messages:
        assert text.startswith(str(path)) and text.isprintable(), text
        assert "Zzyzx" not in text and vendor.BIRTH not in text
    return found, messages


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    program = vendor.program_of(tmp_path_factory.mktemp("properties"), 8)
    noise = np.random.default_rng(1).standard_normal((3, 128), "f4").view("c8")
    return program, np.array(vendor.samples_of(program)[1]), noise


@pytest.mark.parametrize("kind", KINDS)
def test_another_format_coil_order_and_scale_gives_the_same_samples(scan, tmp_path, kind):
    program, readouts, noise = scan
    rng = np.random.default_rng(KINDS.index(kind))
    order, scale = rng.permutation(3), np.float32(10 ** rng.uniform(-12, 12))
    path = save(kind, tmp_path, scale * readouts[:, order], scale * noise[order])
    raw = read_raw(path, program, **AXIAL)
    np.testing.assert_array_equal(raw.readouts, scale * readouts[:, order])
    if kind not in ("vb", "npy", "cfl"):
        np.testing.assert_allclose(raw.noise, scale * noise[order], 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_raw_data_is_read_or_refused_in_one_line(scan, tmp_path, capfd, kind):
    program, readouts, noise = scan
    path = save(kind, tmp_path, readouts, noise)
    content = path.read_bytes()
    for seed in range(30):
        path.write_bytes(damaged(content, seed))
        raw, messages = outcome(lambda path: read_raw(path, program, **AXIAL), path)
        if raw and seed % 3 == 0:  # a cut changes no sample, and a loss is named
            np.testing.assert_array_equal(raw.readouts, readouts[raw.columns])
            assert len(raw.readouts) == len(readouts) or "aborted" in messages[0]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("enhanced", [False, True])
def test_a_damaged_dicom_is_read_or_refused_in_one_line(tmp_path, capfd, caplog, enhanced):
    folder = tmp_path / "b0"
    path = vendor.dicom(folder, np.full((6, 5, 3), -7), np.eye(4), enhanced)[0]
    content = path.read_bytes()
    for seed in range(60):
        path.write_bytes(damaged(content, seed))
        found, messages = outcome(read_b0, folder)
        is_cut = 132 <= path.stat().st_size < len(content)  # any less is not known to be DICOM
        assert messages or not is_cut or found.values.shape == (6, 5, 3)
    assert capfd.readouterr() == ("", "") and not caplog.records


def test_damage_on_which_the_libraries_would_crash_hang_or_fill_the_memory(scan, tmp_path):
    program, readouts, noise = scan
    mat, hdf5 = (save(kind, tmp_path, readouts, noise) for kind in ("mat", "hdf5"))
    with h5py.File(hdf5) as file:
        records = file["any name/data"]
        length = records.id.get_offset() + records.dtype.fields["data"][1]
    for path, at, value in (
        (mat, 184, b"\xff"),  # the type of the real part
        (hdf5, hdf5.read_bytes().index(b"GCOL") + 16, bytes(16)),  # the heap's first object
        (hdf5, length + 3, b"\x4d"),
    ):
        content = path.read_bytes()
        path.write_bytes(content[:at] + value + content[at + len(value) :])
        with pytest.raises(ValueError, match="it is damaged: copy or save it again"):
            read_raw(path, program)
        path.write_bytes(content)
