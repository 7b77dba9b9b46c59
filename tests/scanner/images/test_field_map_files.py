"""B1 and B0 maps as scanners and converters leave them."""

import argparse
import json

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from vendor_files import dicom

from mrfcore.cli import inputs
from mrfcore.scanner.images.reading import read_b0, read_b1

SHAPE = (20, 16, 5)
TURN = Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix()
AFFINE = nibabel.affines.from_matvec(TURN * (4, 6, 9), (-30, -50, 12))
RAS = nibabel.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
B1 = 1 + RAS @ (1e-3, -2e-3, 5e-4)
B0 = 20 + (RAS - RAS.mean(axis=(0, 1, 2))) @ TURN @ (6, -1, 0.5)  # it passes 203 Hz at one edge
PHASE = {"ImageType": ["ORIGINAL", "PRIMARY", "P", "ND"], "rescale": (2, -4096)}
MAGNITUDE = {"ImageType": ["ORIGINAL", "PRIMARY", "M", "ND"]}
FLIP_ANGLE = {"ImageType": ["DERIVED", "PRIMARY", "FLIP ANGLE MAP", "ND"]}


def check(found, expected, tolerance):
    np.testing.assert_allclose(found.affine, AFFINE, atol=1e-4)
    np.testing.assert_allclose(found.values, expected, atol=tolerance)


def siemens_phase(seconds, offset=0.0):
    return np.angle(np.exp(2j * np.pi * B0 * seconds + 1j * offset)) * 4096 / np.pi


def nifti(path, values, **sidecar):
    nibabel.save(nibabel.Nifti1Image(np.asarray(values, "f4"), AFFINE), path)
    if sidecar:
        (path.parent / f"{path.name.split('.')[0]}.json").write_text(json.dumps(sidecar))
    return path


@pytest.mark.parametrize("enhanced", [False, True])
def test_oblique_rescaled_dicom_as_a_folder_or_a_file(tmp_path, enhanced):
    paths = dicom(tmp_path / "b1", 100 * B1, AFFINE, enhanced, (0.05, 0), unit="%")
    (tmp_path / "b1/notes.txt").write_text("not DICOM")
    check(read_b1(tmp_path / "b1"), B1, 1e-3)
    check(read_b1(paths[0], 100), B1 if enhanced else B1[..., :1], 1e-3)
    dicom(tmp_path / "b0", 2 * np.pi * B0, AFFINE, enhanced, (0.1, -3000), unit="rad/s")
    check(read_b0(tmp_path / "b0"), B0, 0.01)


def test_siemens_flip_angle_map_beside_its_anatomical_image(tmp_path):
    dicom(
        tmp_path / "a",
        500 + 0 * B1,
        AFFINE,
        series=4,
        ImageComments="anatomical image",
        **MAGNITUDE,
    )
    with pytest.raises(ValueError, match="another image, and no B1 map"):
        read_b1(tmp_path / "a")
    dicom(tmp_path / "a", 800 * B1, AFFINE, series=5, FlipAngle=80, **FLIP_ANGLE)
    for nominal in (1, 80, 800):
        check(read_b1(tmp_path / "a", nominal), B1, 1e-3)
    dicom(tmp_path / "b", 800 * B1, AFFINE, FlipAngle=8, **FLIP_ANGLE)
    with pytest.raises(ValueError, match=r"tenths of a degree.*--b1-nominal \(nominal=\) 800"):
        read_b1(tmp_path / "b")
    check(read_b1(tmp_path / "b", 800), B1, 1e-3)
    check(read_b1(nifti(tmp_path / "c.nii.gz", 900 * B1, FlipAngle=90, **FLIP_ANGLE)), B1, 1e-5)
    dicom(tmp_path / "a", 800 * B1, AFFINE, series=6, FlipAngle=80, **FLIP_ANGLE)
    with pytest.raises(ValueError, match="2 series or volumes"):
        read_b1(tmp_path / "a")


