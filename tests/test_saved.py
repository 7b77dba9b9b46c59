"""Files that version 0.2.0 wrote still open, and its spellings keep their meaning.

released/record.py made the files. They are tiny, so their maps say nothing of accuracy.
"""

import gzip
import json
import shutil
import warnings
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from conftest import ROOT, SMALL, assert_same_sequence

import mrfcore
from mrfcore.design.checkpoint import Journal

SAVED = ROOT / "tests/released/0.2.0"
COMMANDS = json.loads(Path(f"{SAVED}.json").read_text())["checkpoints"]
FLIPS = mrfcore.standard_sequence(480).flip_angle[::20]
SEQUENCE = mrfcore.Sequence(FLIPS, 0.012, interleaf=3 * np.arange(24) % 8, inversion_delay=0.02)


@pytest.fixture(scope="module")
def program():
    return mrfcore.read_program(SAVED / "scan.seq")


@pytest.fixture(scope="module")
def raw_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("released") / "raw.h5"
    path.write_bytes(gzip.decompress((SAVED / "raw.h5.gz").read_bytes()))
    return path


def test_a_sequence_file_of_format_2():
    assert (SAVED / "scan.csv").read_text().startswith("# mrfcore sequence, format 2")
    sequence = mrfcore.read_sequence(SAVED / "scan.csv")
    assert_same_sequence(sequence, SEQUENCE)
    assert sequence.inversion_delay == pytest.approx(0.02)


@pytest.mark.filterwarnings("ignore::UserWarning")  # on what the paper's model leaves out
@pytest.mark.parametrize("name", ["scan.seq", "dictionary.npz"])
def test_a_pulseq_file_and_its_dictionary_give_their_schedule(name):
    sequence = mrfcore.read_sequence(SAVED / name)
    np.testing.assert_allclose(sequence.flip_angle, FLIPS, atol=1e-3)
    np.testing.assert_allclose(sequence.tr[:-1], 0.012, atol=1e-5)
    np.testing.assert_array_equal(sequence.interleaves(8), SEQUENCE.interleaves(8))
    assert sequence.inversion_delay == pytest.approx(0.02, abs=1e-4)


def test_a_pulseq_file_gives_the_dictionary_that_it_gave(program, tmp_path):
    grid = mrfcore.Dictionary((0.8, 1.4), (0.04, 0.06))
    mrfcore.write_dictionary(program, tmp_path / "d.npz", dictionary=grid, b1=[0.8, 1])
    with np.load(SAVED / "dictionary.npz") as old, np.load(tmp_path / "d.npz") as new:
        assert set(old) <= set(new)
        for key in ("signals", "t1_ms", "t2_ms", "b1"):
            np.testing.assert_allclose(new[key], old[key], atol=1e-4)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_checkpoint_resumes_by_its_own_command(name, cli, monkeypatch):
    """Each search was stopped after a quarter of its evaluations, and saved its best so far."""
    for file in (f"{name}.csv", f"{name}.csv.checkpoint"):
        shutil.copy(SAVED / file, file)
    before, computed, recall = mrfcore.read_record(f"{name}.csv"), [], Journal.recall
    monkeypatch.setattr(
        Journal, "recall", lambda j, x, f: recall(j, x, lambda x: computed.append(x) or f(x))
    )
    cli("design", *COMMANDS[name].split(), "--out", f"{name}.csv")
    after = mrfcore.read_record(f"{name}.csv")
    assert after["complete"] and not before["complete"]
    assert after["milestones"][-1]["best"] <= before["milestones"][-1]["best"]
    assert len(computed) == after["evaluations"] - before["evaluations_used"]


def test_a_raw_file_opens_whole(raw_file, program):
    with h5py.File(raw_file) as file:
        stored = [samples.view(np.complex64) for samples in file["dataset/data"]["data"]]
    raw = mrfcore.read_raw(raw_file, program)
    assert len(raw.readouts) == 24 and raw.n_coils == 1
    np.testing.assert_array_equal(np.array(raw.readouts)[:, 0], stored[-24:])
    assert raw.noise.size == sum(map(len, stored[:-24])) > 0


def maps_by(method, raw, program):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # so short a scan fits poorly
        return mrfcore.reconstruct(raw, program, 1.0, method=method)


def test_subspace_means_regularised_in_maps(raw_file, program, cli):
    raw = mrfcore.read_raw(raw_file, program)
    m0 = {name: maps_by(name, raw, program).m0 for name in ("subspace", "regularised", "plain")}
    np.testing.assert_array_equal(m0["subspace"], m0["regularised"])
    assert not np.allclose(m0["subspace"], m0["plain"], rtol=0.01)
    flags = "--seq", SAVED / "scan.seq", "--b1", 1, "--method", "subspace"
    cli("maps", raw_file, *flags, "--out", "maps")
    written = nibabel.load("maps/m0.nii.gz").get_fdata().squeeze()
    np.testing.assert_allclose(written, m0["regularised"], rtol=1e-4)


def test_subspace_means_plain_in_the_scanner_cost(cli):
    def cost(name):
        flags = "--model", "scanner", "--heads", 1, "--reconstruction", name, "--json"
        return json.loads(cli("evaluate", SAVED / "subspace.csv", *flags, *SMALL))[0]["cost"]

    stored = mrfcore.read_record(SAVED / "subspace.csv")["predicted_cost"]
    assert cost("subspace") == cost("plain") == pytest.approx(stored, rel=1e-3)
    assert cost("gridding") != pytest.approx(stored, rel=0.01)


def test_raw_data_from_arrays_gives_the_maps_of_its_file(raw_file, program):
    read = mrfcore.read_raw(raw_file, program)
    built = mrfcore.RawData(np.array(read.readouts), noise=np.array(read.noise))
    from_file, from_arrays = (maps_by("gridding", raw, program) for raw in (read, built))
    assert from_file.t1.any()
    np.testing.assert_allclose(from_arrays.m0, from_file.m0, atol=1e-3 * from_file.m0.max())
    assert np.median(abs(from_arrays.t1 - from_file.t1)) < 1e-3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"readouts": np.ones((4, 2, 8))}, "must be complex"),
        ({"readouts": np.ones((4, 8), complex)}, "n_readouts, n_coils, n_samples"),
        ({"noise": np.ones((3, 8), complex)}, "2 coils"),
        ({"k": np.ones((4, 8, 2))}, "kx \\+ i ky"),
    ],
)
def test_arrays_of_another_shape_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        mrfcore.RawData(**{"readouts": np.ones((4, 2, 8), complex)} | arguments)
