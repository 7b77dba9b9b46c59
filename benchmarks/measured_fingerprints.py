"""Fit the tissue models to the measured fingerprints of EPG-X (github.com/mriphysics/EPG-X).

    python -m benchmarks.measured_fingerprints FOLDER

FOLDER is a checkout of that repository. Its scans come without a Pulseq file, so one is built from
the flip angles, RF energies and gradient lobes that its test3b_experimental_data.m states.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pypulseq as pp
from scipy.io import loadmat
from scipy.optimize import least_squares

from mrfcore._support.values import Array
from mrfcore.scanner.bloch.fast import simulate_fast
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.pulseq.events import GAMMA
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.reading import read_program

# The samples' T1 and T2 (s) and diffusion (m^2/s), measured apart, and their lobes (mT/m, ms).
SAMPLES = {
    "MnCl2": (0.899, 0.092, 2.35e-9, [(-5.9, 1.4), (4.5, 6.6), (11.46, 3.0)]),
    "BSA": (1.290, 0.092, 1.9e-9, [(-5.6, 1.4), (3.5, 8.4), (21.2, 1.1)]),
}
SPOILING_DEG = 150, 117
TR, VOXELS = 0.012, slice(97, 102)
ENERGY, INVERSION_ENERGY = 54.3e-15, 433.3e-15  # T^2 s, the first for a flip angle of 1 rad


def flip_angles() -> Array:
    rise = 40 * np.sin(np.pi / 30 * np.arange(16).repeat(2))
    lobe, pause = np.r_[rise, rise[::-1]], np.zeros(32)
    return np.radians(np.r_[pause, lobe, lobe, pause, lobe])


def build(lobes: list[tuple[float, float]], spoiling: float, b1: float) -> Program:
    """Block pulses with the stated energy, and an inversion that is complete at any B1."""
    system = pp.Opts(max_grad=1e8, max_slew=1e13)
    sequence = pp.Sequence(system)

    def pulse(flip: float, energy: float, phase: float = 0.0) -> float:
        duration = round(flip**2 / ((2 * np.pi * GAMMA) ** 2 * energy), 5)
        options = {"duration": duration, "phase_offset": phase, "system": system}
        sequence.add_block(pp.make_block_pulse(flip, **options))
        return duration

    def gradient(mt_per_m: float, ms: float) -> None:
        shape = {"rise_time": 1e-5, "flat_time": round(ms * 1e-3 - 1e-5, 5), "system": system}
        sequence.add_block(pp.make_trapezoid("z", amplitude=mt_per_m * 1e-3 * GAMMA, **shape))

    pulse(np.pi / b1, INVERSION_ENERGY)
    for i, flip in enumerate(np.maximum(flip_angles(), 1e-6)):
        phase = np.radians(spoiling * i * (i + 1) / 2) % (2 * np.pi)
        used = pulse(flip, ENERGY * flip**2, phase) + 2e-5
        sequence.add_block(pp.make_adc(2, dwell=1e-5, phase_offset=phase))
        for lobe in lobes:
            gradient(*lobe)
            used += lobe[1] * 1e-3 + 1e-5
        sequence.add_block(pp.make_delay(round(TR - used, 5)))
    with tempfile.TemporaryDirectory() as folder:
        sequence.write(f"{folder}/scan.seq")
        return read_program(f"{folder}/scan.seq")


def calibrate(signals: Array) -> Array:
    """m0 and B1, from fully relaxed signals at flip angles of 8 to 120 degrees."""
    flips = np.radians(8 * np.arange(1, 16))
    start = signals.max(), 1
    return least_squares(
        lambda x: x[0] * abs(np.sin(flips * x[1])) - signals, start, x_scale=start
    ).x


def compare(name: str, calibration: Array, scans: Array) -> None:
    t1, t2, diffusion, lobes = SAMPLES[name]
    m0, b1 = calibrate(abs(calibration[:-16:16, VOXELS]).mean(axis=1, dtype=float))
    data = np.concatenate([abs(scan[:, VOXELS]).mean(axis=1) for scan in scans]) / m0
    programs = [build(lobes, spoiling, b1) for spoiling in SPOILING_DEG]

    def report(label: str, tissue: Callable[..., TissueParameters], start: list[float]) -> None:
        def residual(logs: Array) -> Array:
            atom = tissue(*np.exp(logs) * start)
            model = np.concatenate([abs(simulate_fast(p, atom)[0]) for p in programs])
            if start:  # a match scales each atom freely
                model *= model @ data / (model @ model)
            return (model - data) / np.linalg.norm(data)

        logs = np.zeros(len(start))
        if start:
            logs = (
                least_squares(lambda x: residual(x - 1), logs + 1, diff_step=0.01, ftol=1e-3).x - 1
            )
        values = ", ".join(f"{value:.3g}" for value in np.exp(logs) * start)
        print(f"  {label:44} {np.linalg.norm(residual(logs)):6.1%}  {values}", flush=True)

    def water(t1: float, t2: float, ratio: float = 0, rate: float = 30) -> TissueParameters:
        return TissueParameters(t1, t2, b1, 0, ratio, rate, t1, diffusion)

    print(f"{name}: T1 {t1} s, T2 {t2} s, B1 {b1:.3f}. Residual, and fitted values:")
    report("single pool, nothing fitted", lambda: TissueParameters(t1, t2, b1), [])
    report("diffusion, nothing fitted", lambda: water(t1, t2), [])
    report("single pool: T1, T2", lambda *x: TissueParameters(x[0], x[1], b1), [t1, t2])
    report("diffusion: T1, T2", water, [t1, t2])
    report("diffusion and a pool: T1, T2, its ratio", water, [t1, t2, 0.05])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a checkout of EPG-X")
    path = parser.parse_args().folder / "bin" / "test2_expt_data.mat"
    if not path.is_file():
        parser.error(f"there is no {path}")
    stored = loadmat(path)
    for i, name in enumerate(SAMPLES):
        compare(name, stored["im1"][0, i], stored["im2"][i])


if __name__ == "__main__":
    main()
