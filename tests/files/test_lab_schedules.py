"""Schedules as labs lay them out: each part is used, refused or named in a warning."""

import io
import json
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
from conftest import SMALL, assert_same_sequence
from lab_files import SCHEDULES, TREES, saved, table, workbook, writer

import mrfcore
from mrfcore import Sequence, read_sequence, write_case_western, write_sequence

FLIP, TR = [8.0, 30.5, 58.0, 20.0], [13.5, 12.0, 11.5, 12.5]
PLAIN = {"flip_angle_deg": FLIP, "tr_ms": TR}
EXPECTED = Sequence(np.radians(FLIP), np.divide(TR, 1e3))
UNITS = {"angle_unit": "deg", "time_unit": "ms"}
every_format = pytest.mark.parametrize("name", SCHEDULES)


@pytest.fixture
def file(tmp_path):
    return writer(tmp_path)


def assert_read(sequence, delay=0.0, **changes):
    assert_same_sequence(sequence, replace(EXPECTED, **changes))
    assert sequence.inversion_delay == pytest.approx(delay)


@every_format
@pytest.mark.parametrize("angle", [180, 170, -180])
def test_a_first_row_of_180_degrees_is_the_inversion(file, name, angle):
    path = file(SCHEDULES[name]({"fa_deg": [angle, *FLIP], "tr_ms": [20, *TR]}), name)
    assert_read(read_sequence(path), 0.02)
    assert_same_sequence(read_sequence(path, first=2), EXPECTED.first(2))


def test_the_inversions_row_in_other_forms(file):
    radians = table({"fa_rad": [3.1416, *np.radians(FLIP)], "tr_s": [4, *EXPECTED.tr]})
    assert_read(read_sequence(file(radians)), 4)
    blank = table({"fa_deg": [180, *FLIP], "tr_ms": [0, *TR], "te_ms": ["", 3, 3, 3, 3]})
    assert_read(read_sequence(file(blank)), te=0.003)
    both = table({"fa_deg": [180, *FLIP], "tr_ms": [20, *TR], "ti_ms": [25, 0, 0, 0, 0]})
    with pytest.raises(ValueError, match="20 ms.*25 ms"):
        read_sequence(file(both))


def test_the_inversions_row_costs_what_its_delay_does(cli, file, small):
    standard = mrfcore.standard_sequence(96)
    rows = {"fa_deg": [172, *np.degrees(standard.flip_angle)], "tr_ms": [20, *standard.tr * 1e3]}
    (result,) = json.loads(cli("evaluate", file(table(rows)), "--json", *SMALL))
    expected = mrfcore.Cost(small)(replace(standard, inversion_delay=0.02))
    assert result["cost"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("flips", [[8, 180, *[20] * 18], [150, *[20] * 19]])
def test_other_large_pulses_stay_pulses_with_a_warning(file, flips):
    with pytest.warns(UserWarning, match="read as an excitation"):
        sequence = read_sequence(file(table({"fa_deg": flips, "tr_ms": [12] * 20})))
    np.testing.assert_allclose(np.degrees(sequence.flip_angle), flips)


def test_format_1_keeps_a_first_pulse_of_180_degrees_and_its_interleaves(tmp_path):
    sequence = Sequence([np.pi, 0.2, 0.3], 0.012, interleaf=[1, 2, 1])
    write_sequence(sequence, tmp_path / "a.csv")
    with pytest.warns(UserWarning, match="pulse 1 has about 180 degrees"):
        assert_same_sequence(read_sequence(tmp_path / "a.csv"), sequence)


@pytest.mark.parametrize(
    "times", [[25, 0, 0, 0], [25, "", "", ""], [25] * 4, [25, 38.5, 50.5, 62]], ids=str
)
def test_an_inversion_time_is_the_delay(file, times):
    assert_read(read_sequence(file(table(PLAIN | {"TI (ms)": times}))), 0.025)


@every_format
@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ({"ti_ms": [25, 0, 100, 0]}, r"further inversions \(ti_ms"),
        ({"T2prep_ms": [0, 0, 40, 0]}, r"T2 preparation \(T2prep_ms"),
        ({"TSL": [0, 0, 40, 0]}, "spin lock"),
        ({"prep": [1, 0, 2, 0]}, "preparation modules"),
    ],
)
def test_preparations_are_refused_by_name(file, name, extra, cause):
    with pytest.raises(ValueError, match=cause + r".*\.seq"):
        read_sequence(file(SCHEDULES[name](PLAIN | extra), name))


