import io
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
from conftest import assert_same_sequence
from hypothesis import given
from hypothesis import strategies as st
from lab_files import saved, seeded, writer

from mrfcore import Sequence, read_record, read_sequence, write_case_western, write_sequence
from mrfcore._support.limits import check_limit

FLIP, TR = np.array([5.5, 30.25, 70.0]), np.array([10.0, 12.5, 100.0])
EXPECTED = Sequence(np.radians(FLIP), TR / 1e3)
CLEAN = "flip_angle_deg,tr_ms\n5.5,10\n30.25,12.5\n70,100\n"
UNITS = {"angle_unit": "deg", "time_unit": "ms"}


@pytest.fixture
def file(tmp_path):
    return writer(tmp_path, "sequence.csv")


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(codec)
            for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r").strip(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("\n", ",,\n,,,\n"),
        "# " + CLEAN,
        "My flip angles, and TRs\n2024 study,\n\n" + CLEAN,
        "sep=;\nFlip Angle (°);TR [ms]\n5,5;10\n30,25;12,5\n70;100".encode("cp1252"),
        'Pulse,"TR (µs)","Flip Angle (deg)"\n1,10000,"5,5"\n2,12500,"30,25"\n3,1e5,70',
        "FA_deg,5.5,30.25,70\nTRms,10,12.5,100\n",
        ",flip_angle_deg,tr_s\n0,5.5,0.01\n1,30.25,0.0125\n2,70,0.1\n",
        "FA,TR\ndeg,ms\n5.5,10\n30.25,12.5\n70,100\n",
        "Flip Angle (deg) TR (ms)\n5.5 10\n30.25 12.5\n70 100\n",
        "#minTR 0.01\n#0.0\t0.1\n#pulse\talpha\t\ttheta\t\tTR\t\tTE\n"
        + "".join(f"{i}\t{np.radians(FLIP[i])}\t0\t{TR[i] / 1e3}\t0.0022\n" for i in range(3)),
    ],
)
def test_tables_as_people_save_them(file, content):
    assert_same_sequence(read_sequence(file(content)), EXPECTED)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n\n# nothing\n", "empty"),
        ("flip_angle_deg,tr_ms\n", "no pulses"),
        (CLEAN + "nan,10\n", "NaN.*pulse 4"),
        (CLEAN + "10,2.2\n", "TE must be shorter than TR"),
        (CLEAN + "10,-10\n", "TR must be positive"),
        (CLEAN + "10\n", "line 5 has no value for tr_ms"),
        (CLEAN + "10,5,12,5\n", "line 5 has 4 cells.*semicolons"),
        (CLEAN + "#N/A,10\n", "line 5 has '#N/A'"),
        (CLEAN + "Total,122.5\n", "line 5 has 'Total'"),
        (CLEAN + "1_0,10\n", "not a number"),
        ("fa_deg;tr_us\n5;10.000\n6;12500,5\n", "one decimal mark"),
        ("fa_deg;tr_us\n5;10.000\n6;12.500\n", "implausible in us"),
        (CLEAN.replace("_deg", "").replace("_ms", ""), "--angle-unit.*--time-unit"),
        (CLEAN.replace("deg", "rad"), "implausible in rad: pass --angle-unit deg"),
        (CLEAN.replace("ms", "s"), "implausible in s: pass --time-unit ms"),
        ("flip_angle_deg,tr_ms\n0.5,10\n1.2,10\n", "implausible in deg: pass --angle-unit rad"),
        ("flip_angle_deg,te_ms\n5,2\n", "no TR column"),
        ("flip_angle_deg,tr_ms,tr_s\n5,10,1\n", "two columns"),
        ("flip_angle_deg,tr_ms,rf_phse_deg\n5,10,1\n", "'rf_phse_deg' is not understood"),
        ("flip_angle_ms,tr_ms\n5,10\n", "ms is no unit for the flip angle"),
        ("5,10\n6,10\n", "--columns"),
        ("# mrfcore sequence, format 4\n" + CLEAN, "format 4.*upgrade"),
        (b"PK\x03\x04\0\0", "not a text file"),
        pytest.param(CLEAN + "5,10\n" * 100_000, "limit is 100,000", id="too long"),
    ],
)
def test_bad_tables_name_the_cause(file, cli, content, cause):
    with pytest.raises(ValueError, match=cause):
        read_sequence(file(content))
    assert "sequence.csv" in cli("evaluate", file(content), fails=True)


