import re
import warnings

import numpy as np
import pypulseq as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pulseq_files import SYSTEM, adc, hard, lobe, prepared, program, sinc, wait, write

from mrfcore.scanner.bloch.fast import play
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.pulseq.schedule import schedule


def every_gradient():
    times = np.linspace(0, np.pi, 41)
    options = {"first": 0, "last": 0, "system": SYSTEM}
    shaped = pp.make_arbitrary_grad("x", 3e5 * np.sin(times) ** 2, delay=2e-5, **options)
    corners = {"times": np.array([0, 2e-4, 5e-4]), "amplitudes": np.array([0, 4e5, 0])}
    extended = pp.make_extended_trapezoid("y", system=SYSTEM, **corners)
    read = pp.make_adc(100, dwell=4e-6, delay=3e-5)
    label = pp.make_label("SLC", "SET", 3)
    return [adc(), hard(30), lobe("x", -40), (shaped, extended, read, label), (lobe("z", 90), read)]


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    """A small file, without its signature."""
    path = write(tmp_path_factory.mktemp("text") / "a.seq", every_gradient())
    return path.read_text().split("[SIGNATURE]")[0]


def read_text(folder, text):
    (folder / "b.seq").write_text(text)
    return read_program(folder / "b.seq")


@pytest.mark.parametrize("version", ["1.4", "1.5"])
def test_k_space_and_times_agree_with_pypulseq(version, tmp_path):
    found = program(tmp_path, every_gradient(), version)
    (theirs := pp.Sequence(SYSTEM)).read(str(tmp_path / "other.seq"))
    k, _, _, _, times = theirs.calculate_kspace()
    np.testing.assert_allclose(np.concatenate(found.k), k.T[4:], atol=0.02)
    assert found.readouts[0].time == pytest.approx(times[4 + found.readouts[0].centre])
    assert found.duration == pytest.approx(theirs.duration()[0])
    assert found.noise_samples == (4,) and found.dwell == pytest.approx([4e-6, 4e-6])
    assert found.field_of_view == (0.25, 0.25, 0.005) and found.labels["SLC"].tolist() == [3, 3]


def test_an_oversampled_gradient(tmp_path):
    ramp = 1e4 * np.r_[1:12, 10:0:-1]
    shaped = pp.make_arbitrary_grad("x", ramp, first=0, last=0, oversampling=True, system=SYSTEM)
    found = program(tmp_path, [hard(30), (shaped, wait(2.2e-4)), adc()])
    assert found.k[0][0, 0] == pytest.approx(11e4 * 11e-5 / 2, rel=1e-5)


def test_the_rotation_extension(text, tmp_path):
    half = np.sqrt(0.5)  # a quarter turn about z, in place of the label
    turned = re.sub(r"LABELSET (\d+)\n.*", rf"ROTATIONS \1\n1 {half} 0 0 {half}", text)
    before, after = (read_text(tmp_path, t).k[0] - [-40, 0, 0] for t in (text, turned))
    np.testing.assert_allclose(after[:, :2], np.c_[-before[:, 1], before[:, 0]], atol=1e-3)


@pytest.mark.parametrize("version", ["1.4", "1.5"])
def test_the_schedule_names_each_preparation(version, tmp_path):
    found = program(tmp_path, prepared(3, "xyz"), version)
    plan = schedule(found)
    names = [preparation.name for preparation in plan.preparations]
    assert names == ["inversion", "T2 preparation", "fat saturation", "inversion"]
    assert plan.preparations[0].time == pytest.approx(0.10408, abs=1e-5)
    np.testing.assert_allclose(np.degrees(plan.flip_angle), [10, 14, 18, 22] * 4, rtol=1e-4)
    assert plan.n_readouts.tolist() == [0, 1, 1, 1] * 4
    spoiling = np.exp(1j * np.radians(117 * np.cumsum(np.arange(1, 17))))
    np.testing.assert_allclose(np.exp(1j * plan.rf_phase), spoiling, atol=1e-4)
    read = plan.n_readouts > 0
    np.testing.assert_allclose(np.exp(1j * plan.receiver_phase[read]), spoiling[read], atol=1e-4)
    assert found.labels["LIN"].tolist() == list(range(1, 13))


