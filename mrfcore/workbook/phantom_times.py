"""What the paper's three-tissue phantom saves over a direct simulation, in processor time."""

import time
from collections.abc import Callable
from typing import Any

import pandas as pd

from mrfcore.cost.responses import cached_responses
from mrfcore.physics.direct import Phantom, match_series
from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.tissues import Dictionary
from mrfcore.workbook import analysis, sources

HEADER = "# mrfcore phantom times, format 1\n"
STORED = "data/phantom_times.csv"
DIRECT, SUMMED, MATCHING = "images by NUFFT", "images from responses", "dictionary and matching"


def measure(sequence: Sequence, scene: Scene) -> pd.Series:
    """Seconds to form the images in either way, and to match them as the paper describes."""
    seconds = {}

    def timed(name: str, compute: Callable[..., Any], *arguments: Any) -> Any:
        started = time.process_time()
        result = compute(*arguments)
        seconds[name] = time.process_time() - started
        return result

    cached_responses(scene)  # computed once for a whole search
    analysis.shortcut_series(sequence.first(2), scene, scene.voxels)  # loads the compiled code
    timed(DIRECT, Phantom.from_scene(scene).scan, sequence, scene.voxels)
    series = timed(SUMMED, analysis.shortcut_series, sequence, scene, scene.voxels)
    timed(MATCHING, match_series, series, sequence, Dictionary())
    return pd.Series(seconds, name="seconds").rename_axis("step")


def stored() -> pd.Series:
    """The result of `measure` that scripts/time_phantom.py saved."""
    path = sources.root() / STORED
    if not path.read_text().startswith(HEADER):
        raise ValueError(f"{STORED} has an unknown format")
    return pd.read_csv(path, comment="#", index_col=0).seconds


def speed_ups(seconds: pd.Series) -> tuple[float, float]:
    """How many times quicker the responses make the images, and a whole evaluation."""
    direct, summed, matching = seconds[[DIRECT, SUMMED, MATCHING]]
    return direct / summed, (direct + matching) / (summed + matching)