def test_arguments_supply_what_is_missing_or_wrong(file):
    bare = file(CLEAN.split("\n", 1)[1])
    assert_same_sequence(read_sequence(bare, columns="flip,tr", **UNITS), EXPECTED)
    assert_same_sequence(read_sequence(file(CLEAN.replace("ms", "s")), time_unit="ms"), EXPECTED)
    sideways = file("5.5 30.25 70\n10 12.5 100\n")
    assert_same_sequence(read_sequence(sideways, columns="flip_deg,tr_ms"), EXPECTED)
    numbered = {"flip_variable": "1", "tr_variable": "2", **UNITS}
    assert_same_sequence(read_sequence(file(CLEAN.split("\n", 1)[1]), **numbered), EXPECTED)
    named = file("a,b\ndeg,ms\n" + CLEAN.split("\n", 1)[1])
    assert_same_sequence(read_sequence(named, flip_variable="a", tr_variable="b"), EXPECTED)
    tiny = read_sequence(file("flip_angle_deg,tr_ms\n1,10\n"), angle_unit="deg")
    assert tiny.flip_angle[0] == pytest.approx(np.pi / 180)


@pytest.mark.parametrize("first", ["#DIV/0!", "about 5.5", "NA", "5.5deg"])
def test_a_damaged_first_pulse_is_not_taken_for_a_title(file, first):
    with pytest.raises(ValueError, match="line 1"):
        read_sequence(file(f"{first},10\n30,10\n"), columns="flip_deg,tr_ms")
    with pytest.raises(ValueError, match="line 1"):
        read_sequence(file(f"{first}\n30\n"), file("10\n10", "tr.txt"), **UNITS)


def test_pairs_of_files(file):
    flips, trs = file("5.5\n30.25\n70", "fa.txt"), file("10\r\n12,5\r\n100\r\n11\r\n", "tr.txt")
    with pytest.raises(ValueError, match="3 flip angle values, 4 TR values.*--first 3"):
        read_sequence(flips, trs, **UNITS)
    with pytest.raises(ValueError, match="--angle-unit"):
        read_sequence(flips, trs, first=3)
    with pytest.raises(ValueError, match="first 4 pulses"):
        read_sequence(flips, trs, first=4, **UNITS)
    assert_same_sequence(read_sequence(flips, trs, first=3, **UNITS), EXPECTED)
    flips, trs = file("FA (deg)\n5.5,30.25,70", "fa.txt"), file("# TR in ms\n10 12.5 100", "tr.txt")
    assert_same_sequence(read_sequence(flips, trs), EXPECTED)


def test_fractions_and_extensions_need_their_bases(file):
    path = file(
        "flip_angle_fraction_of_nominal,rf_phase_(deg),extension_of_base_TR_ms,"
        "extension_of_base_TE_ms\n0.2,0,0,0\n1,180,3,1\n"
    )
    with pytest.raises(ValueError, match="--flip-scale-deg.*--base-tr-ms.*--base-te-ms"):
        read_sequence(path, **UNITS)
    sequence = read_sequence(path, flip_scale_deg=75, base_tr_ms=7, base_te_ms=1.4)
    expected = Sequence(np.radians([15, 75]), [0.007, 0.01], [0.0014, 0.0024], [0, np.pi])
    assert_same_sequence(sequence, expected)


def test_arrays(file):
    table, named = np.c_[FLIP, TR], {"flip_angle_deg": FLIP, "tr_ms": TR}
    for content, name, arguments in [
        (saved(np.save, table), "a.npy", {"columns": "flip_deg,tr_ms"}),
        (saved(np.save, table.T), "a.npy", {"columns": "flip,tr", **UNITS}),
        (saved(np.save, np.rec.fromarrays(table.T, names=list(named))), "a.npy", {}),
        (saved(np.savez, **named, te_ms=2.2), "a.npz", {}),
        (saved(np.savez_compressed, FA=FLIP, TR=TR), "a.npz", UNITS),
        (saved(scipy.io.savemat, named, do_compression=True), "a.mat", {}),
        (saved(scipy.io.savemat, {"seq": {"FA": FLIP, "TR": TR}}), "a.mat", UNITS),
    ]:
        assert_same_sequence(read_sequence(file(content, name), **arguments), EXPECTED)


