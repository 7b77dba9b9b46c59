"""Pulseq files as other tools write them, made with pypulseq alone."""

import numpy as np
import pypulseq as pp

from mrfcore.scanner.pulseq.reading import read_program

SYSTEM = pp.Opts(max_grad=60, grad_unit="mT/m", max_slew=190, slew_unit="T/m/s")
THICKNESS = 5e-3
HARD = 2e-5  # seconds: short enough to count as an instant


def hard(degrees, phase=0.0, duration=HARD, **options):
    flip = np.radians(degrees)
    return pp.make_block_pulse(flip, duration=duration, phase_offset=phase, **options)


def sinc(degrees, phase=0.0, position=0.0, axis="z"):
    """The blocks of a slice-selective pulse and its rephaser."""
    shape = {"duration": 1e-3, "time_bw_product": 4, "apodization": 0.5}
    rf, select, rephase = pp.make_sinc_pulse(
        np.radians(degrees), slice_thickness=THICKNESS, return_gz=True, system=SYSTEM, **shape
    )
    rf.freq_offset = select.amplitude * position
    rf.phase_offset = phase - 2 * np.pi * rf.freq_offset * rf.center
    select.channel = rephase.channel = axis
    return [(rf, select), rephase]


def lobe(axis, area, duration=1e-3):
    return pp.make_trapezoid(axis, area=area, duration=duration, system=SYSTEM)


def adc(phase=0.0):
    """Its first sample is 5 us in, and it lasts 40 us."""
    return pp.make_adc(4, dwell=1e-5, phase_offset=phase)


def wait(seconds):
    return pp.make_delay(seconds)


def write(path, blocks, version="1.5", **definitions):
    sequence = pp.Sequence(SYSTEM)
    for block in blocks:
        sequence.add_block(*(block if isinstance(block, tuple) else [block]))
    for key, value in ({"FOV": [0.25, 0.25, THICKNESS]} | definitions).items():
        sequence.set_definition(key, value)
    sequence.write(str(path), remove_duplicates=False, v141_compat=version == "1.4")
    return path


def program(folder, blocks, version="1.5", **definitions):
    return read_program(write(folder / "other.seq", blocks, version, **definitions))


def hard_fisp(degrees, phases, spoilers, receiver=None):
    """An inversion, and hard pulses with a TE of 2.015 ms and a TR of 10 ms."""
    blocks = [hard(180), lobe("z", 1500)]
    receiver = np.zeros(len(degrees)) if receiver is None else receiver
    for flip, phase, read in zip(degrees, phases, receiver, strict=True):
        blocks += [hard(flip, phase), wait(2e-3), adc(read), spoilers, wait(6.94e-3)]
    return blocks


def prepared(n=12, crushers="z"):
    """Cardiac style: noise scans, and trains after four preparations, with RF spoiling."""
    crush = tuple(lobe(axis, 1500) for axis in crushers)
    options = {"duration": 8e-3, "dwell": 1e-5, "use": "inversion"}
    inversion = [pp.make_adiabatic_pulse("hypsec", **options), crush, wait(0.02)]
    t2 = [hard(90, 0, 4e-4), wait(0.02), hard(180, np.pi / 2, 8e-4), wait(0.02)]
    t2 += [hard(90, np.pi, 4e-4), crush]
    fat = [pp.make_gauss_pulse(np.radians(110), duration=8e-3, freq_offset=-430), crush]
    blocks, count = [adc(), adc()], 0
    for preparation in (inversion, t2, fat, inversion):
        blocks += [(pp.make_digital_output_pulse("osc0", duration=1e-4), wait(0.1)), *preparation]
        for i in range(n + 1):
            count += 1
            phase = np.radians(117 * count * (count + 1) / 2) % (2 * np.pi)
            read = (adc(phase), pp.make_label("LIN", "INC", 1)) if i else wait(4e-5)
            blocks += [*sinc(10 + 4 * i, phase), read, lobe("z", 800), wait(5e-3)]
    return blocks


def errors(found, expected):
    """For each atom, relative to the size of its signal."""
    return np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
