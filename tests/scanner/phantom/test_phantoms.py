"""The phantoms of `mrfcore scan`, through the command line and back to their own values."""

import json

import nibabel
import numpy as np
import pandas as pd
import pytest
from raw_files import export, robust


def image(path):
    return nibabel.load(path).get_fdata()[..., 0]


def test_vials_of_water_read_their_reference_values(cli, tmp_path):
    seq = export(tmp_path, robust(), 96, 12)
    water = "--tissue-model", "water"
    cli("scan", seq, "--phantom", "vials", "--coils", 2, "--out", "r.h5", "--truth", "t", *water)
    cli("maps", "r.h5", "--seq", seq, "--b1", "t/b1.nii.gz", "--out", "m", *water)
    assert json.loads((tmp_path / "m/maps.json").read_text())["Warnings"] == []
    cli("vials", "m", "--reference", "t/reference.csv", "--out", "v")
    bias = pd.read_csv("v/vials.csv").filter(like="bias")
    assert bias.shape == (10, 2) and bias.abs().to_numpy().max() < 7


def test_a_phantom_from_the_users_own_maps(cli, tmp_path):
    t1, t2, m0 = np.zeros((3, 40, 30, 1))
    t1[8:20, 6:24], t2[8:20, 6:24], m0[8:32, 6:24] = 700, 50, 900
    t1[20:32, 6:24], t2[20:32, 6:24] = 1500, 120
    for name, values in (("t1", t1), ("t2", t2), ("m0", m0)):
        nibabel.save(nibabel.Nifti1Image(values, np.diag([6.0, 6, 5, 1])), f"{name}.nii.gz")
    seq = export(tmp_path, robust(240))
    cli("scan", seq, "--phantom", tmp_path, "--coils", 2, "--out", "r.h5", "--truth", "t")
    cli("maps", "r.h5", "--seq", seq, "--b1", "t/b1.nii.gz", "--out", "m")
    # The second half lies to the right, and so along Pulseq's y.
    for half, expected in ((slice(15, 21), (700, 50)), (slice(26, 33), (1500, 120))):
        found = [np.median(image(f"m/{name}.nii.gz")[18:30, half]) for name in ("t1", "t2")]
        assert found == pytest.approx(expected, rel=0.02)
    nibabel.save(nibabel.Nifti1Image(t1 / 1e3, np.diag([6.0, 6, 5, 1])), "t1.nii.gz")
    assert "in ms" in cli("scan", seq, "--phantom", tmp_path, "--out", "s.h5", fails=True)
