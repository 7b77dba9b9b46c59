"""The design patterns, measured alike on our ensemble and on the authors' own sequences."""

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from mrfcore.workbook import analysis, evidence, sources
from mrfcore.workbook.evidence import Estimate

HEADER = "# mrfcore patterns, format 1\n"
STORED = "data/published_patterns.csv"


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


def trade_off(front: pd.DataFrame) -> Estimate:
    """The rank correlation of the cost's two terms, over the designs of `analysis.frontier`."""
    terms = front[["C_main", "C_mag"]].to_numpy()
    return evidence.resampled(lambda picks: spearmanr(*terms[picks].T).statistic, len(terms))
