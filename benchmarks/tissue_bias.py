"""The bias that each tissue model leaves in noise-free signals of data/sequences/scanner.csv.

    python -m benchmarks.tissue_bias

The signals are simulated directly, and matched to interpolated ones as `mrfcore maps` does.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import mrfcore
from mrfcore._support.chebyshev import Axis
from mrfcore._support.values import Array
from mrfcore.scanner.bloch.fast import simulate_fast
from mrfcore.scanner.bloch.interpolation import InterpolatedSignals
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.bloch.semisolid import free_t1
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.recon.atoms import T1_RANGE, T2_RANGE

# The observed T1 and T2 (s), and small to large pools: their ratio and exchange rate (1/s).
TISSUES = {
    "WM": ((0.85, 0.045), [(0.13, 32), (0.14, 23), (0.19, 23)]),
    "GM": ((1.35, 0.065), [(0.05, 40), (0.065, 35), (0.11, 40)]),
}
SCALES = Axis((0.4, 1.6), 3, None)
Model = Callable[[Array], Array]  # from log T1, log T2 and any more to a signal


def interpolated(program: Program, model: TissueModel) -> Model:
    start = time.process_time()
    signals = InterpolatedSignals(program, (1, 1), T1_RANGE, T2_RANGE, (1, 11, 13), model)
    print(f"{model}: {time.process_time() - start:.2f} processor seconds")
    nodes = signals.nodes[0].imag.astype(float)
    return lambda x: np.einsum(
        "i,j,ijn->n",
        signals.t1.weights(np.exp(x[0]))[0],
        signals.t2.weights(np.exp(x[1]))[0],
        nodes,
    )


def match(model: Model, signal: Array, times: tuple[float, float], *more: float) -> str:
    """The bias of T1 and T2, and any further parameter."""

    def residual(x: Array) -> Array:
        atom = model(x)
        return (atom * (atom @ signal) / (atom @ atom) - signal) / np.linalg.norm(signal)

    x = least_squares(residual, np.r_[np.log(times), more]).x
    t1, t2 = np.exp(x[:2]) / times - 1
    return f"{t1:+6.1%} {t2:+6.1%}" + "".join(f" at {value:.2f}" for value in x[2:])


def cramer_rao(model: Model, x: Array) -> Array:
    """The least SD of each parameter, with m0 unknown, where the noise SD is the signal's norm."""
    slopes = [(model(x + step) - model(x - step)) / 2e-3 for step in 1e-3 * np.eye(x.size)]
    jacobian = np.array([*slopes, model(x)]) / np.linalg.norm(model(x))
    return np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T)))[:-1]


def main() -> None:
    sequence = mrfcore.read_sequence(Path(__file__).parents[1] / "data/sequences/scanner.csv")
    with tempfile.TemporaryDirectory() as folder:
        mrfcore.write_pulseq(sequence, f"{folder}/scan.seq")
        program = mrfcore.read_program(f"{folder}/scan.seq")
    mrfcore.play(program, 1, 0.1)  # which compiles the kernels
    single, brain, water = (
        interpolated(program, TissueModel(n)) for n in ("single", "brain", "water")
    )
    scaled = [interpolated(program, TissueModel("brain", pool_scale=s)) for s in SCALES.nodes]

    def fitted(x: Array) -> Array:
        return SCALES.weights(x[2:])[0] @ [model(x) for model in scaled]

    print("tissue, pool ratio, exchange rate | single | brain | brain with a fitted scale")
    for name, ((t1, t2), pools) in TISSUES.items():
        for ratio, rate in pools:
            tissue = TissueParameters(free_t1(t1, ratio, rate, 1.0), t2, 1, 0, ratio, rate, 1.0)
            case = simulate_fast(program, tissue)[0].imag, (t1, t2)
            found = match(single, *case), match(brain, *case), match(fitted, *case, 1.0)
            print(f"{name} {ratio:5} {rate}", *found, sep=" | ")
        known, free = (
            cramer_rao(brain, np.log([t1, t2])),
            cramer_rao(fitted, np.r_[np.log([t1, t2]), 1]),
        )
        print(f"Fitting the scale multiplies the SD of T1 and T2 by {(free[:2] / known).round(1)}.")
        print(f"The scale's SD is {free[2] / known[0]:.0f} times the relative SD of T1 without it.")
    print("water with a T1 of 2 s: T2 | single | water")
    for t2 in (0.05, 0.15, 0.3, 0.5, 1.0):
        case = mrfcore.play(program, 2.0, t2, tissue_model="water")[0].imag, (2.0, t2)
        print(t2, match(single, *case), match(water, *case), sep=" | ")


if __name__ == "__main__":
    main()
