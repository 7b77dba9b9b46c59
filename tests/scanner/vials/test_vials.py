import csv
import json

import nibabel
import numpy as np
import openpyxl
import pytest
from scipy import ndimage

from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.vials.comparison import compare_vials
from mrfcore.scanner.vials.finding import find_vials
from mrfcore.scanner.vials.pairing import pair
from mrfcore.scanner.vials.table import ReferenceTable, read_reference

T1 = 2.0 / 1.3 ** np.arange(14)  # a dilution series, on a ring of ten around a square of four
TIMES = np.c_[T1, 0.6 / 1.4 ** np.arange(14)]
PLACES = np.r_[50 * np.exp(0.2j * np.pi * np.arange(10)), 28 * 1j ** (np.arange(4) + 0.5)]
NAMES = tuple(f"V{i}" for i in range(1, 15))
BIAS = np.array([1.04, 0.78])
AFFINE = np.array([[-1.5, 0, 0, 120], [0, 1.5, 0, -120], [0, 0, 5, 10], [0, 0, 0, 1]])


def phantom(bath=False, wall=0.0, radius=7.5, places=PLACES, noise=0.04):
    """Maps with partial volumes, noise and coil shading, and the true number of each voxel."""
    x = 1.5 * (np.arange(160) - 80)
    at, rng = x[:, None] + 1j * x, np.random.default_rng(0)
    values, truth = np.zeros((3, 160, 160)), np.zeros((160, 160), np.int16)
    if bath:
        values[:, abs(at) < 95] = [[3.0], [1.8], [1.0]]
    for number, (place, times) in enumerate(zip(places, TIMES * BIAS, strict=False), 1):
        values[:, abs(at - place) < radius + wall] = 0
        values[:, inside := abs(at - place) < radius] = np.r_[times, 1][:, None]
        truth[inside] = number
    m0 = ndimage.gaussian_filter(values[2], 0.5)
    times = ndimage.gaussian_filter(values[:2], (0, 0.5, 0.5)) / np.maximum(m0, 1e-9)
    times = np.where(m0 > 0.1, times * np.exp(rng.normal(0, noise, times.shape)), 0)
    return Maps(*times, m0 * (1 + x / 300), m0, m0, AFFINE), truth


def save(path, values, affine=AFFINE):
    nibabel.save(nibabel.Nifti1Image(np.atleast_3d(values).astype("f4"), affine), path)


@pytest.fixture
def files(tmp_path):
    maps, truth = phantom(bath=True, wall=1.0)
    (tmp_path / "maps").mkdir()
    for name, values in (("t1", maps.t1 * 1e3), ("t2", maps.t2 * 1e3), ("m0", maps.m0)):
        save(tmp_path / "maps" / f"{name}.nii.gz", values)
    rows = (f"{n},{t1:.2f},{t2:.2f}\n" for n, (t1, t2) in zip(NAMES, TIMES * 1e3, strict=True))
    (tmp_path / "table.csv").write_text("name,T1 (ms),T2 (ms)\n" + "".join(rows))
    return truth


COMMAND = "vials", "maps", "--reference", "table.csv", "--out", "out"


