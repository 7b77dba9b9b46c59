"""The measures that turn the paper's statements into numbers."""

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from mrfcore._support.values import Array
from mrfcore.cost.paper import Cost
from mrfcore.cost.responses import cached_responses
from mrfcore.cost.weights import SIGMAS, Weights
from mrfcore.design.space import Space
from mrfcore.physics.matching import normalise
from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.standard import DURATIONS_S, standard_sequence
from mrfcore.physics.tissues import PAPER_TISSUES, relaxation_times
from mrfcore.workbook import scores, sources
from mrfcore.workbook.sources import ERRORS, QUALITIES, Run


def all_26(cost: Cost) -> pd.DataFrame:
    """Our scores for the rows of the paper's tables: 11 standard lengths, then a to o."""
    standard = scores.score(cost, [standard_sequence(n) for n in DURATIONS_S])
    return pd.concat([standard, scores.published_scores(cost)]).set_index("sequence")


def agreement(ours: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """For each of the paper's columns: the rank correlation, and the median of ours / theirs."""
    ours = ours[paper.columns]
    measures = {"rank correlation": ours.corrwith(paper, method="spearman")}
    return pd.DataFrame(measures | {"median ratio": (ours / paper).median()})


def energies() -> pd.DataFrame:
    """Eq. 1 on the paper's own tables, beside the final cost of the authors' runs."""
    runs, timing, quality = (sources.paper_table(name) for name in ("energies", 1, 4))
    ours = []
    for letter, run in runs.iterrows():
        weights = Weights(t2=run.w_t2, csf=run.w_csf, magnitude=run.w_mag)
        systematic = sources.paper_table(int(run.table)).loc[letter, ERRORS].to_numpy()
        random = run.sigma / np.sqrt(quality.loc[letter, QUALITIES].to_numpy())
        errors = 1e-3 * np.hypot(systematic, random).reshape(3, 2)
        ours.append(
            weights.cost(
                PAPER_TISSUES, errors, timing.duration_s[letter], quality.min_magnitude[letter]
            )
        )
    return pd.DataFrame({"final cost (quoted)": runs.final_energy, "eq. 1": ours})


def speed_up(precision: pd.DataFrame) -> pd.DataFrame:
    """The longest standard scan that a design matches in both T1 and T2, over the design's time.

    `precision` is laid out like Table 1. If the design beats even the longest standard, the
    figure is a lower bound; if it loses to even the shortest, an upper bound.
    """
    is_standard = precision.index.str.startswith("standard")
    curve, designs = precision[is_standard], precision[~is_standard]
    needed = np.min(
        [
            np.interp(-designs[time], -curve[time].cummin(), curve.duration_s)
            for time in ("T1_sd_ms", "T2_sd_ms")
        ],
        axis=0,
    )
    ends = [needed >= curve.duration_s.max(), needed <= curve.duration_s.min()]
    bound = np.select(ends, ["at least", "at most"], "")
    return pd.DataFrame({"bound": bound, "speed-up": needed / designs.duration_s})


def error_reduction(precision: pd.DataFrame) -> pd.DataFrame:
    """The standard's SDs of T1 and T2 at each design's duration, over the design's own.

    `precision` is laid out like Table 1. A design that is shorter than every standard scan is
    compared with the shortest, which understates its gain.
    """
    is_standard = precision.index.str.startswith("standard")
    curve, designs = precision[is_standard], precision[~is_standard]
    return pd.DataFrame(
        {
            time: np.interp(designs.duration_s, curve.duration_s, curve[time]) / designs[time]
            for time in ("T1_sd_ms", "T2_sd_ms")
        }
    )


def predicted_precision(found: pd.DataFrame, sigma: float = SIGMAS["physical"]) -> pd.DataFrame:
    """White matter's Cramér-Rao bounds for a table of scores, laid out like Table 1."""
    wm = PAPER_TISSUES[0]
    bounds = {
        f"{name}_sd_ms": 1e3 * time**2 * sigma / (wm.m0 * np.sqrt(found[f"q_WM_{name}"]))
        for name, time in (("T1", wm.t1), ("T2", wm.t2))
    }
    return found[["duration_s"]].assign(**bounds)


def systematic_over_random(found: pd.DataFrame, sigma: float = SIGMAS["physical"]) -> pd.DataFrame:
    """White matter's systematic errors in a table of scores, over its Cramér-Rao bounds."""
    bounds = predicted_precision(found, sigma)
    return pd.DataFrame({t: found[f"WM_{t}_ms"] / bounds[f"{t}_sd_ms"] for t in ("T1", "T2")})


def shortcut_series(sequence: Sequence, scene: Scene, voxels: Array) -> Array:
    """(n_voxels, n_pulses): the three-tissue sum of the paper's appendix, at flat indices."""
    place = np.zeros(scene.labels.size, int)
    place[scene.voxels] = np.arange(scene.voxels.size)
    responses, interleaves = (
        cached_responses(scene)[place[voxels]],
        sequence.interleaves(scene.trajectory.n_interleaves),
    )
    signals = simulate(sequence, *relaxation_times(scene.tissues).T).astype(np.complex64)
    return np.einsum("vts,ts->vs", responses[:, :, interleaves], signals)


def ranking_agreement() -> pd.DataFrame:
    """Rank correlations of the 26 sequences' costs, between four phase directions."""
    found = all_26(Cost(scores.phase_scenes()[1:]))
    return found.pivot(columns="scene", values="cost")[found.scene.unique()].corr("spearman")


def shading_by_direction(sequences: list[Sequence]) -> pd.DataFrame:
    """Shading in percent, with a row for each sequence and a column for each phase direction."""
    found = scores.score(Cost(scores.phase_scenes()[1:]), sequences).shading.to_numpy()
    names = [sequence.name for sequence in sequences]
    return pd.DataFrame(found.reshape(len(names), -1), names, list(scores.DIRECTIONS_DEG))


def humps(sequence: Sequence) -> int:
    """Peaks of the flip angle that stand 10 degrees clear. One at either end counts."""
    return len(find_peaks(np.pad(np.degrees(sequence.flip_angle), 1), prominence=10)[0])


def spikes(sequence: Sequence) -> Array:
    """The pulses at peaks of TR that stand 10 ms clear."""
    return find_peaks(np.pad(sequence.tr, 1, "minimum"), prominence=0.01)[0] - 1


def patterns(runs: list[Run]) -> pd.DataFrame:
    """For each design: its shape, and both kinds of error weighted as in the default cost."""
    weights, rows = Weights().per_error(PAPER_TISSUES), {}
    for run in runs:
        sequence = run.sequence
        rows[sequence.name] = {
            "pulses": len(sequence),
            "humps": humps(sequence),
            "spikes": spikes(sequence).size,
            "TRs at the minimum": np.mean(sequence.tr < 0.0101),
            "undersampling error": (weights * run.errors("systematic_ms")).sum(),
            "random error": (weights * run.errors("random_ms")).sum() / run.weights.sigma,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def flip_angles(runs: list[Run], *, at_spikes: bool) -> Array:
    """In degrees, pooled over designs."""
    picks = (r.sequence.flip_angle[spikes(r.sequence) if at_spikes else ...] for r in runs)
    return np.degrees(np.concatenate(list(picks)))


def pattern_ensemble() -> list[Run]:
    """The stored spline designs: varied weights and lengths, the w_mag sweep, and defaults."""
    runs = sources.stored_runs("varied", "frontier", "anisa-log", "noise-level")
    return [run for run in runs if run.record["space"]["n_knots"]]


def frontier(runs: list[Run]) -> pd.DataFrame:
    """The two terms of the cost for each design, by rising w_mag."""
    table = pd.DataFrame(
        {
            "w_mag": [run.weights.magnitude for run in runs],
            "C_mag": [1 / run.record["evaluation"]["min_magnitude"] for run in runs],
        },
        index=[run.sequence.name for run in runs],
    )
    table["C_main"] = [run.cost for run in runs] - table.w_mag * table.C_mag
    return table.sort_values("w_mag")


def final_costs(groups: list[str]) -> pd.DataFrame:
    """Exact costs and processor time of each optimiser's stored trials."""
    rows = {}
    for group in groups:
        runs = sources.stored_runs(group)
        rows[group] = {
            "trials": len(runs),
            "evaluations": runs[0].record["evaluations"],
            "best": min(run.cost for run in runs),
            "median": np.median([run.cost for run in runs]),
            "mean": np.mean([run.cost for run in runs]),
            "sd": pd.Series([run.cost for run in runs]).std(),
            "median CPU s": np.median([run.record["cpu_seconds"] for run in runs]),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def evaluations_to_reach(run: Run, target: float) -> float:
    """Evaluations until a run's best cost was at most `target`, to a milestone, or infinity."""
    reached = [m["evaluations"] for m in run.record["milestones"] if m["best"] <= target]
    return reached[0] if reached and run.cost <= target else np.inf


def time_to_reach(run: Run, target: float) -> float:
    """The same in seconds of the processor that made the run. Stored runs are from several."""
    return run.record["cpu_seconds"] * evaluations_to_reach(run, target) / run.record["evaluations"]


def landscape(cost: Cost, half_width: float, n: int, seed: int) -> Array:
    """(n, n) costs around a random point of the 36-variable space of the paper's figure.

    Rows move the TR spline along a random unit vector, and columns the flip angle spline.
    """
    space, rng = Space(n_knots=10), np.random.default_rng(seed)
    centre, directions = rng.random((2, 18)), normalise(rng.standard_normal((2, 18)))
    steps = np.linspace(-half_width, half_width, n)
    points = ((centre + [[a], [b]] * directions).clip(0, 1) for b in steps for a in steps)
    return np.array([cost(space.sequence(x.ravel())) for x in points]).reshape(n, n)


def ruggedness(panel: Array) -> tuple[int, float, float]:
    """A `landscape`'s count of interior local minima, its range in percent of its mean, and the
    percentage of its variance that a plane leaves unexplained.
    """
    windows = np.lib.stride_tricks.sliding_window_view(panel, (3, 3))
    minima = (windows.min(axis=(2, 3)) == panel[1:-1, 1:-1]).sum()
    basis = np.c_[np.ones(panel.size), np.indices(panel.shape).reshape(2, -1).T]
    left = np.linalg.lstsq(basis, panel.ravel())[1][0] / panel.size / panel.var()
    return int(minima), float(100 * np.ptp(panel) / panel.mean()), float(100 * left)
