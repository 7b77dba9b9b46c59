"""Tables of scores. Those of the authors' sequences are live with their files, and else stored."""

from dataclasses import replace
from math import gcd
from typing import Any

import numpy as np
import pandas as pd

from mrfcore.cost.paper import Cost
from mrfcore.cost.weights import Weights
from mrfcore.physics.direct import Phantom, match_series
from mrfcore.physics.noise import random_errors
from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.tissues import PAPER_TISSUES, relaxation_times
from mrfcore.workbook.shading import shading
from mrfcore.workbook.sources import ERRORS, LETTERS, QUALITIES, published, published_folder, root

SCORES_VERSION = 1
DIRECTIONS_DEG = (0, 45, 90, 135)
STEPS = tuple(step for step in range(48) if gcd(step, 48) == 1)  # these visit every interleaf
DIRECT_SIGMA = 0.02  # noise in each image of the direct simulation, where m0 is 1
DIRECT_STRIDE = 4  # it matches every so many voxels


def phase_scenes() -> list[Scene]:
    """No phase, and then four directions."""
    return [
        Scene(phase_amplitude=0),
        *(Scene(phase_direction=np.radians(d)) for d in DIRECTIONS_DEG),
    ]


def scene_key(scene: Scene) -> str:
    phase = f"{np.degrees(scene.phase_direction):g} deg" if scene.phase_amplitude else "no phase"
    return f"{scene.name}, {phase}"


def stepped(sequence: Sequence, step: int) -> Sequence:
    """`sequence`, advancing by `step` of the 48 interleaves at each pulse."""
    interleaf = step * np.arange(len(sequence)) % 48
    return replace(sequence, interleaf=interleaf, name=_step_key(sequence.name, step))


def _step_key(name: str, step: int) -> str:
    return name if step == 1 else f"{name}, step {step}"


def direct_score(cost: Cost, sequence: Sequence, scene: Scene) -> dict[str, Any]:
    """RMS errors in the direct simulation, bias and noise together, and eq. 1 on those."""
    voxels = scene.voxels[::DIRECT_STRIDE]
    series = Phantom.from_scene(scene).scan(
        sequence, voxels, DIRECT_SIGMA, np.random.default_rng(0)
    )
    matched, labels = match_series(series, sequence, cost.dictionary), scene.labels.flat[voxels]
    truths = enumerate(relaxation_times(scene.tissues), 1)
    errors = np.sqrt([((matched[labels == i] - truth) ** 2).mean(axis=0) for i, truth in truths])
    return {
        "sequence": sequence.name,
        "scene": scene_key(scene),
        "method": "direct",
        "cost": cost.weights.cost(scene.tissues, errors, sequence.duration, np.inf),
        **dict(zip(ERRORS, 1e3 * errors.ravel(), strict=True)),
    }


def score(cost: Cost, sequences: list[Sequence], *, direct: bool = False) -> pd.DataFrame:
    """One row for each sequence and scene, by the cost's method or else by `direct_score`."""
    if direct:
        return pd.DataFrame(
            direct_score(cost, s, scene) for s in sequences for scene in cost.scenes
        )
    rows = [
        [s.name, scene_key(e.scene), e.method, e.cost, s.duration, e.min_magnitude, shading(e)]
        + [*(1e3 * e.systematic.ravel()), *e.quality.ravel()]
        for s in sequences
        for e in cost.evaluations(s)
    ]
    columns = ["sequence", "scene", "method", "cost", "duration_s", "min_magnitude", "shading"]
    return pd.DataFrame(rows, columns=columns + ERRORS + QUALITIES)


def published_scores(
    cost: Cost, letters: str = LETTERS, *, direct: bool = False, step: int = 1
) -> pd.DataFrame:
    """`score` for the authors' sequences: live if their files are there, and else stored.

    `step` is the interleaf step. Other steps than 1 are stored for k to o in the default scene.
    """
    if published_folder():
        sequences = [s if step == 1 else stepped(s, step) for c in letters if (s := published(c))]
        return score(cost, sequences, direct=direct)
    path = root() / "data/published_scores.csv"
    if not path.read_text().startswith(f"# mrfcore scores, format {SCORES_VERSION}\n"):
        raise ValueError("data/published_scores.csv has an unknown format")
    stored = pd.read_csv(path, comment="#").set_index(["sequence", "scene", "method"])
    method = "direct" if direct else cost.method
    wanted = [(_step_key(c, step), scene_key(s), method) for c in letters for s in cost.scenes]
    if cost.tissues != PAPER_TISSUES or not set(wanted) <= set(stored.index):
        raise ValueError("no scores are stored for these settings: run `make published` first")
    found = stored.loc[wanted].reset_index()
    if cost.weights == Weights():
        return found
    if direct:  # their errors hold the noise already
        durations = stored.duration_s.groupby("sequence").first()[found.sequence]
        errors = 1e-3 * found[ERRORS].to_numpy().reshape(len(found), -1, 2)
        pairs = zip(errors, durations, strict=True)
        return found.assign(cost=[cost.weights.cost(PAPER_TISSUES, *p, np.inf) for p in pairs])
    return found.assign(cost=costs_at(cost.weights, found))


def costs_at(weights: Weights, table: pd.DataFrame) -> list[float]:
    """Eq. 1 at any weights for each row of a `score` table, whose errors do not depend on them."""
    costs = []
    for _, row in table.iterrows():
        systematic, q = (row[names].to_numpy(float).reshape(-1, 2) for names in (ERRORS, QUALITIES))
        random = random_errors(q, PAPER_TISSUES, weights.sigma, weights.noise_model)
        errors = np.hypot(1e-3 * systematic, random)
        costs.append(weights.cost(PAPER_TISSUES, errors, row.duration_s, row.min_magnitude))
    return costs