def test_komas_layout_with_small_integers(file):
    variables = {"FA": FLIP, "TR": TR, "PH": np.uint8([0, 180, 255]), "TE": np.uint8([5, 5, 5])}
    sequence = read_sequence(file(saved(scipy.io.savemat, variables, oned_as="column"), "a.mat"))
    expected = Sequence(np.radians(FLIP), TR / 1e3, 0.005, np.radians([0.0, 180, 255]))
    assert_same_sequence(sequence, expected)


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("a user's file was unpickled",)


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (saved(np.save, np.array([Bomb()])), "a.npy", "pickled"),
        (saved(np.savez, tr_ms=np.array([Bomb()])), "a.npz", "pickled"),
        (pickle.dumps(Bomb()), "a.npy", "cannot be read as a .npy"),
        (saved(np.save, np.ones((999, 2)))[:200], "a.npy", "cut short"),
        (saved(np.save, np.ones((9, 2))), "a.npy", "--columns"),
        (saved(np.savez, FA=FLIP, TR=TR), "a.npz", "--angle-unit"),
        (saved(np.savez, fa_deg=FLIP * 1j, tr_ms=TR), "a.npz", "real numbers"),
        (saved(scipy.io.savemat, {"other": 1}), "a.mat", r"variables \(other\)"),
        (b"MATLAB 7.3 MAT-file", "a.mat", "-v7"),
        (b"junk", "a.mat", "cannot be read as a .mat"),
        (b"junk", "a.zip", "cannot be read as a zip"),
        (zipped({"FA_FISP.txt": "5"}), "a.zip", "needs FA_FISP.txt and TR_FISP.txt"),
        (zipped({"a/FA_FISP.txt": "5", "b/FA_FISP.txt": "5"}), "a.zip", "2 files"),
        (
            zipped({"FA_FISP.txt": "5", "TR_FISP.txt": "0", "prep_seg.txt": "1"}),
            "a.zip",
            "only FISP",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_binary_files_name_the_cause(file, content, name, cause):
    with pytest.raises(ValueError, match=cause):
        read_sequence(file(content, name))


def test_sizes_past_the_limits_are_refused(file, monkeypatch):
    path = file("")
    with path.open("wb") as sparse:
        sparse.truncate(2**30)
    with pytest.raises(ValueError, match="too many bytes in the file"):
        read_sequence(path)
    monkeypatch.setattr(
        "mrfcore.files.source.check_limit", lambda what, n, _: check_limit(what, n, 10_000)
    )
    for content, name in [
        (zipped({"FA_FISP.txt": "0\n" * 9999}), "a.zip"),
        (saved(np.savez_compressed, tr_ms=np.zeros(9999)), "a.npz"),
        (saved(scipy.io.savemat, {"TR": np.zeros(9999)}, do_compression=True), "a.mat"),
    ]:
        with pytest.raises(ValueError, match="once unzipped"):
            read_sequence(file(content, name))


def test_case_westerns_layout(file, tmp_path):
    members = {
        "FA_FISP.txt": "5.5\r\n30.25\r\n70\r\n",
        "TR_FISP.txt": "0\r\n2500\r\n90000\r\n",
        "PH_FISP.txt": "0\r\n90\r\n" + "0\r\n" * 150_000,
        "ID_FISP.txt": "7\r\n47\r\n",
    }
    expected = Sequence(
        np.radians(FLIP), TR / 1e3, rf_phase=[0, np.pi / 2, 0], interleaf=[7, 47, 7]
    )
    for name, text in members.items():
        file(text, name)
    assert_same_sequence(read_sequence(tmp_path), expected)
    nested = {f"MRF/{name}": text for name, text in members.items()} | {
        "__MACOSX/._FA_FISP.txt": "\0"
    }
    assert_same_sequence(read_sequence(file(zipped(nested), "a.zip")), expected)


@pytest.mark.parametrize("name", ["folder", "a.zip"])
def test_case_westerns_layout_round_trips(rough, tmp_path, name):
    sequence = Sequence(rough.flip_angle, rough.tr, 0.0022, rough.rf_phase, rough.interleaf)
    write_case_western(sequence, tmp_path / name)
    assert_same_sequence(read_sequence(tmp_path / name), sequence)
    with pytest.raises(ValueError, match="exists"):
        write_case_western(EXPECTED, tmp_path / name)
    with pytest.raises(ValueError, match="cannot hold the 9 ms"):
        write_case_western(Sequence([1], 0.009), tmp_path / name, overwrite=True)
    assert_same_sequence(read_sequence(tmp_path / name), sequence)
    write_case_western(EXPECTED, tmp_path / name, overwrite=True)
    assert_same_sequence(read_sequence(tmp_path / name), EXPECTED)


def test_format_1_as_released_still_opens(file):
    path = file(
        '# mrfcore sequence, format 1\n# seed: 7\n# cost: {"combine": "mean"}\n'
        "flip_angle_deg,tr_ms,te_ms,rf_phase_deg,interleaf\n1,10,2.2,0,5\n2,12,3,90,0\n"
    )
    expected = Sequence(np.radians([1, 2]), [0.01, 0.012], [0.0022, 0.003], [0, np.pi / 2], [5, 0])
    assert_same_sequence(read_sequence(path), expected)
    assert read_record(path) == {"seed": 7, "cost": {"combine": "mean"}}


def test_only_an_inversion_delay_needs_format_2(tmp_path):
    write_sequence(EXPECTED, tmp_path / "a.csv")
    write_sequence(
        Sequence(EXPECTED.flip_angle, TR / 1e3, inversion_delay=0.02), tmp_path / "b.csv"
    )
    assert (tmp_path / "a.csv").read_text().startswith("# mrfcore sequence, format 1\n")
    assert (tmp_path / "b.csv").read_text().startswith("# mrfcore sequence, format 2\n")
    assert_same_sequence(read_sequence(tmp_path / "b.csv"), EXPECTED)
    assert read_sequence(tmp_path / "b.csv").inversion_delay == pytest.approx(0.02)


@seeded
@given(
    st.lists(
        st.tuples(st.floats(-3, 3), st.floats(0.003, 5), st.floats(-7, 7)), min_size=1, max_size=9
    ),
    st.text(),
)
def test_any_sequence_and_note_survive_a_round_trip(tmp_path, pulses, note):
    flip, tr, phase = np.array(pulses).T
    sequence, path = Sequence(flip, tr, rf_phase=phase), tmp_path / "a.csv"
    record = {"note": f"{note},=1+1;=2\n5,5"}
    write_sequence(sequence, path, record=record, overwrite=True)
    assert_same_sequence(read_sequence(path), sequence)
    assert read_record(path) == record
    assert ",=" not in path.read_text() and ";=" not in path.read_text()


@pytest.mark.filterwarnings("ignore::UserWarning")
@seeded
@given(
    st.sampled_from(["csv", "npy", "npz", "mat", "zip"]),
    st.integers(0, 10**6),
    st.binary(max_size=6),
)
def test_damage_gives_a_sequence_or_a_value_error(file, suffix, where, junk):
    whole = {
        "csv": CLEAN.encode(),
        "npy": saved(np.save, np.c_[FLIP, TR]),
        "npz": saved(np.savez, fa_deg=FLIP, tr_ms=TR),
        "mat": saved(scipy.io.savemat, {"fa_deg": FLIP, "tr_ms": TR}, do_compression=True),
        "zip": zipped({"FA_FISP.txt": "5\n6", "TR_FISP.txt": "0\n5"}),
    }[suffix]
    at = where % len(whole)
    path = file(whole[:at] + junk + whole[at + 3 :], f"a.{suffix}")
    try:
        sequence = read_sequence(path, columns="flip_deg,tr_ms")
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        assert (sequence.te < sequence.tr).all()
