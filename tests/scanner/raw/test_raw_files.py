"""ISMRMRD files as converters leave them, B1 maps, measured trajectories, and the two commands."""

import gzip
import warnings
from dataclasses import replace

import h5py
import ismrmrd
import nibabel
import numpy as np
import pulseq_files as other
import pypulseq as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from raw_files import FOV, HEADER, Scan, acquisition, errors, export, noise_scan, robust, write
from scipy.spatial.transform import Rotation

from mrfcore.scanner.images.drawing import upright
from mrfcore.scanner.images.reading import read_b1
from mrfcore.scanner.phantom.head import Head
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.raw.data import Pose
from mrfcore.scanner.raw.reading import read_raw
from mrfcore.scanner.recon.pipeline import reconstruct

N = 96
seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("raw")


@pytest.fixture(scope="module")
def scan(folder):
    return Scan.of(export(folder, robust(N)))


@pytest.fixture(scope="module")
def samples(scan):
    return scan.samples(2, sigma=0.02)[0].astype("c8")


@pytest.fixture(scope="module")
def plain(folder, samples):
    return write(folder / "plain.h5", map(acquisition, samples))


@pytest.fixture
def read(scan, tmp_path):
    def run(acquisitions, header=None, group="dataset", **options):
        path = write(tmp_path / "raw.h5", acquisitions, header, group)
        return read_raw(path, scan.program, **options)

    return run


def save(path, values, affine):
    nibabel.save(nibabel.Nifti1Image(np.asarray(values, "f4"), affine), path)
    return path


def load(path):
    """A map's values, and the LPS position of each voxel in mm."""
    image = nibabel.load(path)
    ras = nibabel.affines.apply_affine(image.affine, np.moveaxis(np.indices(image.shape), 0, -1))
    return image.get_fdata()[..., 0], ras[:, :, 0] * (-1, -1, 1)


def test_an_oblique_slice_lies_where_it_was_scanned_and_takes_b1_by_position(cli, tmp_path):
    scan = Scan.of(export(tmp_path, robust(240)))
    read, phase, normal = Rotation.from_rotvec([0.5, -0.3, 2.0]).as_matrix()
    position = np.array([12.0, -30, 45])
    pose = {"read_dir": (*read,), "phase_dir": (*phase,), "slice_dir": (*-normal,)}
    readouts, noise = scan.samples()
    found = [acquisition(3e-7 * y, position=(*position,), **pose) for y in readouts]
    write("raw.h5", [noise_scan(3e-7 * noise), *found])
    # In percent, on an upright grid, and 90 only in the plane of the slice.
    affine = np.array([[0, 9.0, 0, -230], [-8, 0, 0, 230], [0, 0, 10, -200], [0, 0, 0, 1]])
    lps = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices((56,) * 3), 0, -1))
    save("b1.nii.gz", 90 + 0.5 * (lps * (-1, -1, 1) - position) @ normal, affine)
    flags = "maps", "raw.h5", "--seq", scan.seq, "--b1", "b1.nii.gz", "--out", "maps"
    assert "--b1-nominal" in cli(*flags, fails=True) and not (tmp_path / "maps").exists()
    assert "Checking the fit" in cli(*flags, "--b1-nominal", 100, "--bootstrap", 2)
    (t1, lps), (t2, _), (b1, _) = (load(f"maps/{name}.nii.gz") for name in ("t1", "t2", "b1"))
    assert np.abs((lps - position) @ normal).max() < 1e-3
    assert errors(t1 / 1e3, t2 / 1e3, (lps - position) @ (read + 1j * phase) / 1e3).max() < 0.012
    np.testing.assert_allclose(b1[t1 > 0], 0.9, atol=1e-4)
    assert len(list((tmp_path / "maps").iterdir())) == 9
    assert "--overwrite" in cli(*flags, fails=True)
    cli(*flags, "--b1-nominal", 100, "--overwrite", "--method", "gridding")
    assert not (tmp_path / "maps/t1_sd.nii.gz").exists()


