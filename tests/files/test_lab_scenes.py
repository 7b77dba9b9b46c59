"""Trajectories and anatomies as labs lay them out, and `mrfcore show`."""

import gzip
import json

import nibabel
import numpy as np
import pytest
from conftest import SMALL
from lab_files import TREES, minc1, minc2, nifti, saved, table, writer
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mrfcore import Cost, Scene, Tissue, read_anatomy, read_trajectory, spiral, standard_sequence
from mrfcore.problem.scenes import SceneSettings

INTERLEAVES = spiral(48, 8)
K, XY = INTERLEAVES.k, np.stack([INTERLEAVES.k.real, INTERLEAVES.k.imag], -1)
STEPS = (2, 3, 5)
AFFINE = np.diag([*STEPS, 1.0])
# BrainWeb's labels: WM, with CSF in front and GM to the right.
LABELS = np.zeros((80, 60, 3), np.uint8)
LABELS[10:70, 10:50, 1], LABELS[30:50, 40:50, 1], LABELS[60:70, 20:40, 1] = 3, 1, 2


@pytest.fixture
def file(tmp_path):
    return writer(tmp_path)


def read(path, **arguments):
    return read_trajectory(path, "cycles/fov", matrix=48, **arguments)


@pytest.mark.parametrize(
    "array",
    [
        XY[0].T,
        XY.reshape(-1, 2),
        XY.reshape(-1, 2).T,
        K.ravel(),
        K.ravel(order="F"),
        XY.T,
        np.moveaxis(XY, 2, 0),
        np.moveaxis(XY, 2, 1),
        np.dstack([XY, 0 * K.real]),
    ],
    ids=lambda array: str(array.shape),
)
def test_interleaves_in_any_shape(file, array):
    path = file(saved(np.save, array), "k.npy")
    np.testing.assert_allclose(read(path, n_interleaves=8).k, K, atol=1e-9)
    if array.size >= K.size:
        np.testing.assert_allclose(read(path).k, K, atol=1e-9)
        with pytest.raises(ValueError, match="4 interleaves|8 interleaves in one row, not 4"):
            read(path, n_interleaves=4)


def test_interleaves_end_to_end_that_return_to_the_centre_or_cross_it(file):
    rewound = np.hstack([K, K[:, -1:] * np.linspace(0.95, 0, 20)])
    spokes = np.outer(np.exp(1j * np.pi * np.arange(8) / 8), np.linspace(-23, 23, 48))
    for k in (rewound, spokes):
        np.testing.assert_array_equal(
            read(file(saved(np.save, k.ravel()), "k.npy"), n_interleaves=8).k, k
        )
        assert read(file(saved(np.save, k[0]), "k.npy"), n_interleaves=4).k.shape == (4, k.shape[1])
    uneven = np.concatenate([interleaf[i:] for i, interleaf in enumerate(K)])
    with pytest.raises(ValueError, match="jump 7 times"):
        read(file(saved(np.save, uneven), "k.npy"), n_interleaves=8)


def test_barts_format_and_raw_complex64(file, tmp_path):
    file(f"# Dimensions\n3 {K.shape[1]} 4 1 1 1 1 1 1 1 2 1\n# Command\ntraj\n", "k.hdr")
    file(np.dstack([XY, 0 * K.real]).astype("<c8").tobytes(), "k.cfl")
    for name in ("k.cfl", "k.hdr", "k"):
        np.testing.assert_allclose(read_trajectory(tmp_path / name, matrix=48).k, K, atol=1e-5)
    with pytest.raises(ValueError, match="header gives the shape"):
        read(file(bytes(80), "k.cfl"))
    raw = file(K.astype("<c8").tobytes(), "k.bin")
    np.testing.assert_allclose(read(raw, n_interleaves=8).k, K, atol=1e-5)
    for content in (K.tobytes(), K.astype(">c8").tobytes(), b"1.5 2.5\n" * 99):
        with pytest.raises(ValueError, match="complex64"):
            read(file(content, "k.bin"), n_interleaves=8)
    with pytest.raises(ValueError, match="not in a format for trajectories"):
        read(file(K.tobytes(), "k.xyz"))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("name", TREES)
