import argparse

import numpy as np
import pytest
from pulseq_files import adc, errors, hard, lobe, program, wait

import mrfcore
from mrfcore.cli import tissue_options
from mrfcore.scanner.bloch.interpolation import InterpolatedSignals
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.bloch.tissue_models import TissueModel


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    path = tmp_path_factory.mktemp("short") / "a.seq"
    mrfcore.write_pulseq(mrfcore.standard_sequence(60), path)
    return mrfcore.read_program(path)


def test_brain_has_the_t1_that_an_inversion_recovery_observes(tmp_path):
    def missing(delay):
        blocks = [hard(180, 0, 1e-3), lobe("z", 1500), wait(delay), hard(90), adc()]
        return 1 - mrfcore.play(program(tmp_path, blocks), 0.8, 0.8, tissue_model="brain").imag

    early, late = missing(0.3).item(), missing(0.9).item()
    assert 0.6 / np.log(early / late) == pytest.approx(0.8, rel=2e-3)
    assert early < 0.95 * 2 * np.exp(-0.3 / 0.8)  # the pool gave some magnetisation back


def test_the_pool_is_in_the_published_range_and_scales():
    white, grey, fluid = TissueModel("brain").parameters([0.9, 1.4, 4], 0.05).bound_ratio
    assert 0.13 < white < 0.19 and 0.05 < grey < 0.11 and fluid < 0.005
    scaled = TissueModel("brain", pool_scale=0.5).parameters(0.9, 0.05, pool_scale=[0, 3])
    np.testing.assert_allclose(scaled.bound_ratio, [0, 1.5 * white])


@pytest.mark.parametrize("model", ["brain", "water"])
def test_interpolation_follows_the_model(short, model):
    signals = InterpolatedSignals(short, (1, 1), (0.05, 5), (0.005, 2.5), (1, 11, 13), model)
    atoms = [0.8, 1.3, 1.8, 3.0], [0.04, 0.06, 0.3, 1.5]
    direct = mrfcore.play(short, *atoms, tissue_model=model)
    assert errors(signals(TissueParameters(*atoms)), direct).max() < 4e-3
    assert errors(mrfcore.play(short, *atoms), direct).max() > 0.01


def test_a_dictionary_records_its_model(short, tmp_path):
    grid = mrfcore.Dictionary(np.array([0.8, 1.4]), np.array([0.05, 0.3]))
    stored = {}
    for model in (TissueModel(), TissueModel("brain"), TissueModel("water", 1.5e-9)):
        path = tmp_path / f"{model.name}.npz"
        mrfcore.write_dictionary(short, path, dictionary=grid, b1=[0.9, 1], tissue_model=model)
        file = stored[model.name] = dict(np.load(path))
        atoms = file["t1_ms"] / 1e3, file["t2_ms"] / 1e3, file["b1"]
        assert errors(file["signals"], mrfcore.play(short, *atoms, tissue_model=model)).max() < 1e-3
    assert [file["format_version"] for file in stored.values()] == [2, 3, 3]
    assert stored["water"]["diffusion_um2_per_ms"] == pytest.approx(1.5)
    assert stored["brain"]["bound_ratio"].shape == stored["brain"]["b1"].shape
    with pytest.raises(ValueError, match="needs a .seq file"):
        mrfcore.write_dictionary(
            mrfcore.standard_sequence(60), path, tissue_model="brain", overwrite=True
        )


def parse(flags):
    tissue_options.add_arguments(parser := argparse.ArgumentParser())
    return tissue_options.tissue_model(parser.parse_args(flags.split()))


def test_the_flags():
    assert parse("") == TissueModel()
    assert parse("--tissue-model water --diffusion-um2-per-ms 2.3").diffusion == pytest.approx(
        2.3e-9
    )
    assert parse("--tissue-model brain --pool-scale 1.2") == TissueModel("brain", pool_scale=1.2)
    for flags, cause in [
        ("--diffusion-um2-per-ms 2", "needs --tissue-model water"),
        ("--tissue-model water --pool-scale 1", "needs --tissue-model brain"),
        ("--tissue-model water --diffusion-um2-per-ms 2e-3", "mm"),
        ("--tissue-model brain --pool-scale nan", "finite"),
    ]:
        with pytest.raises(ValueError, match=cause):
            parse(flags)