def test_a_phase_difference_is_unwrapped_and_finds_its_echo_times(tmp_path):
    phase = siemens_phase(2.46e-3)
    assert np.abs(phase / 8192 / 2.46e-3 - B0).max() > 400
    dicom(tmp_path / "a", phase, AFFINE, EchoTime=7.38, **PHASE)
    with pytest.raises(ValueError, match="--b0-echo-times-ms"):
        read_b0(tmp_path / "a")
    with pytest.raises(ValueError, match="4920 and 7380 ms"):
        read_b0(tmp_path / "a", (4.92, 7.38))
    check(read_b0(tmp_path / "a", (4.92e-3, 7.38e-3)), B0, 0.1)
    protocol = "\nalTE[0]\t = \t4920\nalTE[1]\t = \t7380\n"
    dicom(tmp_path / "b", phase, AFFINE, SequenceName="*fm2d2r", TextValue=protocol, **PHASE)
    check(read_b0(tmp_path / "b"), B0, 0.1)
    inside = np.indices(SHAPE)[1] > 2
    for time in (4.92, 7.38):
        dicom(tmp_path / "a", 3 + 900 * inside, AFFINE, series=2, EchoTime=time, **MAGNITUDE)
    check(read_b0(tmp_path / "a"), np.where(inside, B0, np.nan), 0.1)
    for time in (7.38, 4.92):
        dicom(tmp_path / "c", siemens_phase(time / 1e3, B1), AFFINE, EchoTime=time, **PHASE)
    check(read_b0(tmp_path / "c"), B0, 0.2)
    times = {"EchoTime1": 4.92e-3, "EchoTime2": 7.38e-3}
    for values in (phase, phase * np.pi / 4096, phase / 2 + 2048):
        check(read_b0(nifti(tmp_path / "d.nii", values, **times)), B0, 0.1)


def test_a_direct_map_is_told_from_its_magnitude_image(tmp_path):
    dicom(tmp_path / "a", 1000 * B1, AFFINE, InstanceNumber=2, **MAGNITUDE)
    with pytest.raises(ValueError, match="no B0 map"):
        read_b0(tmp_path / "a")
    paths = dicom(tmp_path / "a", B0, AFFINE, InstanceNumber=1, **MAGNITUDE)
    check(read_b0(tmp_path / "a"), B0, 0.5)
    paths[2].unlink()
    with pytest.raises(ValueError, match="not evenly spaced"):
        read_b0(tmp_path / "a")


@pytest.mark.parametrize(
    ("unit", "per_hz"), [("Hz", 1), ("rad/s", 2 * np.pi), ("T", 1 / 42.577e6), ("ppm", 1 / 127.73)]
)
def test_the_unit_in_a_sidecar_is_honoured_and_nan_is_unknown(tmp_path, unit, per_hz):
    values = np.where(B1 > 1.1, np.nan, B0)
    path = nifti(tmp_path / "b0.nii.gz", values * per_hz, Units=unit, MagneticFieldStrength=3)
    check(read_b0(path), values, 0.01)


def test_b0_maps_that_cannot_be_used(tmp_path):
    for values, sidecar, cause in (
        (B0 * np.nan, {}, "no finite value"),
        (np.stack([B0, B0], -1), {}, "one real volume of B0"),
        (B0, {"Units": "ppm"}, "MagneticFieldStrength"),
        (B0, {"Units": "gauss"}, "stated unit"),
        (B0, {"EchoTime1": "Zzyzx"}, "not valid BIDS: correct it, or move it$"),
    ):
        with pytest.raises(ValueError, match=cause):
            read_b0(nifti(tmp_path / "b0.nii", values, **sidecar))


def test_the_scanners_affine_is_used(tmp_path):
    def read(qform, sform):
        image = nibabel.Nifti1Image(B1.astype("f4"), None)
        image.set_qform(*qform), image.set_sform(*sform)
        nibabel.save(image, tmp_path / "b1.nii")
        return read_b1(tmp_path / "b1.nii")

    moved = AFFINE + np.outer((0, 25, 0, 0), (0, 0, 0, 1))
    check(read((AFFINE, "scanner"), (AFFINE, "aligned")), B1, 1e-6)
    for code in ("mni", "aligned", "scanner"):
        with pytest.warns(UserWarning, match="disagree by up to 25.0 mm, and the qform is used"):
            check(read((AFFINE, "scanner"), (moved, code)), B1, 1e-6)
    with pytest.warns(UserWarning, match="the sform is used"):
        check(read((moved, "mni"), (AFFINE, "scanner")), B1, 1e-6)
    with pytest.warns(UserWarning, match="a template's"):
        read((None, 0), (AFFINE, "mni"))
    with pytest.raises(ValueError, match="no orientation: pass the scanner's DICOM") as refusal:
        read((None, 0), (None, 0))
    assert ".npy" not in str(refusal.value)


def test_files_names_every_input(tmp_path):
    parser = argparse.ArgumentParser()
    inputs.add_arguments(parser)
    slices, b0 = dicom(tmp_path / "b1", B1, AFFINE), nifti(tmp_path / "b0.nii.gz", B0, Units="Hz")
    flags = ["--b1", str(tmp_path / "b1"), "--b0", str(b0), "--noise", "n.h5"]
    args = parser.parse_args([*flags, "--trajectory", "nominal"])
    args.raw, args.seq = "a.cfl", "a.seq"
    assert {role: [p.name for p in paths] for role, paths in inputs.files(args).items()} == {
        "raw": ["a.hdr", "a.cfl"],
        "seq": ["a.seq"],
        "noise": ["n.h5"],
        "b1": sorted(path.name for path in slices),
        "b0": ["b0.nii.gz", "b0.json"],
    }
