"""The note on an exported file: its demands, its checks, and where it departs from the model."""

import warnings
from typing import Any

import numpy as np

from mrfcore.scanner.pulseq import safety
from mrfcore.scanner.pulseq.builder import Builder
from mrfcore.scanner.pulseq.events import GAMMA
from mrfcore.scanner.pulseq.nerves import NORMAL_MODE
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.system import MARGIN, Scanner

_LOUD = 0.01  # share of the gradients' energy in a forbidden band that earns a warning


def demands(builder: Builder, program: Program) -> list[str]:
    """The limits, what `program` asks of the scanner, and what was changed to keep within them."""
    scanner, played, adc = builder.scanner, builder.pulses.scanner, builder.spirals.adc
    energy, peak = safety.rf_energy(program)
    rms, n_segments = (energy / program.duration) ** 0.5, builder.spirals.n_segments
    lines = [
        f"Limits: {scanner.limits[0]:g} mT/m, {scanner.limits[1]:g} T/m/s "
        f"and {scanner.max_b1_ut:g} uT. Field of view: {scanner.fov_mm:g} mm.",
        f"Readout: {adc.num_samples * adc.dwell * 1e3:.2f} ms, "
        f"{adc.num_samples} samples of {adc.dwell * 1e6:g} us"
        + (f", in {n_segments} segments." if n_segments > 1 else "."),
        f"RF energy: {energy * 1e12:.3g} uT^2 s. B1 is {rms * 1e6:.2f} uT RMS over the scan, "
        f"and {peak * 1e6:.1f} uT at its peak.",
    ]
    if played != scanner:
        milliseconds = builder.pulses.rf.shape_dur * 1e3
        lines.append(
            f"To stay within --max-b1-ut, the excitations last {milliseconds:g} ms, "
            f"with a time-bandwidth product of {played.time_bandwidth:g}."
        )
    if builder.pulses.stretch > 1:
        milliseconds = builder.pulses.inversion.shape_dur * 1e3
        lines.append(f"To stay within --max-b1-ut, the inversion lasts {milliseconds:g} ms.")
    if builder.spirals.slowed:
        lines.append("The spiral is slowed to keep within Nyquist at the shortest dwell time.")
    slews = builder.pulses.slews | builder.spirals.slews
    if slowed := [
        f"the {name} to {slew / (MARGIN * GAMMA):.0f}"
        for name, slew in slews.items()
        if slew < scanner.max_slew
    ]:
        lines.append(f"To limit nerve stimulation, slew is lowered in {', '.join(slowed)} T/m/s.")
    return lines + _lengthened(builder)


def _lengthened(builder: Builder) -> list[str]:
    asked, played, lines = builder.sequence, builder.played, []
    for name, before, after in (("TE", asked.te, played.te), ("TR", asked.tr, played.tr)):
        if count := np.sum(after > before):
            lines.append(
                f"{count} of the {len(asked)} {name}s no longer fit, and are lengthened by up to "
                f"{(after - before).max() * 1e3:.3g} ms, to {after[after > before].min() * 1e3:.4g}"
                " ms. With the same flags, `design --model scanner` allows for that."
            )
    return lines


def parts(scanner: Scanner, program: Program) -> list[str]:
    """How long the scan takes, and what GE's interpreter needs to be told."""
    lines = [f"Duration: {program.duration:.2f} s."]
    if more := program.calibration:
        lines = [
            f"Duration: {program.duration + more.duration:.2f} s, of which the calibration adds "
            f"{more.duration:.2f} s. {program.n_noise_scans} noise scans come first."
        ]
    if scanner.timing.segmented:
        count = program.definitions["pislquant"]
        lines += [
            "GE's interpreter adds 117 us to each TR, so the file's own are that much shorter.",
            f"The first readouts are weak, so let prescan set the receiver gain on {count}: "
            f"pge2.serialize(..., 'pislquant', {count}).",
        ]
    return lines


def nerves(program: Program, scanner: Scanner, hardware: Any) -> list[str]:
    """Raises ValueError above the limit of GE's coil, or that of Siemens' `hardware`."""
    if scanner.coil:
        level = safety.nerve_stimulation(program, scanner.timing.raster, scanner.coil)
        if not level <= NORMAL_MODE:
            raise ValueError(
                f"nerve stimulation reaches {level:.0%} of the threshold, and GE allows "
                f"{NORMAL_MODE:.0%}: lower --max-slew-t-per-m-per-s to "
                f"{scanner.options().max_slew / GAMMA:.0f}"
            )
        return [f"Nerve stimulation: {level:.0%} of the threshold by GE's model, which allows 80%."]
    if hardware is None:
        advice = "GE's check may refuse this file for nerve stimulation: pass --gradient-coil."
        return [advice] if scanner.timing.segmented else []
    level = safety.nerve_stimulation(program, scanner.timing.raster, hardware)
    if not level < 1:
        raise ValueError(
            f"nerve stimulation reaches {level:.0%} of the limit in {scanner.asc_file}: lower "
            f"--max-slew-t-per-m-per-s from {scanner.max_slew_t_per_m_per_s:g}"
        )
    return [f"Nerve stimulation: {level:.0%} of the limit for an axial slice, by the SAFE model."]


def acoustics(
    program: Program, scanner: Scanner, more: tuple[tuple[float, float], ...]
) -> list[str]:
    """The energy in the scanner's forbidden bands and in `more`, with a warning if it is high."""
    lines: list[str] = []
    if bands := dict.fromkeys(scanner.forbidden_bands_hz + more):
        frequencies, shares = safety.gradient_spectrum(program, scanner.timing.raster)
    for low, high in bands:
        share = shares[(frequencies >= low) & (frequencies <= high)].sum()
        text = f"{share:.1%} of the gradients' energy is in the forbidden band {low:g}-{high:g} Hz"
        lines.append(f"{text}.")
        if share >= _LOUD:
            warnings.warn(text, stacklevel=3)
    return lines


def differences(builder: Builder) -> list[str]:
    """Where the file departs from the paper's model."""
    asked, shortest = builder.sequence.inversion_delay, builder.pulses.inversion_delay
    delay = f"inversion delay is {builder.inversion_delay * 1e3:.1f} ms"
    lines = [
        "It differs from the model in that:",
        "- the sinc pulses have a slice profile, and the model has one flip angle throughout;",
        "- T2* decay and off-resonance act during the readout, and the model samples at TE.",
    ]
    if asked > shortest - builder.scanner.timing.raster:
        return [f"The {delay}, and the shortest possible is {shortest * 1e3:.1f} ms.", *lines]
    model = f"{asked * 1e3:g} ms" if asked else "none"
    lines.insert(1, f"- the {delay}, the shortest possible, and the model has {model};")
    return lines
