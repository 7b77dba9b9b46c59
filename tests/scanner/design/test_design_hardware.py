from dataclasses import fields

import numpy as np
import pytest

from mrfcore import (
    Head,
    Scanner,
    ScannerCost,
    Sequence,
    read_program,
    read_record,
    read_sequence,
    spiral,
    write_sequence,
)
from mrfcore.problem import CostSettings
from mrfcore.problem.costs import SCANNER_FIELDS

pytestmark = pytest.mark.filterwarnings("ignore:this design is tuned")


def test_the_flags_are_those_of_export():
    assert all(getattr(CostSettings, key) == getattr(Scanner, key) for key in SCANNER_FIELDS)
    other = {f.name: f.default * 0.9 for f in fields(Scanner) if type(f.default) is float}
    assert set(Scanner(**other).design_settings()) <= set(SCANNER_FIELDS)
    released = {"slice_thickness_mm": 5.0, "rf_duration_ms": 2.0, "time_bandwidth": 8.0}
    assert Scanner(noise_scans=2).design_settings() == released


def test_a_phantom_shrinks_with_the_field_of_view_and_does_not_grow():
    def cost(fov_mm, size):
        settings = {"scanner": Scanner(fov_mm=fov_mm), "trajectory": spiral(64, 4), "matrix": 64}
        return ScannerCost(Head(size=size), **settings)(Sequence(np.linspace(0.1, 1, 24), 0.02))

    assert cost(200, 1) == cost(300, 1) != cost(375, 1) == pytest.approx(cost(300, 0.8))


def test_a_design_fits_its_hardware_and_export_needs_no_flag(cli):
    scene = "--model scanner --heads 1 --matrix 64 --n-interleaves 4"
    hardware = f"{scene} --preset ge --gradient-coil whole --fov-mm 200".split()
    said = cli("design", *hardware, "--pulses", 24, "--evaluations", 3, "--out", "a.csv")
    assert "On this hardware, TR is at least" in said
    assert read_record("a.csv")["cost"]["scanner"]["gradient_coil"] == "whole"
    note = cli("export", "a.csv", "--out", "a.seq")
    assert "23 mT/m, 77 T/m/s" in note and "no longer fit" not in note and not cli.err
    designed, played, program = (
        read_sequence("a.csv"),
        read_sequence("a.seq"),
        read_program("a.seq"),
    )
    assert designed.tr.min() > 0.0101
    np.testing.assert_allclose([played.tr, played.te], [designed.tr, designed.te], atol=3e-6)
    assert program.field_of_view == (0.2, 0.2, 0.005)
    assert np.linalg.norm(program.k[0], axis=1).max() == pytest.approx(32 / 0.2, rel=0.02)

    cli("export", "a.csv", "--out", "b.seq", "--fov-mm", 300, "--preset", "siemens")
    assert "designed for --fov-mm 200, --preset ge, --gradient-coil whole" in cli.err
    assert read_program("b.seq").field_of_view[0] == 0.3
    cli("evaluate", "a.csv", *scene.split())
    assert "and is scored with" in cli.err
    write_sequence(Sequence([0.5] * 24, 0.02), "te.csv")
    cli("evaluate", "te.csv", *hardware)
    assert "as export would play it" in cli.err
    short = "--min-tr-ms", 10.01, "--out", "c.csv"
    assert f"{designed.tr.min() * 1e3:g}" in cli("design", *hardware, *short, fails=True)
    assert "only for --model scanner" in cli("evaluate", "a.csv", "--fov-mm", 200, fails=True)