def test_preparations_in_words_and_in_case_westerns_layout(file, tmp_path):
    with pytest.raises(ValueError, match=r"T2 preparation \(kind"):
        read_sequence(file(table(PLAIN | {"kind": ["IR", "", "T2-prep", "none"]})))
    write_case_western(EXPECTED, tmp_path / "cw")
    file("1\n2\n", "cw/PREP_FISP.txt"), file("25\n0", "cw/TI_FISP.txt")
    file("0\n35\n", "cw/T2TE_FISP.txt")
    with pytest.raises(ValueError, match=r"PREP_FISP.*T2TE_FISP.*TI_FISP.*\.seq"):
        read_sequence(tmp_path / "cw")
    file("1\n0\n", "cw/PREP_FISP.txt"), file("0\n0\n", "cw/T2TE_FISP.txt")
    with pytest.warns(UserWarning, match="ignored PREP_FISP.txt, T2TE_FISP.txt"):
        assert_read(read_sequence(tmp_path / "cw"), 0.025)


@pytest.mark.parametrize("name", ["cw", "cw.zip"])
def test_case_westerns_layout_carries_the_delay(tmp_path, name):
    with pytest.warns(UserWarning, match="set it on the scanner"):
        write_case_western(replace(EXPECTED, inversion_delay=0.02), tmp_path / name)
    assert_read(read_sequence(tmp_path / name), 0.02)
    write_case_western(EXPECTED, tmp_path / name, overwrite=True)
    assert_read(read_sequence(tmp_path / name))


@every_format
def test_familiar_columns_are_used_and_others_named(file, name):
    extra = {
        "echo_times_ms": [4.5] * 4,
        "B1": [1.3] * 4,
        "delay_ms": [0, 0, 9, 0],
        "n": [1, 2, 3, 4],
    }
    with pytest.warns(UserWarning, match="ignored B1, delay_ms: "):
        assert_read(read_sequence(file(SCHEDULES[name](PLAIN | extra), name)), te=0.0045)


@every_format
def test_unfamiliar_names_are_listed_and_chosen(file, name):
    path = file(SCHEDULES[name]({"FA_train": FLIP, "gap_ms": TR, "echo": [3] * 4}), name)
    with pytest.raises(ValueError, match="FA_train.*gap_ms.*--flip-variable.*--tr-variable"):
        read_sequence(path)
    with pytest.raises(ValueError, match="--flip-variable FA .*none of.*FA_train"):
        read_sequence(path, flip_variable="FA", tr_variable="gap_ms")
    chosen = {"flip_variable": "FA_train", "tr_variable": "gap_ms", "te_variable": "echo"}
    assert_read(read_sequence(path, **chosen, **UNITS), te=0.003)


@pytest.mark.parametrize("name", TREES)
def test_one_of_several_schedules_is_chosen_by_its_path(file, name):
    other = {"FA": np.divide(FLIP, 2), "TR": np.add(TR, 1), "TE": 5.0}
    path = file(TREES[name]({"scan": {"before": other, "after": {"FA": FLIP, "TR": TR}}}), name)
    with pytest.raises(ValueError, match="two schedules.*--flip-variable") as refusal:
        read_sequence(path, **UNITS)
    assert "scan.before.FA" in str(refusal.value) and "scan.after.FA" in str(refusal.value)
    for chosen in ("scan.after.FA", "/scan/after/FA", "after.fa", "after"):
        with pytest.warns(UserWarning, match="ignored scan.before.FA"):
            assert_read(read_sequence(path, flip_variable=chosen, **UNITS))


