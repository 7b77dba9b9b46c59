import json
from pathlib import Path

import numpy as np
import pytest
from conftest import SMALL

import mrfcore
from mrfcore._support.atomic import atomic_path
from mrfcore.optimizers import OPTIMIZERS

QUICK = ["design", "--pulses", "96", "--quiet", *SMALL]


def test_evaluate_prints_the_promised_json(cli, fast):
    (result,) = json.loads(cli("evaluate", "standard:480", "--json"))
    assert (result["name"], result["n_pulses"]) == ("standard:480", 480)
    assert result["duration_s"] == pytest.approx(5.57)
    assert result["min_magnitude"] == pytest.approx(0.0587, rel=0.02)
    cost = fast(mrfcore.standard_sequence(480))
    assert type(cost) is float and result["cost"] == pytest.approx(cost)
    for key in ("quality", "systematic_ms"):
        assert {k: list(v) for k, v in result[key].items()} == dict.fromkeys(
            ["WM", "GM", "CSF"], ["T1", "T2"]
        )


@pytest.mark.parametrize(
    ("flags", "scene", "method"),
    [
        (["--no-phase"], {"phase_amplitude": 0}, "fast"),
        (["--phase-direction", "135", "--exact"], {"phase_direction": 0.75 * np.pi}, "exact"),
        (
            ["--scene", "folded85:90:2"],
            {"anatomy": "folded85", "phase_direction": np.pi / 2, "phase_amplitude": 2 * np.pi},
            "fast",
        ),
    ],
)
def test_flags_reach_the_cost(cli, small, flags, scene, method):
    cost = mrfcore.Cost(
        mrfcore.Scene(matrix=48, trajectory=small.trajectory, **scene), method=method
    )
    table = cli("evaluate", "standard:200", *SMALL, *flags)
    assert f"cost {cost(mrfcore.standard_sequence(200)):.1f} ({method})" in table


def test_zero_flip_angles_give_strict_json(cli):
    Path("zero.csv").write_text("flip_angle_deg,tr_ms\n" + "0,10\n" * 50)
    (result,) = json.loads(
        cli("evaluate", "zero.csv", "--json", *SMALL), parse_constant=pytest.fail
    )
    assert result["cost"] > 1e300


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_design_keeps_its_limits_and_reports_the_exact_cost(cli, optimizer):
    flags = [*SMALL, "--w-t2", "5", "--noise-model", "physical", "--sigma", "0.02"]
    limits = "--max-flip-deg 40 --min-tr-ms 11 --duration-s 1.5 --te-ms 3 --interleaf-step 3"
    cli(
        *QUICK,
        *flags,
        *limits.split(),
        "--optimizer",
        optimizer,
        "--evaluations",
        100,
        "--seed",
        3,
        "--out",
        "a.csv",
    )
    sequence, record = mrfcore.read_sequence("a.csv"), mrfcore.read_record("a.csv")
    assert sequence.flip_angle.max() <= np.radians(40) + 1e-9 and sequence.tr.min() >= 0.011 - 1e-12
    assert sequence.duration == pytest.approx(1.5) and sequence.te[0] == pytest.approx(0.003)
    assert sequence.interleaf[:4].tolist() == [0, 3, 6, 1]
    assert (record["seed"], record["evaluations_used"]) == (3, 100)
    (result,) = json.loads(cli("evaluate", "a.csv", "--exact", "--json", *flags))
    assert result["cost"] == pytest.approx(record["exact_cost"], rel=1e-4)
    assert result["cost"] < record["milestones"][0]["best"]
    assert [path.name for path in Path().iterdir()] == ["a.csv"]


def test_a_design_can_be_refined(cli):
    for flags in (["--out", "a.csv"], ["--start", "a.csv", "--out", "b.csv"]):
        cli(*QUICK, "--optimizer", "gradient", "--evaluations", 60, *flags)
    assert mrfcore.read_record("b.csv")["exact_cost"] < mrfcore.read_record("a.csv")["exact_cost"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out missing/a.csv", "does not exist"),
        ("--out .", "folder"),
        ("--out old.csv", "--overwrite"),
        ("--out old.csv/a.csv", "cannot write"),
        ("--out a.seq", "saved as CSV"),
        ("--out a.csv --optimizer newton", "choose from anisa"),
        ("--out a.csv --seed -1", "seed"),
        ("--out a.csv --evaluations 0", "evaluations"),
        ("--out a.csv --pulses 999999999", "limit"),
        ("--out a.csv --w-csf -1", "at least 0"),
        ("--out a.csv --min-tr-ms nan", "finite"),
        ("--out a.csv --duration-s 0.5", "change the number of pulses"),
        ("--out a.csv --tissue WM:0.8:0.04:1", "in ms"),
        ("--out a.csv --scene icbm90", "written like"),
        ("--out a.csv --optimizer gradient --knots 9", "no knots"),
        ("--out a.csv --pulses many", "invalid int"),
    ],
)
def test_bad_flags_fail_before_the_search(cli, monkeypatch, flags, cause):
    monkeypatch.setattr(mrfcore.Search, "_search", None)
    Path("old.csv").write_text("precious")
    assert cause in cli(*QUICK, *flags.split(), fails=True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("old.csv", "precious")]


@pytest.mark.parametrize("name", ["standard:0", "standard:3001", "standard:x", "absent.csv", "."])
def test_bad_names_get_one_line(cli, name):
    assert name in cli("evaluate", name, fails=True)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with (
        pytest.raises(OSError, match="full"),
        atomic_path(tmp_path / "a.csv", overwrite=True) as path,
    ):
        path.write_text("half")
        raise OSError("disk full")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]


def test_names_stay_text_in_html(small):
    name = "<script>alert(1)</script>"
    tissues = (mrfcore.Tissue(name, 0.8, 0.04), *small.tissues[1:])
    scene = mrfcore.Scene(small.labels, tissues=tissues, trajectory=small.trajectory)
    sequence = mrfcore.Sequence(np.linspace(0.1, 1, 50), 0.01, name=name)
    for value in (sequence, mrfcore.Cost(scene).evaluate(sequence)):
        assert "<script" not in value._repr_html_() and "&lt;script&gt;" in value._repr_html_()


def test_numpy_numbers_in_the_settings_are_saved(small, tmp_path):
    space = mrfcore.Space(np.int64(48), interleaf_order=np.arange(8)[::-1])
    cost = mrfcore.Cost(small, weights=mrfcore.Weights(t2=np.float32(4)))
    mrfcore.Search(cost, space, evaluations=3).run(tmp_path / "a.csv")
    assert mrfcore.read_record(tmp_path / "a.csv")["space"]["interleaf_order"][:2] == [7, 6]