def test_composite_preparations_are_one_each(tmp_path):
    crush, pause, quarter = lobe("z", 1500), wait(0.01), np.pi / 2
    composite = [hard(90), hard(180, quarter), hard(90)]
    blocks = [hard(90), pause, *composite, pause, hard(270), hard(360, np.pi), crush]
    blocks += [hard(90), crush, hard(90), hard(3000, quarter, 0.02), hard(90, np.pi), crush]
    plan = schedule(program(tmp_path, [*blocks, *sinc(20), adc()], "1.4"))
    assert [p.name for p in plan.preparations] == ["T2 preparation", "saturation", "spin lock"]


def test_what_is_assumed_is_named(tmp_path):
    trigger = pp.make_trigger("physio1", duration=1e-3)
    with pytest.warns(UserWarning, match="waits for a trigger"):
        assert program(tmp_path, [trigger, hard(20), adc()]).duration == pytest.approx(1.06e-3)
    with pytest.warns(UserWarning, match="soft delay TE"):
        program(tmp_path, [hard(20), pp.make_soft_delay("TE", default_duration=1e-3), adc()])


def test_the_signature_notices_an_edit_but_not_another_line_ending(tmp_path):
    path = write(tmp_path / "a.seq", every_gradient())
    signed, digest = path.read_text(), read_program(path).digest
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_bytes(signed.replace("\n", "\r\n").encode(encoding))
        assert read_program(path).digest == digest
    with pytest.warns(UserWarning, match="edited or damaged"):
        assert read_text(tmp_path, signed.replace("FOV 0.25", "FOV 0.26")).digest != digest


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r"(?s).*", "flip_deg,tr_ms\n10,12\n", "not a Pulseq"),
        (r"(?s).*", "", "empty"),
        ("minor 5", "minor 3", r"Pulseq 1\.3"),
        ("minor 5", "minor 6", r"Pulseq 1\.6"),
        ("LABELSET", "RF_SHIMS", "extension RF_SHIMS"),
        (r"\[TRAP\]", "[TRAPS]", r"section \[TRAPS\]"),
        (r"GradientRasterTime.*", "", "GradientRasterTime"),
        (r"num_samples \d+", "num_samples 9000000000", "too many samples"),
        (r"(?m)^(\d) 100 4000", r"\1 90000000 4000", "too many samples in one ADC"),
        (r"(?m)^(\d) 100 4000", r"\1 100 nan", "damaged"),
        (r"(?m)^(\d) 100 4000", r"\1 100 9000", "has events until"),
        (r"\[EXTENSIONS\]\n1 1 1 0", "[EXTENSIONS]\n1 1 1 1", "does not end"),
        pytest.param(r"\[BLOCKS\]", "[BLOCKS]" + "\n" * 10**6, "too many lines", id="long"),
    ],
)
def test_bad_files_get_one_line(old, new, message, text, cli, tmp_path):
    (tmp_path / "b.seq").write_text(re.sub(old, new, text, count=1))
    assert re.search(f"b.seq: .*{message}", cli("export", "b.seq", "--out", "d.npz", fails=True))


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "a.seq", "wb") as file:
        file.truncate(2**31)
    with pytest.raises(ValueError, match="too many bytes"):
        read_program(tmp_path / "a.seq")


def test_a_file_cut_at_any_line_is_refused(text, tmp_path):
    lines = text.rstrip().split("\n")
    for n in range(1, len(lines)):
        with pytest.raises(ValueError, match=r"b\.seq: "):
            read_text(tmp_path, "\n".join(lines[:n]))


WORDS = ["0", "1", "-1", "2", "0.5", "99", "1e9", "-1e9", "1e-30", "inf", "x", "", "\n", "[RF]"]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 10**4), st.sampled_from(WORDS)), min_size=1, max_size=3))
def test_a_damaged_file_plays_or_raises_value_error(text, tmp_path_factory, changes):
    parts = re.split(r"(\s+)", re.sub("#.*", "", text))
    for place, word in changes:
        parts[2 * (place % (len(parts) // 2))] = word
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            found = read_text(tmp_path_factory.getbasetemp(), "".join(parts))
            signals = play(found, 1, 0.1)
            schedule(found)
        except ValueError as error:
            assert re.search(r"b\.seq|too many", str(error))
        else:
            assert (np.abs(signals) < 2).all()