@pytest.mark.filterwarnings("ignore:.*ignored seq")
@pytest.mark.parametrize("name", ["a.mat", "v73.mat", "a.json"])
def test_an_element_of_a_struct_array(file, name):
    tree = {"seq": [{"FA": np.divide(FLIP, 2), "TR": TR}, {"FA": FLIP, "TR": TR}]}
    path = file(TREES[name](tree), name)
    for chosen in ("seq(2).FA", "seq{2}.FA", "seq[1].FA"):
        assert_read(read_sequence(path, flip_variable=chosen, **UNITS))


@pytest.mark.parametrize("name", TREES)
def test_columns_of_a_matrix_and_units_beside_the_values(file, name):
    path = file(TREES[name]({"both": np.c_[TR, FLIP]}), name)
    assert_read(read_sequence(path, flip_variable="both:2", tr_variable="both:1", **UNITS))
    assert_read(read_sequence(path, columns="tr_ms,flip_deg"))
    tree = {"FA": {"values": FLIP, "unit": "degrees"}, "TR": TR, "TR_unit": "ms"}
    assert_read(read_sequence(file(TREES[name](tree), name)))


def test_json_as_records_and_from_pandas(file):
    records = [dict(zip(PLAIN, row, strict=True)) for row in zip(FLIP, TR, strict=True)]
    split = {"columns": list(PLAIN), "data": np.c_[FLIP, TR].tolist()}
    by_index = {name: dict(enumerate(values)) for name, values in PLAIN.items()}
    for tree in (records, {"pulses": records}, split, by_index):
        assert_read(read_sequence(file(json.dumps(tree), "a.json")))
    with pytest.raises(ValueError, match="'tr_ms' stands twice"):
        read_sequence(file(json.dumps(PLAIN)[:-1] + ', "tr_ms": 5}', "a.json"))


def test_hdf5_attributes_are_used_and_links_are_not_followed(file):
    stream, other = io.BytesIO(), file(SCHEDULES["a.h5"]({"te": [9.0] * 4}), "other.h5")
    with h5py.File(stream, "w") as root:
        root["FA"], root["TR"], root["te_ms"] = FLIP, TR, h5py.ExternalLink(str(other), "te")
        root["FA"].attrs["units"], root["TR"].attrs["unit"], root.attrs["TI_ms"] = "deg", "ms", 20
    with pytest.warns(UserWarning, match="ignored te_ms"):
        assert_read(read_sequence(file(stream.getvalue(), "a.h5")), 0.02)


def test_workbooks_with_several_sheets_or_formulas(file):
    rows = [["A title"], [], list(PLAIN), *zip(FLIP, TR, strict=True)]
    with pytest.warns(UserWarning, match="ignored sheet notes"):
        assert_read(read_sequence(file(workbook({"notes": [["Hello"]], "b": rows}), "a.xlsx")))
    path = file(workbook({"old": [*rows, [5, 10]], "new": rows}), "a.xlsx")
    with pytest.raises(ValueError, match="old.flip_angle_deg, new.flip_angle_deg"):
        read_sequence(path)
    with pytest.warns(UserWarning, match="ignored old"):
        assert_read(read_sequence(path, flip_variable="new.flip_angle_deg"))
    with pytest.raises(ValueError, match="line 8 has 'an uncalculated formula'"):
        read_sequence(file(workbook({"a": [*rows, ["=A7", "=B7"]]}), "a.xlsx"))


def test_a_constant_tr(file):
    flips = file("\n".join(map(str, FLIP)), "fa.txt")
    assert_read(read_sequence(flips, tr_ms=12, angle_unit="deg"), tr=0.012)
    assert_read(read_sequence(flips, file("12\n", "tr.txt"), **UNITS), tr=0.012)
    assert_read(read_sequence(flips, file(saved(np.save, 12), "tr.npy"), **UNITS), tr=0.012)
    for name, write in SCHEDULES.items():
        path = file(write({"fa_deg": FLIP, "te_ms": [3] * 4}), name)
        assert_read(read_sequence(path, tr_ms=12, inversion_delay_ms=9), 0.009, tr=0.012, te=0.003)


def test_bases_are_added_to_any_column(file):
    path = file(table({"fa_deg": FLIP, "tr_ms": np.subtract(TR, 8), "te_ms": [0, 0, 1, 1]}))
    sequence = read_sequence(path, base_tr_ms=8, base_te_ms=2)
    assert_read(sequence, te=[0.002, 0.002, 0.003, 0.003])


