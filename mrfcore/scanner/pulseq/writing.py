"""`write_pulseq`. For research only: no exported file has been played on a scanner."""

import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mrfcore._support.atomic import PathLike, atomic_path
from mrfcore._support.values import check_choice
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import Trajectory, spiral
from mrfcore.scanner.pulseq import safety
from mrfcore.scanner.pulseq.asc import read_asc
from mrfcore.scanner.pulseq.builder import Builder
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.pulseq.system import Scanner

_LOUD = 0.01  # share of the gradients' energy in a forbidden band that earns a warning


def write_pulseq(
    sequence: Sequence,
    path: PathLike,
    *,
    scanner: Scanner | None = None,
    trajectory: Trajectory | None = None,
    overwrite: bool = False,
) -> str:
    """Write a .seq file, and return a note on its demands and on where it differs from the model.

    The file plays `sequence` within the limits of `scanner`, and reads along `trajectory`, by
    default the paper's spiral. A file at `path` is replaced only with `overwrite`.

    TR and TE are rounded to the gradient raster. Raises ValueError, naming the limit or the
    shortest possible time, if a limit cannot be met.
    """
    check_choice("Pulseq file type", Path(path).suffix, (".seq",))
    scanner = scanner or Scanner()
    with atomic_path(path, overwrite=overwrite) as temporary:
        hardware, bands = read_asc(scanner.asc_file) if scanner.asc_file else (None, ())
        builder = Builder(sequence, scanner, trajectory or spiral())
        blocks = builder.build()
        passed, errors = blocks.check_timing()
        if not passed:
            raise ValueError(f"these settings fail Pulseq's timing check: {errors[0]}")
        blocks.write(
            str(temporary), check_timing=False, v141_compat=scanner.pulseq_version == "1.4"
        )
        program = read_program(temporary)
        nerves = _nerves(program, scanner, hardware)
        noise = _noise(program, scanner, bands)
    shortest = builder.pulses.inversion_delay
    if 0 < sequence.inversion_delay < shortest - scanner.timing.raster:
        warnings.warn(
            f"the inversion delay of {sequence.inversion_delay * 1e3:g} ms is played as "
            f"{shortest * 1e3:.2f} ms, the shortest possible",
            stacklevel=2,
        )
    unchecked = "SAR has not" if hardware else "neither SAR nor nerve stimulation has"
    lines = [
        f"For research only: this file is untested on a scanner, and {unchecked} been checked.",
        *_demands(builder, program),
        *nerves,
        *noise,
        *_differences(builder),
        "Match its data only against its own dictionary:",
        f"  mrfcore export {path} --b1 0.8,1,1.2 --out dictionary.npz",
    ]
    return "\n".join(lines)


def exported(
    sequence: Sequence, scanner: Scanner | None = None, trajectory: Trajectory | None = None
) -> Program:
    """The program that `write_pulseq` writes, read back from a temporary file."""
    with TemporaryDirectory() as folder:
        write_pulseq(
            sequence, path := Path(folder, "a.seq"), scanner=scanner, trajectory=trajectory
        )
        return replace(read_program(path), name=sequence.name)


def _demands(builder: Builder, program: Program) -> list[str]:
    scanner, played, adc = builder.scanner, builder.pulses.scanner, builder.spirals.adc
    energy, peak = safety.rf_energy(program)
    rms, n_segments = (energy / program.duration) ** 0.5, builder.spirals.n_segments
    lines = [
        f"Limits: {scanner.max_gradient_mt_per_m:g} mT/m, {scanner.max_slew_t_per_m_per_s:g} T/m/s "
        f"and {scanner.max_b1_ut:g} uT. Readout: {adc.num_samples * adc.dwell * 1e3:.2f} ms, "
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
    if scanner.timing.segmented:
        lines.append("GE's interpreter adds 117 us to each TR, which is not in the file.")
    return lines


def _nerves(program: Program, scanner: Scanner, hardware: Any) -> list[str]:
    if hardware is None:
        return []
    level = safety.nerve_stimulation(program, scanner.timing.raster, hardware)
    if not level < 1:
        raise ValueError(
            f"nerve stimulation reaches {level:.0%} of the limit in {scanner.asc_file}: lower "
            f"--max-slew-t-per-m-per-s from {scanner.max_slew_t_per_m_per_s:g}"
        )
    return [f"Nerve stimulation: {level:.0%} of the limit for an axial slice, by the SAFE model."]


def _noise(program: Program, scanner: Scanner, more: tuple[tuple[float, float], ...]) -> list[str]:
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


def _differences(builder: Builder) -> list[str]:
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