def test_named_positions_and_flat_weights(file, name, order):
    k = XY if name == "a.json" else K
    path = file(
        TREES[name]({"scan": {"traj": k, "dcf": INTERLEAVES.area.ravel(order)}, "fov": 3.0}), name
    )
    with pytest.raises(ValueError, match="scan.traj.*--k-variable"):
        read(path)
    with pytest.warns(UserWarning, match="ignored fov:"):
        trajectory = read(path, k_variable="scan.traj")
    np.testing.assert_allclose(trajectory.k, K)
    np.testing.assert_allclose(
        trajectory.area / trajectory.area.sum(), INTERLEAVES.area / INTERLEAVES.area.sum()
    )


def test_several_trajectories_and_3d_ones_are_refused(file):
    with pytest.raises(ValueError, match="several trajectories: a.k, b.k"):
        read(file(TREES["a.mat"]({"a": {"k": K}, "b": {"k": K / 2}}), "k.mat"))
    with pytest.raises(ValueError, match="third coordinate"):
        read(file(saved(np.savez, kx=K.real, ky=K.imag, kz=abs(K)), "k.npz"))


@pytest.fixture
def upright(file):
    return read_anatomy(file(nifti(LABELS, AFFINE), "plain.nii"), "brainweb", matrix=64)


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize(
    "write",
    [
        lambda: minc1(LABELS, STEPS),
        lambda: minc1(LABELS[::-1], (-2, 3, 5)),
        lambda: minc2(LABELS, STEPS),
        lambda: nibabel.MGHImage(LABELS, AFFINE).to_bytes(),
    ],
    ids=["minc", "mirrored minc", "minc 2", "mgh"],
)
def test_other_volume_formats(file, upright, write, zipped):
    path = file(gzip.compress(write()) if zipped else write(), "volume")
    np.testing.assert_array_equal(read_anatomy(path, "brainweb", matrix=64), upright)


@pytest.mark.parametrize(
    "angles", [(15, 0, 0), (0, -30, 0), (20, 15, 5), (3, 0, 0), (60, 0, 0), (90, 0, 0)]
)
@pytest.mark.parametrize("slices", [slice(None), slice(1, 2)])
def test_a_tilted_slab_is_read_in_its_own_plane(file, upright, angles, slices):
    turn = nibabel.affines.from_matvec(Rotation.from_euler("xyz", angles, degrees=True).as_matrix())
    path = file(nifti(LABELS[:, :, slices], turn @ AFFINE), "a.nii")
    np.testing.assert_array_equal(read_anatomy(path, "brainweb", matrix=64), upright)