@pytest.mark.filterwarnings("default")
def test_flags_for_one_file_leave_another_as_it_is(file, cli):
    extended = file(table({"fa_deg": FLIP, "extension_of_TR_ms": np.subtract(TR, 8)}), "b.csv")
    with warnings.catch_warnings(record=True):
        out = cli("evaluate", file(table(PLAIN)), extended, "--base-tr-ms", 8, "--json", *SMALL)
    assert [row["duration_s"] for row in json.loads(out)] == pytest.approx([sum(TR) / 1e3] * 2)


@pytest.mark.parametrize(
    "argument",
    [
        {"columns": "tr_ms,flip_deg"},
        {"tr_ms": 20},
        {"flip_scale_deg": 2},
        {"angle_unit": "rad"},
        {"base_tr_ms": 8},
        {"base_te_ms": 3},
        {"first_arm": 1},
    ],
    ids=str,
)
def test_an_argument_without_effect_is_named(tmp_path, argument):
    write_sequence(EXPECTED, tmp_path / "a.csv")
    with pytest.warns(UserWarning, match=f"{next(iter(argument))}=.*no effect"):
        assert_read(read_sequence(tmp_path / "a.csv", **argument))
    with pytest.warns(UserWarning, match="no effect"):
        read_sequence("standard:10", **argument)


def test_phases_in_the_wrong_unit_are_refused(file):
    def path(phases):
        return file(table({"FA": np.radians(FLIP), "tr_ms": TR, "phase": phases}))

    for degrees in ([0, 180, 0, 180], [12.3, 301.7, 88.1, 170.2]):
        with pytest.raises(ValueError, match="implausible in rad: pass --phase-unit deg"):
            read_sequence(path(degrees), angle_unit="rad")
        sequence = read_sequence(path(degrees), angle_unit="rad", phase_unit="deg")
        assert_read(sequence, rf_phase=np.radians(degrees))
    spoiling = np.radians(117 * np.array([0, 1, 3, 6]) * 3)
    assert_read(read_sequence(path(spoiling), angle_unit="rad"), rf_phase=spoiling)
    with pytest.raises(ValueError, match="implausible in deg"):
        read_sequence(file(table(PLAIN | {"phase_deg": [0, 3.1416, 0, 3.1416]})))


def test_interleaves_counted_from_1(file):
    def interleaves(values, **arguments):
        columns = {"fa_deg": [20] * len(values), "tr_ms": [12] * len(values), "arm": values}
        return read_sequence(file(table(columns)), **arguments).interleaf.tolist()

    assert interleaves([1, 3, 2, 1]) == interleaves([0, 2, 1, 0]) == [0, 2, 1, 0]
    assert interleaves(range(1, 49), first=3) == [0, 1, 2]
    assert interleaves([5, 9], first_arm=1) == [4, 8]
    with pytest.warns(UserWarning, match="--first-arm"):
        assert interleaves([5, 9]) == [5, 9]


@pytest.mark.parametrize("name", ["d.npz", "d.mat"])
def test_an_exported_dictionary_gives_back_its_sequence(tmp_path, rough, name):
    few, delayed = mrfcore.Dictionary((1, 2), (0.1, 0.2)), replace(rough, inversion_delay=0.03)
    mrfcore.write_dictionary(delayed, tmp_path / name, dictionary=few)
    assert_same_sequence(read_sequence(tmp_path / name), rough)
    assert read_sequence(tmp_path / name).inversion_delay == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("source", "name", "cause"),
    [
        ("a.xlsx", "b.csv", "not a text file but a zip archive"),
        ("a.h5", "b.npy", "not a .npy file but an HDF5 file"),
        ("a.mat", "b.xlsx", "not a zip archive but a .mat file"),
        ("a.csv", "b.mat", "if it is text"),
        ("a.csv", "b.json", "cannot be read as JSON"),
        ("a.npz", "b.xlsx", "cannot be read as an Excel workbook"),
    ],
)
def test_nothing_is_read_as_a_format_that_it_is_not(file, source, name, cause):
    with pytest.raises(ValueError, match=cause):
        read_sequence(file(SCHEDULES[source](PLAIN), name))


