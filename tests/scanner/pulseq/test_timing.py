import warnings

import numpy as np
import pypulseq as pp
import pytest
from pulseq_files import adc, hard, lobe, wait, write

from mrfcore import read_program
from mrfcore.scanner.pulseq.timing import retimed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TICK = 2.5e-3
TRIGGER = pp.make_trigger("physio1", duration=1e-3)


def soft(hint, seconds, **options):
    return pp.make_soft_delay(hint, default_duration=seconds, **options)


def train(n=30, tr=9.54e-3, first=()):
    return [(hard(20), *first), adc(), lobe("z", 800), wait(tr - 1.06e-3)] * n


def beats(waits, between=()):
    return [b for pause in waits for b in (TRIGGER, pause, hard(180), *between, *train())]


@pytest.fixture
def read(tmp_path):
    def run(blocks, **options):
        return read_program(write(tmp_path / "a.seq", blocks), warn_of_waits=False, **options)

    return run


def times(program):
    return np.array([readout.time for readout in program.readouts])


def stamps(program, unit=TICK, origin=31_234.5678):
    return np.floor((times(program) + origin) / unit) * TICK


def check(program, time_stamps):
    """The retimed program, and all that is said about it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = retimed(program, np.arange(program.n_readouts), time_stamps)
    return found, " ".join(str(warning.message) for warning in caught)


def assert_same_timing(found, played, atol):
    np.testing.assert_allclose(
        *(np.diff([p.time for p in x.pulses]) for x in (found, played)), atol=atol
    )


def test_stamps_that_agree_or_tell_nothing_change_nothing(read):
    program = read(train(200))
    aborted, late = stamps(program), stamps(program, origin=86_399)
    aborted[150:] = 0
    forms = [None, np.zeros(200), np.full(200, 7.0), TICK * np.arange(200), aborted, late % 86_400]
    forms += [stamps(program, unit) for unit in (TICK, 1e-3, 1e-6, 1e-9)]
    forms += [stamps(program, 1e-6, 4294) % (2**32 * TICK), stamps(program).repeat(3)]
    for form in forms:
        assert check(program, form) == (program, "")
    some = np.arange(200)[::-3]
    assert retimed(program, some, stamps(program)[some]) is program


@pytest.mark.parametrize("unit", [TICK, 1e-3])
def test_heartbeats_are_timed_more_finely_than_a_tick(read, unit):
    program = read(beats([soft("pause", 0.3)] * 5))
    played = read(beats([wait(x) for x in (0.3, 0.5513, 0.3, 0.2108, 0.7777)]))
    found, said = check(program, stamps(played, unit))
    assert "4 waits for a trigger" in said and "cannot show" not in said
    assert found.digest != program.digest and found.signature == program.signature
    assert_same_timing(found, played, 3e-4)
    assert check(played, stamps(played)) == (played, "")


def test_a_soft_delay_is_found_and_set_where_it_cannot_be_seen(read):
    def blocks(ti):
        return [hard(180), soft("TI", ti, offset=-1e-3, factor=2), *train(), wait(0.2)] * 3

    program, played = read(blocks(0.02)), read(blocks(0.0573))
    found, said = check(program, stamps(played))
    assert "soft delay TI was 74." in said
    assert_same_timing(found, played, 2e-4)
    assert_same_timing(read(blocks(0.02), soft_delays={"TI": 0.1166}), played, 1e-9)
    for values, message in [({"TE": 1}, "no soft delay TE, only TI"), ({"TI": 0}, "at least 2 ms")]:
        with pytest.raises(ValueError, match=message):
            read(blocks(0.02), soft_delays=values)


def test_what_the_stamps_cannot_show_is_said(read):
    for blocks, words in [
        ([hard(180), soft("TI", 0.02), *train()], "--soft-delay-ms TI=X"),
        (beats([wait(0.1)] * 3, [soft("TI", 0.02)]), "--soft-delay-ms TI=X"),
        ([hard(180), TRIGGER, *train()], "before the first readout"),
    ]:
        found, said = check(program := read(blocks), stamps(program))
        assert found is program and "cannot show" in said and words in said
    assert "waits for a trigger" in check(program, None)[1]


def test_other_disagreements_are_named(read):
    program = read(train(100))
    for played, words in [
        (train(100, 9.74e-3), "do not follow its TRs"),
        (train(100, 12e-3), "do not follow its TRs"),
        (train(100, 15e-3), "do not follow its TRs"),
        (train(50, 8.54e-3) + train(50, 10.54e-3), "do not follow its TRs"),
        ([*train(40), wait(0.5), *train(60)], "ms before readout 41"),
    ]:
        found, said = check(program, stamps(read(played)))
        assert found is program and words in said
    early = stamps(read(beats([wait(0.1)] * 2)))
    assert "wrong" in check(read(beats([wait(0.3)] * 2)), early)[1]


def test_the_gaps_of_ge_are_found(read):
    program = read(train(150, first=[pp.make_label("TRID", "SET", 1)]))
    late = np.floor((times(program) + 117e-6 * np.arange(150)) / TICK) * TICK
    found, said = check(program, late)
    assert "117 us" in said
    np.testing.assert_allclose(np.diff(times(found)), 9.657e-3)


def test_a_little_time_added_to_each_tr_is_used(read):
    found, said = check(read(train(200)), stamps(played := read(train(200, 9.63e-3))))
    assert "us to each TR" in said
    assert_same_timing(found, played, 3e-6)


def test_the_flag_for_a_soft_delay(cli):
    write("a.seq", [hard(180), soft("TI", 0.02), *train(4)])
    assert "--soft-delay-ms TI=X" in cli("show", "a.seq")
    said = cli("show", "a.seq", "--soft-delay-ms", "TI=1020")
    assert "in 1.06 s" in said and "No warnings" in said
    assert "TI=300" in cli("show", "a.seq", "--soft-delay-ms", "20", fails=True)
    assert "1.06 s" in cli("export", "a.seq", "--soft-delay-ms", "TI=1020", "--out", "d.npz")
