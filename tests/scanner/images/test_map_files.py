"""The folder of maps: its images, its sidecar and its picture."""

import json
import os
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import nibabel
import numpy as np
import pytest

from mrfcore import Maps, write_maps
from mrfcore.scanner.images.drawing import MAX_LINES, draw_maps
from mrfcore.scanner.images.record import describe_inputs, safe_warnings

ONE = np.ones((8, 8))
PLAIN = Maps(0.8 * ONE, 0.04 * ONE, ONE, ONE, ONE, np.eye(4))
FULL = replace(PLAIN, t1_sd=0.01 * ONE, t2_sd=0.002 * ONE, b0=-30 * ONE)
ALWAYS = {"maps.json", "maps.png", *(f"{n}.nii.gz" for n in ("t1", "t2", "m0", "b1", "quality"))}
SHA256_OF_ABC = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"  # FIPS 180


def test_the_sidecar_and_the_units(tmp_path):
    record = {
        "Settings": {"Rank": np.int64(5), "B1": Path("Doe/b1.nii"), "Raw": "Jane Doe.h5"},
        "Fit": {"ByCoil": np.array([1.5, np.nan, np.inf]), "Passed": np.True_},
        "FormatVersion": 7,
    }
    write_maps(replace(FULL, record=record, warnings=("Jane Doe.h5: cut\nshort",)), tmp_path)
    sidecar = json.loads((tmp_path / "maps.json").read_text(), parse_constant=pytest.fail)
    units = sidecar.pop("Units")
    assert sidecar == {
        "FormatVersion": 1,
        "GeneratedBy": [{"Name": "mrfcore", "Version": version("mrfcore")}],
        "Settings": {"Rank": 5, "B1": "a field map", "Raw": "the raw data"},
        "Fit": {"ByCoil": [1.5, None, None], "Passed": True},
        "Warnings": ["the raw data: cut short"],
    }
    assert {*units, "maps.json", "maps.png"} == set(os.listdir(tmp_path))
    for name, value, unit in [("t1", 800, "ms"), ("t2_sd", 2, "ms"), ("b0", -30, "Hz")]:
        np.testing.assert_allclose(nibabel.load(tmp_path / f"{name}.nii.gz").get_fdata(), value)
        assert units[f"{name}.nii.gz"] == unit


def test_stale_maps_go_and_the_users_files_stay(tmp_path):
    write_maps(FULL, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match="--overwrite"):
        write_maps(PLAIN, tmp_path)
    write_maps(PLAIN, tmp_path, overwrite=True)
    assert set(os.listdir(tmp_path)) == ALWAYS | {"notes.txt"}
    nibabel.save(nibabel.Nifti1Image(ONE, np.eye(4)), tmp_path / "b0.nii.gz")
    write_maps(PLAIN, tmp_path, overwrite=True)
    assert set(os.listdir(tmp_path)) == ALWAYS | {"notes.txt", "b0.nii.gz"}


@pytest.mark.parametrize("count", [1, 400])
def test_warnings_fit_in_the_picture_below_the_maps(count):
    figure = draw_maps(FULL, [r"$\foo$ 頭 " + "W" * 200 + " word" * 40] * count)
    figure.draw_without_rendering()
    assert "B0 (Hz)" in [axes.get_title() for axes in figure.axes]
    floor = min(axes.get_tightbbox().y0 for axes in figure.axes)
    for box in (text.get_window_extent() for text in figure.texts):
        assert 0 < box.x0 < box.x1 < figure.bbox.x1 and 0 < box.y0 < box.y1 < floor
    assert r"$\foo$" in figure.texts[1].get_text() and len(figure.texts) <= MAX_LINES
    assert ("maps.json" in figure.texts[-1].get_text()) == (count > 1)


def test_inputs_are_described_without_their_names(tmp_path):
    (tmp_path / "Doe").mkdir()
    for name in ("Doe.h5", "fisp.seq", "Doe/1", "Doe/2"):
        (tmp_path / name).write_bytes(b"abc")
    names = {"raw data": "Doe.h5", "sequence": "fisp.seq", "B1 map": "Doe"}
    inputs = {role: [tmp_path / name] for role, name in names.items()} | {"noise scan": []}
    file = {"SHA256": SHA256_OF_ABC, "Bytes": 3}
    expected = {"RawData": [file], "Sequence": [{"Name": "fisp.seq"} | file], "B1Map": [file] * 2}
    assert describe_inputs(inputs) == expected


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        ("/data/Jane Doe/meas 1.dat: it is cut", "the raw data: it is cut"),
        (r"C:\Scans\Jane Doe\b1.nii.gz: two affines", "a field map: two affines"),
        ("Doe, Jane.H5: see Doe, Jane.H5", "the raw data: see the raw data"),
        ("Jane Doe: 2 series", "an input file: 2 series"),
        ("gone/Doe: 2 series", "an input file: 2 series"),
        ("DOE^JANE: 2 series", "an input file: 2 series"),
        ("/data/Jane Doe/fisp.seq: no signature", "fisp.seq: no signature"),
        ("the noise in /data/Jane Doe/n.h5 is low", "the noise in the raw data is low"),
        ("the map 'Jane Doe.nii' is tilted", "the map a field map is tilted"),
        ("ignored Doe.1.IMA, Doe.2.IMA: no B1", "ignored a field map, a field map: no B1"),
        ("ignored --seed: it is for --bootstrap", None),
        ("T1/T2: 3 of 8 rad/s, 1 / 2, and/or 0.5 ms", None),
        ("no B1 map: pass --b1 FILE.nii.gz, or a .seq file. See t1.nii.gz", None),
    ],
)
def test_paths_are_recognised_unaided(tmp_path, monkeypatch, text, safe):
    monkeypatch.chdir(tmp_path)
    Path("Jane Doe").mkdir()
    assert safe_warnings([text]) == safe_warnings(safe_warnings([text])) == (safe or text,)


def test_known_inputs_are_called_by_their_role():
    inputs = {"noise scan": ["noise"], "B0 map": ["study/Jane Doe/Doe_7 b0.nii.gz"]}
    texts = ["noise: the noise is low", "Doe_7 b0.json is not in study/Jane Doe", "noise: x"] * 2
    expected = ("the noise scan: the noise is low", "the B0 map is not in the B0 map")
    assert safe_warnings(texts, inputs) == (*expected, "the noise scan: x")