def test_scan_writes_what_the_ismrmrd_package_reads_and_maps_recovers(cli, tmp_path):
    seq = export(tmp_path, robust(240), 64, 8)
    cli("scan", seq, "--out", "raw.h5", "--truth", "truth", "--coils", 4, "--noise", 0.005)
    with ismrmrd.Dataset("raw.h5", create_if_needed=False) as file:
        header = ismrmrd.xsd.CreateFromDocument(file.read_xml_header())
        first, last = (file.read_acquisition(i) for i in (0, file.number_of_acquisitions() - 1))
    assert header.encoding[0].reconSpace.matrixSize.x == 64
    assert first.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT) and last.idx.repetition == 239
    assert np.hypot(*last.traj.T).max() == pytest.approx(0.5, abs=0.01) and len(last.data) == 4
    cli("maps", "raw.h5", "--seq", seq, "--b1", "truth/b1.nii.gz", "--out", "maps")
    (found, lps), (truth, true_lps) = load("maps/t1.nii.gz"), load("truth/t1.nii.gz")
    pure = load("truth/quality.nii.gz")[0] > 0.95
    assert np.median(np.abs(found[pure] / truth[pure] - 1)) < 0.04
    np.testing.assert_allclose(lps, true_lps)
    np.testing.assert_array_equal(pure, Head().fractions(64).max(axis=0) > 0.95)
    assert lps[-1, 0, 1] < lps[0, 0, 1] and lps[0, -1, 0] < lps[0, 0, 0]  # anterior, then right
    assert "--overwrite" in cli("scan", seq, "--out", "raw.h5", fails=True)
    assert "too many coils" in cli("scan", seq, "--out", "b.h5", "--coils", 999, fails=True)


def test_the_picture_has_the_front_on_top_and_the_patients_right_on_the_left():
    image = np.zeros((4, 4))
    image[3, 2] = 1  # far anterior, and a little to the right
    turned, edges = upright(image, Pose().affine(4, 0.3, 0.005))
    assert edges == "RA" and turned[0, 1] == 1
    turned, _ = upright(image.T[::-1, ::-1], Pose(read=(1, 0, 0), phase=(0, 1, 0)).affine(4, 1, 1))
    assert turned[0, 1] == 1


@pytest.mark.parametrize("header", [None, "<a/>", "not xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>'])
def test_thin_headers_and_no_directions(read, samples, header):
    nowhere = dict.fromkeys(("read_dir", "phase_dir", "slice_dir"), (0, 0, 0))
    with pytest.warns(UserWarning) as caught:
        raw = read([acquisition(y, **nowhere) for y in samples], header, "scan")
    assert "states no directions" in str(caught[-1].message)
    np.testing.assert_array_equal(raw.readouts, samples)
    assert raw.pose.read == (1, 0, 0) and raw.noise is None and raw.field_of_view is None


def test_a_header_with_another_field_of_view_is_named(read, samples):
    assert read(map(acquisition, samples), HEADER).matrix == 48
    with pytest.warns(UserWarning, match="ignored its field of view: played.seq has 300 mm"):
        read(map(acquisition, samples), HEADER.replace("300", "600"))


def test_segments_discards_order_navigators_and_noise_of_another_dwell(read, samples):
    halves = [acquisition(half) for y in samples for half in np.split(y, 2, axis=1)]
    np.testing.assert_array_equal(read(halves).readouts, samples)
    padded = np.pad(samples, ((0, 0), (0, 0), (3, 2)))
    raw = read([acquisition(y, discard_pre=3, discard_post=2) for y in padded])
    np.testing.assert_array_equal(raw.readouts, samples)
    found = [acquisition(y, scan_counter=t, sample_time_us=2.5) for t, y in enumerate(samples)]
    navigator = acquisition(samples[0], flag=ismrmrd.ACQ_IS_NAVIGATION_DATA)
    with pytest.warns(UserWarning) as caught:
        raw = read([noise_scan(samples[0], sample_time_us=10), navigator, *found[::-1]])
    assert ["1 navigator" in str(caught[1].message), "sorted" in str(caught[0].message)] == [1, 1]
    np.testing.assert_array_equal(raw.readouts, samples)
    np.testing.assert_allclose(raw.noise, 2 * samples[0])


def test_interleaved_slices_are_chosen_by_index(read, samples):
    both = [acquisition(y * (1 + i), position=(0, 0, 9 * i)) for y in samples for i in (0, 1)]
    with pytest.raises(ValueError, match="2 slices: choose one with --slice-index"):
        read(both)
    raw = read(both, slice_index=1)
    np.testing.assert_array_equal(raw.readouts, 2 * samples)
    assert raw.pose.position == (0, 0, 0.009)


def test_two_slices_of_one_program_with_its_own_unflagged_noise_scan(tmp_path):
    blocks, adc = [other.adc()], pp.make_adc(40, dwell=1e-5, delay=3e-4)
    for t in range(16):
        gradients, back = (
            (other.lobe("x", k * np.cos(t)), other.lobe("y", k * np.sin(t))) for k in (80, -80)
        )
        blocks += [
            *other.sinc(20, position=0.02 * (t % 2)),
            (*gradients, adc),
            (*back, other.lobe("z", 900)),
        ]
    program = read_program(other.write(tmp_path / "two.seq", blocks))
    found = [acquisition(np.full((1, n), t)) for t, n in enumerate([4] + [40] * 16)]
    with pytest.warns(UserWarning, match="ignored its field of view: two.seq has 250 mm"):
        raw = read_raw(write(tmp_path / "raw.h5", found), program, slice_index=1)
    assert [y[0, 0].real for y in raw.readouts] == list(range(2, 17, 2)) == list(raw.columns + 1)
    assert raw.pose.position[2] == pytest.approx(0.02, abs=1e-5) and raw.noise.shape == (1, 4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s: map(acquisition, [*s, *s]), "repeats, or slices"),
        (lambda s: map(acquisition, s[..., 4:]), "readout 1 has"),
        (lambda s: map(noise_scan, s), "no readouts"),
        (lambda s: [noise_scan(s[0, :1]), *map(acquisition, s)], "number of coils"),
        (lambda s: [acquisition(y, slice_number=t % 2) for t, y in enumerate(s)], "be separated"),
        (lambda s: [acquisition(y, phase_dir=(1, 0, 0)) for y in s], "not perpendicular"),
        (lambda s: [acquisition(y, position=(np.nan, 0, 0)) for y in s], "NaN"),
        (lambda s: [acquisition(np.ones((129, 2)))], "too many coils"),
    ],
)
def test_readouts_that_do_not_fit(read, samples, change, cause):
    with pytest.raises(ValueError, match=cause):
        read(change(samples))


