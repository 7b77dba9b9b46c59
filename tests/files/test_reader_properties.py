"""Seeded properties of every reader: right values, clean refusals, and limits."""

import gzip
import io

import h5py
import nibabel
import numpy as np
import pytest
from conftest import assert_same_sequence
from hypothesis import given
from hypothesis import strategies as st
from lab_files import SCHEDULES, TREES, minc1, minc2, nifti, saved, seeded, workbook, writer

from mrfcore import Sequence, read_anatomy, read_sequence, read_trajectory, spiral

LABELS = np.pad(np.uint8([[[1], [2]], [[3], [3]]]).repeat(3, 0).repeat(3, 1), ((1,), (1,), (1,)))
AFFINE = np.diag([20.0, 20, 5, 1])
VOLUMES = {
    "a.nii": lambda: nifti(LABELS, AFFINE),
    "a.mnc": lambda: minc1(LABELS, (20, 20, 5)),
    "b.mnc": lambda: minc2(LABELS, (20, 20, 5)),
    "a.mgh": lambda: nibabel.MGHImage(LABELS, AFFINE).to_bytes(),
    "a.mgz": lambda: gzip.compress(VOLUMES["a.mgh"](), mtime=0),
    "a.mnc.gz": lambda: gzip.compress(VOLUMES["a.mnc"](), mtime=0),
}


@pytest.fixture
def file(tmp_path):
    return writer(tmp_path)


@seeded
@given(
    st.sampled_from(list(SCHEDULES)),
    st.lists(
        st.tuples(st.floats(4, 90), st.floats(6, 200), st.floats(1, 5)), min_size=2, max_size=9
    ),
    st.none() | st.tuples(st.floats(170, 180), st.floats(0, 3000), st.just(0.0)),
    st.permutations(range(3)),
)
def test_any_schedule_reads_alike_in_every_format(file, name, pulses, inversion, order):
    rows, names = [inversion] * bool(inversion) + pulses, ("fa_deg", "tr_ms", "te_ms")
    path = file(SCHEDULES[name]({names[i]: [row[i] for row in rows] for i in order}), name)
    (flip, tr, te), sequence = np.array(pulses).T, read_sequence(path)
    assert_same_sequence(sequence, Sequence(np.radians(flip), tr / 1e3, te / 1e3))
    assert sequence.inversion_delay == pytest.approx(inversion[1] / 1e3 if inversion else 0)


@seeded
@given(st.integers(2, 24), st.sampled_from([16, 24, 32]), st.sampled_from("CF1"), st.booleans())
def test_any_spiral_in_one_row_gives_its_interleaves(file, count, matrix, order, raw):
    k = spiral(matrix, count).k
    row = (k[0] if order == "1" else k.ravel(order)).astype("<c8")
    path = file(row.tobytes(), "k.bin") if raw else file(saved(np.save, row), "k.npy")
    read = read_trajectory(path, "cycles/fov", n_interleaves=count, matrix=matrix)
    np.testing.assert_allclose(read.k, k, atol=1e-4)


@seeded
@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3), st.booleans())
def test_the_order_of_a_volumes_axes_does_not_matter(file, axes, signs, mgh):
    expected = read_anatomy(file(VOLUMES["a.nii"](), "a.nii"), "brainweb", matrix=32)
    image = nibabel.Nifti1Image(LABELS, AFFINE).as_reoriented(np.c_[axes, signs])
    image = nibabel.MGHImage(np.asarray(image.dataobj), image.affine) if mgh else image
    read = read_anatomy(file(image.to_bytes(), "b"), "brainweb", matrix=32)
    np.testing.assert_array_equal(read, expected)


def _samples():
    columns, k = {"fa_deg": [5.0, 60.0], "tr_ms": [10.0, 12.0]}, spiral(16, 4).k
    interleaves = {"k.bin": k.astype("<c8").tobytes(), "k.mat": TREES["v73.mat"]({"k": k})}
    readers = [
        (read_sequence, {name: SCHEDULES[name](columns) for name in ("a.json", "a.h5", "a.xlsx")}),
        (lambda path: read_trajectory(path, "cycles/fov", n_interleaves=4, matrix=16), interleaves),
        (lambda p: read_anatomy(p, "brainweb", matrix=16), {n: w() for n, w in VOLUMES.items()}),
    ]
    return [pytest.param(r, n, c, id=n) for r, files in readers for n, c in files.items()]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("read", "name", "whole"), _samples())
@seeded
@given(where=st.integers(0, 10**6), junk=st.binary(min_size=1, max_size=4), cut=st.booleans())
def test_damage_gives_a_result_or_a_printable_value_error(
    file, read, name, whole, where, junk, cut
):
    whole = whole.encode() if isinstance(whole, str) else whole
    at = where % len(whole)
    path = file(whole[:at] + junk + (b"" if cut else whole[at + len(junk) :]), name)
    try:
        read(path)
    except ValueError as error:
        assert str(error).startswith(str(path)) and str(error).isprintable()


def test_small_files_that_describe_huge_ones_are_refused(file, monkeypatch):
    stream = io.BytesIO()
    with h5py.File(stream, "w") as root:
        root.create_dataset("fa_deg", (10**10,), "f8", compression="gzip")
    header = bytearray(VOLUMES["a.mgh"]())
    header[4:16] = np.array([9999] * 3, ">i4").tobytes()
    for read, content, name in [
        (read_sequence, stream.getvalue(), "a.h5"),
        (read_sequence, "[" + "0," * 2_000_000 + "0]", "a.json"),
        (read_anatomy, gzip.compress(header), "a.mgz"),
    ]:
        with pytest.raises(ValueError, match="too many"):
            read(file(content, name))
    with pytest.raises(ValueError, match="nesting|recursion"):
        read_sequence(file("[" * 500 + '"a"' + "]" * 500, "a.json"))
    monkeypatch.setattr("mrfcore.files.images.volumes.MAX_VOLUME_BYTES", 5000)
    lying = gzip.compress(VOLUMES["a.mnc"]() + bytes(9999)) + gzip.compress(b"")
    with pytest.raises(ValueError, match="once unzipped"):
        read_anatomy(file(lying, "a.mnc.gz"), "brainweb")
    monkeypatch.setattr("mrfcore.files.schedule.spreadsheet.MAX_CELLS", 100)
    with pytest.raises(ValueError, match="too many cells"):
        read_sequence(file(workbook({"a": [[5, 10]] * 99}), "a.xlsx"))