@pytest.mark.parametrize("scale", [1, 100, 255])
def test_probability_maps(file, upright, scale):
    maps = {name: (value == LABELS) * scale for value, name in enumerate(["CSF", "GM", "WM"], 1)}
    maps = {name: values.astype("f4" if scale == 1 else "u1") for name, values in maps.items()}
    files = {name: file(nifti(values, AFFINE), f"{name}.nii") for name, values in maps.items()}
    stacked = file(nifti(np.stack(list(maps.values()), -1), AFFINE), "all.nii")
    text = ",".join(f"{name}={path}" for name, path in files.items())
    for arguments in ([files], [text], [stacked, "CSF,GM,WM"]):
        np.testing.assert_array_equal(read_anatomy(*arguments, matrix=64), upright)
    del files["CSF"]
    assert set(read_anatomy(files, matrix=64).flat) == {0, 1, 2}
    for wrong, cause in [
        (files["WM"], "add up to 2.00"),
        (file(nifti(maps["GM"], AFFINE * [1, 2, 1, 1]), "b.nii"), "not on the grid"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read_anatomy(files | {"GM": wrong})


def test_probabilities_are_not_labels_nor_labels_probabilities(file):
    smooth = ndimage.gaussian_filter(
        255.0 * (ndimage.rotate(LABELS, 20, reshape=False) > 0), (3, 3, 0)
    )
    for labels in ("brainweb", "1=WM", None):
        with pytest.raises(ValueError, match="not a label map.*WM=wm.nii"):
            read_anatomy(file(nifti(smooth.astype("u1"), AFFINE), "a.nii"), labels)
    with pytest.raises(ValueError, match="not probabilities"):
        read_anatomy(file(nifti(LABELS, AFFINE), "a.nii"), "WM")
    atlas = np.kron(np.arange(48, dtype="u1").reshape(8, 6, 1), np.ones((10, 10, 1), "u1"))
    with pytest.warns(UserWarning, match="the values 1, 4, 5.*became air"):
        assert read_anatomy(file(nifti(atlas, AFFINE), "a.nii"), "2=WM,41=WM,3=GM").max() == 2


def test_a_phantom_may_lack_tissues(cli, file, small):
    grey = (small.labels > 0) * 2
    scene = Scene(grey, trajectory=small.trajectory)
    alone = Scene(grey // 2, tissues=small.tissues[1:2], trajectory=small.trajectory)
    flags = ["--anatomy", file(saved(np.save, grey), "a.npy"), "--labels", "2=GM", *SMALL]
    (result,) = json.loads(cli("evaluate", "standard:96", "--json", *flags))
    assert (
        result["cost"] == Cost(scene)(standard_sequence(96)) == Cost(alone)(standard_sequence(96))
    )
    assert list(result["quality"]) == ["GM"]
    cli("design", "--pulses", 48, "--evaluations", 10, "--out", "a.csv", *flags)
    with pytest.warns(UserWarning, match="no voxel of lesion"):
        Scene(grey, tissues=(*small.tissues, Tissue("lesion", 1, 0.1)))


def test_scene_settings_without_a_file_are_named():
    settings = SceneSettings(k_unit="cycles/m", labels="brainweb", slice_index=0, matrix=48)
    with pytest.warns(UserWarning, match="--k-unit.*no effect"):
        settings.read()
    with pytest.warns(UserWarning, match="--labels.*--slice-index.*no effect"):
        settings.read_anatomy("icbm90", ())


def test_show_tells_the_kind_and_what_was_ignored_and_draws(cli, file, tmp_path):
    schedule = table({"FA": [180, 10, 40], "tr_ms": [20, 12, 13], "B1": [1, 1, 1]})
    for arguments, lines in [
        (
            [file(schedule), "--angle-unit", "deg", "--labels", "brainweb"],
            ["2 pulses", "10 to 40 deg", "12 to 13 ms", "delay  20 ms", "ignored B1", "--labels"],
        ),
        (
            [file(saved(np.save, K.ravel()), "k.npy"), "--k-unit", "cycles/fov", "--matrix", 48],
            [f"8 interleaves with {K.shape[1]} samples", "No warnings"],
        ),
        (
            [file(nifti(LABELS, AFFINE), "a.nii"), "--labels", "1=CSF,3=WM", "--matrix", 300],
            ["3 x 2 mm", "ignored the values 2", "GM               none"],
        ),
    ]:
        out = cli("show", *arguments, "--plot", "a.png", "--overwrite")
        assert [line for line in lines if line not in out] == []
        assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in cli("show", "standard:10", "--plot", "a.png", fails=True)
    both = file(saved(np.savez, k=K, fa_deg=[5, 6], tr_ms=10), "both.npz")
    assert "--kind" in cli("show", both, fails=True)
    assert "2 pulses" in cli("show", both, "--kind", "schedule")


def test_show_describes_raw_data(cli):
    import ismrmrd

    with ismrmrd.Dataset("raw.h5") as data:
        data.write_xml_header(b"<ismrmrdHeader/>")
        for _ in range(5):
            data.append_acquisition(ismrmrd.Acquisition.from_array(np.ones((3, 16), "c8")))
    out = cli("show", "raw.h5")
    assert "3 coils" in out and "5 acquisitions" in out
    assert "not drawn" in cli("show", "raw.h5", "--plot", "a.png", fails=True)