def pulseq(path, before=(), between=(), spoiled=True):
    """FLIP and TR at a TE of 2 ms, by PyPulseq alone. Preparations are hard pulses in degrees."""
    import pypulseq as pp

    program = pp.Sequence()

    def prepare(angles):
        for angle in angles:
            program.add_block(pp.make_block_pulse(np.radians(angle), duration=1e-3))
            program.add_block(pp.make_delay(10e-3))
        if angles:
            program.add_block(pp.make_trapezoid("z", area=2000, duration=9e-3))

    prepare(before)
    for i, (flip, tr) in enumerate(zip(FLIP, TR, strict=True)):
        prepare(between if i == 2 else ())
        rf = pp.make_block_pulse(np.radians(flip), duration=2e-3, use="excitation")
        program.add_block(rf)
        program.add_block(pp.make_adc(100, dwell=1e-5, delay=1e-3))
        program.add_block(pp.make_trapezoid("z", area=800 if spoiled else 1, duration=2e-3))
        program.add_block(pp.make_delay(tr * 1e-3 - 6e-3))
    program.write(str(path))
    return path


@pytest.mark.filterwarnings("ignore:.*ignored its pulse shapes")
def test_a_pulseq_file_as_a_schedule(tmp_path, cli):
    sequence = read_sequence(pulseq(tmp_path / "a.seq", before=[180]))
    np.testing.assert_allclose(np.degrees(sequence.flip_angle), FLIP, rtol=1e-3)
    np.testing.assert_allclose([sequence.tr, sequence.te], [EXPECTED.tr, [0.002] * 4])
    assert sequence.inversion_delay == pytest.approx((0.5 + 10 + 9 + 1) * 1e-3)
    with pytest.warns(UserWarning, match="no inversion|ignored") as caught:
        read_sequence(pulseq(tmp_path / "a.seq"))
    assert "no inversion" in str(caught[0].message)
    for arguments, cause in [
        ({"between": [90, 180, -90]}, "T2 preparation"),
        ({"between": [180]}, "further inversion"),
        ({"spoiled": False}, "balanced"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read_sequence(pulseq(tmp_path / "a.seq", before=[180], **arguments))
        assert cause in cli("show", tmp_path / "a.seq")


@pytest.mark.parametrize("interleaves", [None, [7, 2, 2, 5]])
def test_an_exported_pulseq_file_gives_back_its_sequence(tmp_path, small, interleaves):
    sequence = replace(
        EXPECTED, rf_phase=[0, 1, -2, 3], interleaf=interleaves, inversion_delay=0.03
    )
    mrfcore.write_pulseq(sequence, tmp_path / "a.seq", trajectory=small.trajectory)
    read = read_sequence(tmp_path / "a.seq")
    for key in ("flip_angle", "tr", "te", "rf_phase", "inversion_delay"):
        np.testing.assert_allclose(getattr(read, key), getattr(sequence, key), rtol=1e-3)
    np.testing.assert_array_equal(read.interleaves(8), sequence.interleaves(8))


@pytest.mark.parametrize("name", ["d.npz", "d.mat"])
def test_a_played_dictionary_is_a_schedule_unless_it_is_prepared(tmp_path, small, name):
    few, path = mrfcore.Dictionary((1, 2), (0.1, 0.2)), tmp_path / name
    sequence = replace(EXPECTED, inversion_delay=0.03)
    mrfcore.write_pulseq(sequence, tmp_path / "a.seq", trajectory=small.trajectory)
    mrfcore.write_dictionary(tmp_path / "a.seq", path, dictionary=few)
    np.testing.assert_allclose(read_sequence(path).flip_angle, sequence.flip_angle, rtol=1e-3)
    assert read_sequence(path).duration == pytest.approx(sequence.duration, rel=1e-3)
    prepared = pulseq(tmp_path / "b.seq", before=[180], between=[90, 180, -90])
    mrfcore.write_dictionary(prepared, path, dictionary=few, overwrite=True)
    with pytest.raises(ValueError, match="T2 preparation"):
        read_sequence(path)
