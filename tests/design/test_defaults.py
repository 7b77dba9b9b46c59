import json

import pytest
from conftest import SMALL

from mrfcore import Search, Weights, read_record


@pytest.mark.parametrize(
    ("flags", "optimizer", "knots"),
    [("", "gradient", None), ("--knots 5", "anisa", 5), ("--optimizer ssmc", "ssmc", 11)],
)
def test_the_best_optimiser_is_the_default_of_the_command(flags, optimizer, knots, cli):
    cli("design", *flags.split(), "--pulses", 32, "--evaluations", 3, *SMALL, "--out", "a.csv")
    record = read_record("a.csv")
    assert (record["optimizer"], record["space"]["n_knots"]) == (optimizer, knots)
    assert "tuned to one scene" in cli.err and "--scene training --combine worst" in cli.err
    assert Search().optimizer == "anisa"


def test_several_scenes_need_no_warning(cli):
    scenes = ["--scene", "icbm90:0", "--scene", "icbm90:90"]
    cli("design", *scenes, "--pulses", 32, "--evaluations", 3, *SMALL, "--out", "a.csv")
    assert "warning" not in cli.err


def test_sigma_follows_the_noise_model(cli):
    """The paper measured a T1 spread of 25.1 ms in white matter for this sequence."""
    command = "evaluate", "standard:480", *SMALL, "--noise-model", "physical"
    (record,) = json.loads(cli(*command, "--json"))
    assert record["random_ms"]["WM"]["T1"] == pytest.approx(25.1, rel=0.1)
    assert Weights(sigma=0.1, noise_model="physical").sigma == 0.1 and Weights().sigma == 0.19556
    assert "rate" not in cli(*command) and "really a rate" in cli(*command[:-2])