def test_files_that_are_cut_foreign_or_vast(cli, scan, plain, tmp_path):
    def error(content=None):
        if content is not None:
            (tmp_path / "raw.h5").write_bytes(content)
        return cli("maps", "raw.h5", "--seq", scan.seq, "--out", "maps", fails=True)

    assert "No such file" in error() and "empty" in error(b"") and "not HDF5" in error(b"a,b\n")
    assert "cut short" in error(plain.read_bytes()[:-999])
    assert "gzip" in error(gzip.compress(plain.read_bytes()))
    kind = ismrmrd.hdf5.acquisition_dtype
    for cause, fill in {
        "no group of acquisitions, only k": lambda f: f.create_dataset("k", data=[1]),
        "only dataset": lambda f: f.update({"dataset": h5py.ExternalLink(plain, "dataset")}),
        "too many acq": lambda f: f.create_dataset("d/data", (10**9,), kind, compression="gzip"),
        "1 is empty": lambda f: f.create_dataset("d/data", (10**5,), kind, compression="gzip"),
    }.items():
        with h5py.File("raw.h5", "w") as file:
            fill(file)
        assert cause in error()


@pytest.mark.parametrize("unit", [1, 2 * np.pi, FOV, FOV / 48, 2 * np.pi * FOV / 48, 1e-3])
def test_the_raw_datas_own_trajectory_in_any_usual_unit(read, scan, samples, unit):
    measured = 0.99 * scan.k + 0.3j
    np.testing.assert_allclose(read(map(acquisition, samples, unit * measured)).k, measured, 0.005)


def test_a_trajectory_of_other_axes_or_another_order(read, scan, samples):
    with pytest.warns(UserWarning, match="swapped or negated"):
        assert read(map(acquisition, samples, scan.k.conj())).k is None
    reordered = scan.k[3 * np.arange(N) % N]
    for trajectory in (None, "nominal"):
        with pytest.raises(ValueError, match="another interleaf order") as refusal:
            read(map(acquisition, samples, reordered), trajectory=trajectory)
        assert "nominal" not in str(refusal.value)
    with pytest.raises(ValueError, match="--trajectory nominal"):
        read(map(acquisition, samples, scan.k[:, ::-1]))
    assert read(map(acquisition, samples, scan.k[:, ::-1]), trajectory="nominal").k is None
    assert read(map(acquisition, samples, 7.3 * scan.k)).k is None


def test_an_ismrmrd_file_as_the_trajectory(scan, samples, plain, tmp_path):
    measured = np.exp(0.03j) * scan.k
    for order in (np.arange(N), np.arange(8)[::-1], 3 * np.arange(N) % N):
        path = write(tmp_path / "k.h5", map(acquisition, samples, FOV * measured[order]))
        raw = read_raw(plain, scan.program, trajectory=path)
        np.testing.assert_allclose(raw.k, measured, atol=0.02)
    with pytest.raises(ValueError, match="stores no trajectory"):
        read_raw(plain, scan.program, trajectory=plain)


