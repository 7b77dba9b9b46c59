"""The design patterns, measured alike on our ensemble and on the authors' own sequences."""

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from mrfcore.physics.spins import magnetisation
from mrfcore.physics.tissues import PAPER_TISSUES
from mrfcore.workbook import analysis, evidence, sources
from mrfcore.workbook.evidence import Estimate

HEADER = "# mrfcore patterns, format 1\n"
STORED = "data/published_patterns.csv"
COMPARED_SHARE = 1 / 3  # a tenth, as in the paper, would leave too few of our designs to compare


def published_patterns() -> pd.DataFrame:
    """Humps, spikes and the share of TRs at the minimum, in a to o: live if possible, or stored."""
    if sources.published_folder():
        rows = {
            letter: (analysis.humps(s), analysis.spikes(s).size, np.mean(s.tr < s.tr.min() + 1e-4))
            for letter in sources.LETTERS
            if (s := sources.published(letter))
        }
        names = ["humps", "spikes", "TRs at the minimum"]
        return pd.DataFrame.from_dict(rows, "index", columns=names).rename_axis("sequence")
    path = sources.root() / STORED
    if not path.read_text().startswith(HEADER):
        raise ValueError(f"{STORED} has an unknown format")
    return pd.read_csv(path, comment="#", index_col=0)


def humped(table: pd.DataFrame) -> pd.Series:
    """Which designs have 3 to 6 humps."""
    return table.humps.between(3, 6)


def spiked(table: pd.DataFrame) -> pd.Series:
    """Which designs have over half of their TRs at the minimum, and a spike."""
    return (table.spikes > 0) & (table["TRs at the minimum"] > 0.5)


def median_flip_angle(runs: list[sources.Run], *, at_spikes: bool) -> Estimate:
    """In degrees. Whole designs are resampled, since the pulses of one are not independent."""
    angles = [analysis.flip_angles([run], at_spikes=at_spikes) for run in runs]
    angles = [own for own in angles if own.size]
    return evidence.resampled(
        lambda picks: float(np.median(np.concatenate([angles[i] for i in picks]))), len(angles)
    )


def best_designs(runs: list[sources.Run], share: float) -> dict[str, list[sources.Run]]:
    """The `share` of `runs` with the least undersampling error, and with the least random error."""
    table, count = analysis.patterns(runs), max(round(share * len(runs)), 2)
    return {
        kind: [runs[i] for i in np.argsort(table[kind].to_numpy())[:count]]
        for kind in ("undersampling error", "random error")
    }


def by_noise_level() -> tuple[list[sources.Run], list[sources.Run]]:
    """Stored designs at the lowest noise level, and their like at the highest."""
    runs = sources.stored_runs("noise-level")
    return runs[::2], runs[1::2]


def recovery(runs: list[sources.Run], *, early: bool = False) -> Estimate:
    """The growth of white matter's |M| across a TR spike, in percent of m0: a mean over designs.

    A spike spans the pulses around its peak whose TR is over 1 ms above the minimum. The `early`
    ones begin in the first second, when relaxation still shrinks the inverted magnetisation.
    """
    means, wm = [], PAPER_TISSUES[0]
    for sequence in (run.sequence for run in runs):
        tr, (length,) = sequence.tr, magnetisation(sequence, wm.t1, wm.t2)
        short = np.r_[0, np.flatnonzero(tr < tr.min() + 1e-3), tr.size - 1]
        after = np.unique(np.searchsorted(short, analysis.spikes(sequence)).clip(1))
        start, end = short[after - 1], short[after]
        chosen = ((tr.cumsum() - tr)[start] < 1) == early
        if chosen.any():
            means.append(100 * (length[end] - length[start])[chosen].mean())
    return evidence.mean(means)


def trade_off(front: pd.DataFrame) -> Estimate:
    """The rank correlation of the cost's two terms, over the designs of `analysis.frontier`."""
    terms = front[["C_main", "C_mag"]].to_numpy()
    return evidence.resampled(lambda picks: spearmanr(*terms[picks].T).statistic, len(terms))
