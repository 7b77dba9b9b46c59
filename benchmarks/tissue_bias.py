"""The bias that each tissue model leaves in noise-free signals of data/sequences/scanner.csv.

    python -m benchmarks.tissue_bias
    python -m benchmarks.tissue_bias maps [SEQUENCE.csv]

The signals are simulated directly, and matched to interpolated ones as `mrfcore maps` does. With
`maps`, whole scans of a head phantom are simulated and reconstructed instead.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

import mrfcore
from mrfcore._support.values import Array
from mrfcore.cli import main as command
from mrfcore.scanner.bloch.fast import simulate_fast
from mrfcore.scanner.bloch.interpolation import InterpolatedSignals
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.bloch.semisolid import free_t1
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.phantom.head import PURE, Head
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.recon.atoms import T1_RANGE, T2_RANGE
from mrfcore.scanner.recon.bound_pool import SCALES

# The observed T1 and T2 (s), and small to large pools: their ratio and exchange rate (1/s).
TISSUES = {
    "WM": ((0.85, 0.045), [(0.14, 23), (0.13, 32), (0.19, 23)]),
    "GM": ((1.35, 0.065), [(0.05, 40), (0.065, 35), (0.11, 40)]),
}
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


@dataclass(frozen=True)
class PublishedPools(TissueModel):
    """White and grey matter have the pools at this `index` of `TISSUES`. Nothing else has any."""

    index: int = 0

    def parameters(
        self, t1: ArrayLike, t2: ArrayLike, b1: ArrayLike = 1.0, **others: Any
    ) -> TissueParameters:
        plain = TissueModel().parameters(t1, t2, b1, **others)
        for times, pools in TISSUES.values():
            if np.allclose(plain.t1, times[0]) and np.allclose(plain.t2, times[1]):
                ratio, rate = pools[self.index]
                free = free_t1(plain.t1, ratio, rate, 1.0)
                return TissueParameters(free, t2, b1, plain.off_resonance, ratio, rate, 1.0)
        return plain


def in_maps(program: Program) -> None:
    white, grey = (mrfcore.Tissue(name, *times, 0.8) for name, (times, _) in TISSUES.items())
    head = Head(tissues=(white, grey, mrfcore.PAPER_TISSUES[2]), scalp=True)
    print("tissue, pool ratio, exchange rate | median bias of T1 and T2 | fitted pool ratio")
    for index in range(3):
        raw = mrfcore.scan_head(program, head, tissue_model=PublishedPools("brain", index=index))
        maps = mrfcore.reconstruct(raw, program, head.b1(), tissue_model="brain")
        assert maps.bound_pool is not None
        for fraction, (name, (times, pools)) in zip(
            head.fractions(), TISSUES.items(), strict=False
        ):
            found = np.median(np.array([maps.t1, maps.t2, maps.bound_pool])[:, fraction >= PURE], 1)
            t1, t2 = found[:2] / times - 1
            print(name, *pools[index], f"| {t1:+.1%} {t2:+.1%} | {found[2]:.3f}", flush=True)


def in_signals(program: Program) -> None:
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


def main(part: str = "signals", design: str = "") -> None:
    path = design or Path(__file__).parents[1] / "data/sequences/scanner.csv"
    with tempfile.TemporaryDirectory() as folder:
        command(["export", str(path), "--out", f"{folder}/scan.seq"])
        program = mrfcore.read_program(f"{folder}/scan.seq")
    {"signals": in_signals, "maps": in_maps}[part](program)


if __name__ == "__main__":
    main(*sys.argv[1:])
