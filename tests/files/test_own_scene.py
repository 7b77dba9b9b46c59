import json

import nibabel
import numpy as np
import pytest
import scipy.io
from conftest import SMALL

from mrfcore import Cost, Scene, read_anatomy, read_trajectory, spiral, standard_sequence


@pytest.fixture
def volume():
    """BrainWeb labels on 2 x 3 x 5 mm voxels, RAS: WM, with CSF in front and GM to the right."""
    data = np.zeros((80, 60, 5), np.uint8)
    data[10:70, 10:50, 2] = 3
    data[30:50, 40:50, 2] = 1
    data[60:70, 20:40, 2] = 2
    data[:4, :, 2] = 7  # skull
    return nibabel.Nifti1Image(data, np.diag([2.0, 3.0, 5.0, 1.0]))


def test_nifti_voxel_size_and_orientation(volume, tmp_path):
    volume.to_filename(tmp_path / "ras.nii.gz")
    labels = read_anatomy(tmp_path / "ras.nii.gz", "brainweb,7=air")
    areas = np.bincount(labels.ravel())[1:] * (300 / 256) ** 2
    np.testing.assert_allclose(areas, [120 * 120 - 2400, 20 * 60, 40 * 30], rtol=0.05)
    centres = [(np.argwhere(labels == label).mean(axis=0) - 128) * 300 / 256 for label in (2, 3)]
    np.testing.assert_allclose(centres, [[0, 50], [45, 0]], atol=2)

    turned = volume.as_reoriented([[2, -1], [0, -1], [1, 1]])
    in_metres = nibabel.Nifti2Image(turned.get_fdata(), np.diag([1e-3] * 3 + [1]) @ turned.affine)
    in_metres.header.set_xyzt_units("meter")
    for image in (turned, in_metres):
        image.to_filename(tmp_path / "other.nii")
        assert (
            read_anatomy(tmp_path / "other.nii", "1=CSF,2=GM,3=WM,7=air") == labels
        ).mean() > 0.999


def test_an_oblique_volume_is_set_upright(volume, tmp_path):
    c, s = np.cos(0.5), np.sin(0.5)
    turn = np.array([[c, -s, 0, 0], [s, c, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    nibabel.Nifti1Image(volume.dataobj, turn @ volume.affine).to_filename(tmp_path / "a.nii")
    grey = np.argwhere(read_anatomy(tmp_path / "a.nii", "brainweb,7=air") == 2).mean(axis=0)
    np.testing.assert_allclose((grey - 128) * 300 / 256, [50 * s, 50 * c], atol=4)


def test_npy_on_the_scans_own_grid_is_unchanged(small, tmp_path):
    np.save(tmp_path / "a.npy", small.labels)
    np.testing.assert_array_equal(
        read_anatomy(tmp_path / "a.npy", "mrfcore", matrix=48), small.labels
    )
    np.save(tmp_path / "b.npy", np.pad(small.labels, 6))
    padded = read_anatomy(tmp_path / "b.npy", "mrfcore", matrix=48, voxel_size_mm=6.25)
    np.testing.assert_array_equal(padded, small.labels)


@pytest.mark.parametrize(
    ("array", "arguments", "cause"),
    [
        (np.eye(256), {}, r"values \(0, 1\) is not stated: pass --labels"),
        (np.eye(100), {"labels": "mrfcore"}, "--voxel-size-mm"),
        (np.eye(100), {"labels": "mrfcore", "voxel_size_mm": 10}, "spans 1000 x 1000 mm"),
        (np.eye(256) / 2, {"labels": "mrfcore"}, "fractions"),
        (np.eye(256), {"labels": "1=bone"}, "unknown tissue 'bone'"),
        (np.eye(256), {"labels": "5=WM"}, "none of these labels"),
        (np.eye(256), {"labels": "mrfcore", "slice_index": 3}, "slices 0 to 0"),
        (np.ones(9), {"labels": "mrfcore"}, "not a 2D or 3D"),
    ],
)
def test_bad_anatomy_names_the_cause(tmp_path, array, arguments, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=cause):
        read_anatomy(tmp_path / "a.npy", **arguments)


def test_a_damaged_or_huge_nifti_is_refused(volume, tmp_path):
    (tmp_path / "cut.nii").write_bytes(volume.to_bytes()[:900])
    with pytest.raises(ValueError, match="cannot be read as NIfTI"):
        read_anatomy(tmp_path / "cut.nii", "brainweb")
    volume.header.set_data_shape((30_000, 30_000, 30))
    (tmp_path / "huge.nii").write_bytes(volume.header.binaryblock + bytes(9))
    with pytest.raises(ValueError, match="too many bytes"):
        read_anatomy(tmp_path / "huge.nii", "brainweb")


def test_trajectories_in_every_layout(small, tmp_path):
    k, area = small.trajectory.k, small.trajectory.area
    np.save(tmp_path / "arm.npy", np.c_[k[0].real, k[0].imag] / 0.3)
    np.savez(tmp_path / "all.npz", k=k / 48, dcf=5 * area[0])
    scipy.io.savemat(
        tmp_path / "all.mat", {"kx": k.real.T * np.pi / 24, "ky": k.imag.T * np.pi / 24}
    )
    for name, unit in (
        ("arm.npy", "cycles/m"),
        ("all.npz", "cycles/voxel"),
        ("all.mat", "rad/voxel"),
    ):
        read = read_trajectory(tmp_path / name, unit, n_interleaves=8, matrix=48)
        np.testing.assert_allclose(read.k, k, atol=1e-9)
        inner = (abs(k) > 1) & (abs(k) < 21)
        np.testing.assert_allclose(read.area[inner], area[inner], rtol=0.06)


@pytest.mark.parametrize(
    ("k", "unit", "cause"),
    [
        (spiral(48, 8).k, None, "--k-unit"),
        (spiral(48, 8).k / 48, "cycles/fov", "implausible"),
        (spiral(48, 8).k * 1.2, "cycles/fov", "beyond the 24"),
        (spiral(48, 8).k[0], "cycles/fov", "--n-interleaves"),
        (np.ones((8, 9)), "cycles/fov", "complex"),
    ],
)
def test_bad_trajectories_name_the_cause(tmp_path, k, unit, cause):
    np.save(tmp_path / "k.npy", k)
    with pytest.raises(ValueError, match=cause):
        read_trajectory(tmp_path / "k.npy", unit, matrix=48)


def test_own_anatomy_tissues_and_trajectory_from_the_command_line(small, cli):
    from mrfcore import Tissue

    labels = small.labels.copy()
    labels[20:24, 16:20] = 4
    np.save("brain.npy", labels)
    np.save("k.npy", small.trajectory.k)
    flags = "--anatomy brain.npy --labels mrfcore --trajectory k.npy --k-unit cycles/fov"
    flags += " --tissue WM:600:70:0.7 --tissue lesion:1200:100:0.8"
    (result,) = json.loads(cli("evaluate", "standard:300", "--json", *SMALL, *flags.split()))
    tissues = (Tissue("WM", 0.6, 0.07, 0.7), *small.tissues[1:], Tissue("lesion", 1.2, 0.1, 0.8))
    scene = Scene(
        labels, tissues=tissues, trajectory=read_trajectory("k.npy", "cycles/fov", matrix=48)
    )
    assert result["cost"] == pytest.approx(Cost(scene)(standard_sequence(300)))
    assert list(result["quality"]) == ["WM", "GM", "CSF", "lesion"]