@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"bath": True},
        {"bath": True, "wall": 1.0, "noise": 0.1},
        {"bath": True, "wall": 3.0},
        {"radius": 14.0, "places": 28.0 * (np.arange(14) % 5 + 1j * (np.arange(14) // 5)) - 50},
    ],
    ids=["free", "bath", "thin walls and noise", "thick walls", "touching"],
)
def test_every_vial_is_found_and_its_bias_measured(scene):
    maps, truth = phantom(**scene)
    found = compare_vials(maps, ReferenceTable(NAMES, TIMES))
    assert not found.warnings
    for number, vial in enumerate(found.vials, 1):
        assert (truth[found.labels == vial.label] == number).all()
        np.testing.assert_allclose(vial.bias, 100 * (BIAS - 1), atol=7)
    assert found.agreement(1)[:2] == (14, pytest.approx(-22, abs=1))


def test_one_bottle_is_one_vial_and_an_empty_slice_is_refused():
    maps, _ = phantom(radius=60, places=[0])
    assert find_vials(maps).max() == 1
    with pytest.raises(ValueError, match="--mask"):
        compare_vials(phantom(places=[])[0], ReferenceTable(NAMES, TIMES))


def test_a_bias_of_one_step_of_the_series_does_not_shift_the_pairing_but_is_doubted(rng):
    order = rng.permutation(14)
    vials, doubtful = pair(TIMES[order] / [1.3, 1.4], TIMES)
    assert (order[vials] == np.arange(14)).all() and doubtful.all()


def test_rows_that_are_alike_or_too_many_are_in_doubt():
    table = np.array([[1, 0.1], [1.02, 0.101], [0.3, 0.03]])
    assert pair(table * 1.05, table)[1].tolist() == [True, True, False]
    assert pair(TIMES[3:4] * 0.87, TIMES)[1].any()


def test_missing_extra_and_unmeasurable_vials_are_named():
    table = ReferenceTable(("short", *NAMES[1:13]), np.r_[[[0.002, 0.001]], TIMES[1:13]])
    notes = [v.note for v in compare_vials(phantom()[0], table).vials]
    assert "outside the range" in notes[0] and notes[-1] == "not in the table"
    found = compare_vials(phantom(places=PLACES[:13])[0], ReferenceTable(NAMES, TIMES))
    assert any("not found" in warning and "hide its bias" in warning for warning in found.warnings)


def test_the_command_writes_the_bias_of_each_vial(cli, files, tmp_path):
    assert "T2: mean bias -2" in cli(*COMMAND) and not cli.err
    rows = list(csv.DictReader((tmp_path / "out/vials.csv").read_text().splitlines()))
    assert tuple(row["name"] for row in rows) == NAMES
    np.testing.assert_allclose([float(row["t1_bias_percent"]) for row in rows], 4, atol=3)
    np.testing.assert_allclose([float(row["x_mm"]) for row in rows], -PLACES.real, atol=1.6)
    assert json.loads((tmp_path / "out/vials.json").read_text())["T1"]["Vials"] == 14
    assert (tmp_path / "out/bland_altman.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in cli(*COMMAND, fails=True)


def test_a_mask_on_another_grid_pairs_by_its_labels(cli, files, tmp_path):
    mirror = np.array([[-1, 0, 0, 159], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    save(tmp_path / "mask.nii", (files * ndimage.binary_erosion(files))[::-1], AFFINE @ mirror)
    (tmp_path / "table.csv").write_text("label,t1_ms\n1,1000\n2,1000\n")
    cli(*COMMAND, "--mask", "mask.nii")
    rows = list(csv.DictReader((tmp_path / "out/vials.csv").read_text().splitlines()))
    measured = [float(row["t1_measured_ms"]) for row in rows]
    np.testing.assert_allclose(measured, T1 * 1040, rtol=0.03)
    assert "not in the table" in cli.err
    save(tmp_path / "mask.nii", files, np.eye(4))
    assert "affine" in cli(*COMMAND, "--mask", "mask.nii", fails=True)


@pytest.mark.parametrize(
    "text",
    [
        "name,t1_ms,t2_ms\nA,1884,50.5\nB,300,\n",
        "Phantom 130 at 3 T\n\nVial;T1 [s];T1 SD [s];T2 [s]\nA;1,884;0,1;0,0505\nB;0,3;0,1;n/a\n",
        'name,T1,note,T2\nA,1884,"two\nlines",50.5\nB,300,,\nTotal,2184,,50.5\n',
        "sphere\tT2\tT1\n\tms\tms\nA\t50.5\t1884\nB\t-\t300\n",
        "T1 and T2, as measured\r\nsample,T1,T2,T2*\r\nA,1.884,0.0505,1\r\nB,.3,,1\r\n",
    ],
)
def test_tables_as_people_write_them(text, tmp_path):
    (tmp_path / "a.csv").write_text(text, newline="")
    table = read_reference(tmp_path / "a.csv")
    assert table.names == ("A", "B")
    np.testing.assert_allclose(table.times, [[1.884, 0.0505], [0.3, np.nan]])


def test_a_workbook_with_two_field_strengths(tmp_path):
    book = openpyxl.Workbook()
    for row in (["vial", "T1 1.5T (ms)", "T1 3T (ms)"], ["A", 900, 1000], ["B", 400, 500]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="--t1-column"):
        read_reference(tmp_path / "a.xlsx")
    assert read_reference(tmp_path / "a.xlsx", "T1 3T (ms)").times[:, 0].tolist() == [1, 0.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1000,100\n", "headings"),
        ("t1_ms,t2_ms\n", "no vials"),
        ('t1_ms,t2_ms\n"1,884",1\n', "thousands"),
        ("t1_ms,t2_ms\n100,1000\n", "T2 above its T1"),
        ("t1_s,t2_s\n1000,100\n", "unit"),
        ("t1_ms,t2_ms\n1.5,0.2\n", "unit"),
        ("t1_ms,t2_ms\n1000,abc\n", "line 2"),
        ("label,t1_ms\n1,100\n1,200\n", "same label"),
    ],
)
def test_a_bad_table_is_refused(text, cause, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_reference(tmp_path / "a.csv")