def test_a_measured_trajectory_in_each_layout(scan, plain, tmp_path):
    measured, path = 1.02 * np.exp(0.03j) * scan.k, tmp_path / "k.npz"
    interleaves = measured[:8]
    for k in (
        measured,
        interleaves,
        interleaves[::-1],
        interleaves.T,
        interleaves.ravel(),
        interleaves[0],
    ):
        np.savez(path, k=k * FOV)
        raw = read_raw(plain, scan.program, trajectory=path, k_unit="cycles/fov")
        np.testing.assert_allclose(raw.k, measured, atol=0.02)
    for k, unit, cause in (
        (interleaves, None, "unit is not stated"),
        (interleaves, "cycles/fov", "another --k-unit"),
        (interleaves[:, 1:], "cycles/m", "the readouts have"),
        (interleaves[:5], "cycles/m", "5 interleaves"),
        (measured.conj(), "cycles/m", "from the nominal"),
    ):
        np.savez(path, k=k)
        with pytest.raises(ValueError, match=cause):
            read_raw(plain, scan.program, trajectory=path, k_unit=unit)
    np.savez(path, k=interleaves, dcf=np.abs(interleaves))
    with pytest.warns(UserWarning, match="ignored dcf"):
        read_raw(plain, scan.program, trajectory=path, k_unit="cycles/m")
    with pytest.warns(UserWarning, match="ignored --k-unit"):
        read_raw(plain, scan.program, k_unit="cycles/m")


def test_b1_maps_with_holes_elsewhere_or_of_another_kind(scan, plain, tmp_path):
    raw, path = replace(read_raw(plain, scan.program), ideal=True), tmp_path / "b1.nii"
    affine, values = raw.pose.affine(24, FOV, 0.001), np.full((24, 24, 1), 54.0)
    values[:9], values[12, 12] = 0, np.nan
    with pytest.warns(UserWarning, match="leaves out"):
        maps = reconstruct(raw, scan.program, read_b1(save(path, values, affine), 60))
    np.testing.assert_allclose(maps.b1[maps.m0 > 0], 0.9, 1e-6)
    with pytest.raises(ValueError, match="median in the object is 54"):
        reconstruct(raw, scan.program, read_b1(path))
    affine[2, 3] += 20
    with pytest.raises(ValueError, match="covers only 0%"):
        reconstruct(raw, scan.program, read_b1(save(path, values, affine), 60))
    for bad, cause in ((np.ones((4, 4, 4, 2)), "one real volume"), (np.zeros((4, 4)), "positive")):
        with pytest.raises(ValueError, match=cause):
            read_b1(save(path, bad, affine))
    header = nibabel.load(path).header
    header.set_data_shape((9000, 9000, 9000))
    path.write_bytes(gzip.compress(header.binaryblock + bytes(4)))
    with pytest.raises(ValueError, match="too many bytes"):
        read_b1(path)


@seeded
@given(st.integers(0, 2**32 - 1))
def test_a_linear_b1_is_resampled_exactly_between_any_two_grids(folder, seed):
    rng = np.random.default_rng(seed)
    turn, axes = Rotation.random(2, rng).as_matrix()
    turn = turn * rng.uniform(20, 30, 3) * rng.choice([-1, 1], 3)
    affine, slope = nibabel.affines.from_matvec(turn, -turn.sum(1) * 8), rng.normal(0, 3e-4, 3)
    ras = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices((17,) * 3), 0, -1))
    b1 = read_b1(save(folder / "b1.nii", 1 + ras @ slope, affine))
    pose = Pose(rng.normal(0, 0.005, 3), *axes)
    i, j = (np.indices((8, 8))[..., None] - 4) * 0.02
    lps = 1e3 * (pose.position + i * axes[0] + j * axes[1])
    expected = 1 + lps * (-1, -1, 1) @ slope
    np.testing.assert_allclose(b1.on_grid(pose.affine(8, 0.16, 0.005), 8), expected, atol=1e-5)


@seeded
@given(st.sampled_from(["raw", "b1", "k"]), st.integers(0, 2**32 - 1), st.booleans())
def test_a_damaged_file_is_read_or_refused_in_one_line(folder, scan, plain, kind, seed, cut):
    np.save(folder / "k.npy", scan.k[:8])
    source, reader = {
        "raw": (plain, lambda path: read_raw(path, scan.program)),
        "b1": (save(folder / "b1.nii", np.ones((6, 6, 2)), np.eye(4)), read_b1),
        "k": (
            folder / "k.npy",
            lambda path: read_raw(plain, scan.program, trajectory=path, k_unit="cycles/m"),
        ),
    }[kind]
    rng, content = np.random.default_rng(seed), np.fromfile(source, np.uint8)
    content[rng.integers(min(content.size, 40_000), size=4)] = rng.integers(256, size=4)
    content[: rng.integers(content.size) if cut else None].tofile(
        path := folder / f"x{source.suffix}"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            reader(path)
        except ValueError as error:
            assert str(error).startswith(str(path)) and str(error).isprintable()
        else:
            assert not cut
