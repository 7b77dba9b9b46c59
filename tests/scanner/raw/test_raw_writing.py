"""What `write_raw` stores comes back, and a write that fails leaves nothing."""

import signal
from dataclasses import replace

import h5py
import numpy as np
import pytest
from vendor_files import program_of, samples_of

from mrfcore.scanner.raw import writing
from mrfcore.scanner.raw.data import Pose, RawData
from mrfcore.scanner.raw.reading import read_raw
from mrfcore.scanner.raw.writing import write_raw


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return program_of(tmp_path_factory.mktemp("writing"), n_noise=2, calibration=(24, 64, 10))


@pytest.fixture
def raw(program):
    noise, readouts, calibration = samples_of(program)
    return RawData(readouts, np.hstack(noise), calibration=tuple(calibration))


def test_every_field_comes_back(program, raw, tmp_path):
    stamps = 86_399.9 + 0.01 * np.arange(program.n_readouts)  # midnight falls within the scan
    pose = Pose((0.01, 0.02, -0.03), (0, 0, 1), (1, 0, 0), (0, 1, 0), "FFDL")
    fields = {"signature": "0123456789abcdef" * 2, "field_strength": 2.89, "ideal": True}
    write_raw(replace(raw, time_stamps=stamps, pose=pose, **fields), program, tmp_path / "a.h5")
    back = read_raw(tmp_path / "a.h5", program)
    assert {name: getattr(back, name) for name in fields} == fields and back.k is None
    np.testing.assert_allclose(back.time_stamps, stamps, atol=1e-6, rtol=0)
    np.testing.assert_array_equal(back.readouts, raw.readouts)
    np.testing.assert_array_equal(np.hstack(back.calibration), np.hstack(raw.calibration))
    np.testing.assert_allclose(back.noise, raw.noise, 1e-6)
    np.testing.assert_allclose(back.pose.position, pose.position)
    # On one side, the patient's left-right axis is vertical.
    np.testing.assert_array_equal(back.pose.physical_axes(), [[0, 0, 1], [0, 1, 0], [1, 0, 0]])
    supine = replace(back.pose, patient_position="HFS").physical_axes()
    np.testing.assert_array_equal(supine, [[0, 1, 0], [0, 0, 1], [1, 0, 0]])


def test_what_is_unknown_stays_unknown_and_format_1_is_ideal(program, raw, tmp_path):
    write_raw(replace(raw, calibration=None), program, path := tmp_path / "a.h5")
    with pytest.warns(UserWarning, match="0 of the 3 calibration readouts"):
        back = read_raw(path, program)
    assert [back.calibration, back.signature, back.time_stamps, back.field_strength] == [None] * 4
    assert not back.ideal

    def reread(old, new):
        with h5py.File(path, "r+") as file:
            file["dataset/xml"][0] = file["dataset/xml"][0].replace(old, new)
        return read_raw(path, replace(program, calibration=None))

    assert reread(b"userParameters", b"absent").ideal
    assert not reread(b">mrfcore<", b">Siemens<").ideal
    reread(b">Siemens<", b">mrfcore<"), reread(b"absent", b"userParameters")
    with pytest.raises(ValueError, match="newer mrfcore"):
        reread(b"<value>2<", b"<value>3<")


@pytest.mark.parametrize("value", [1e39, np.nan])
def test_values_that_overflow_are_refused(program, raw, tmp_path, value):
    with pytest.raises(ValueError, match="overflow"):
        write_raw(replace(raw, noise=raw.noise.astype(complex) * value), program, tmp_path / "a.h5")
    assert not list(tmp_path.iterdir())


def test_an_interrupt_within_a_finaliser_is_not_lost(program, raw, tmp_path, monkeypatch):
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    header = writing._header
    monkeypatch.setattr(writing, "_header", lambda *a: Finalised() and header(*a))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_raw(raw, program, tmp_path / "a.h5")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert not list(tmp_path.iterdir())


def test_a_file_size_limit_ends_in_one_line_and_keeps_the_old_file(program, raw, tmp_path):
    resource = pytest.importorskip("resource")
    (path := tmp_path / "a.h5").write_text("old")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, usual[1]))
    try:
        with pytest.raises(OSError, match="cannot write .*a.h5: the file size limit"):
            write_raw(raw, program, path, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
