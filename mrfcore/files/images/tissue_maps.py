"""What the numbers in a slice mean: labels, or the probability of each tissue."""

import numpy as np

from mrfcore._support.values import Array, check_choice
from mrfcore.files.read_report import ReadReport, listing
from mrfcore.files.source import option

AIR = "air"
_BRAINWEB = "1=CSF,2=GM,3=WM"
_FULL_SCALES = (1, 100, 255, 1000, 4095, 32767, 65535)
_AS_PROBABILITIES = (
    "for probabilities, give a file for each tissue, as in --anatomy WM=wm.nii,GM=gm.nii, or name "
    f"the tissue of each of its volumes, as in {option('labels', 'GM,WM,CSF')}"
)


def names_maps(labels: str | None, names: list[str]) -> bool:
    """Whether `labels` lists the tissues of probability maps, and not the values of labels."""
    parts = {part.strip() for part in (labels or "").split(",")}
    return bool(labels and "=" not in labels and parts.intersection(names))


def from_labels(maps: Array, labels: str | None, names: list[str], report: ReadReport) -> Array:
    """(n_tissues, rows, columns) of 0 and 1, from the one label map in (rows, columns, 1)."""
    if maps.shape[2] > 1:
        raise ValueError(
            f"it has {maps.shape[2]} volumes, and labels take one: {_AS_PROBABILITIES}"
        )
    # Scaled integer storage can leave a label a little off its whole number.
    if not np.isfinite(maps).all() or np.abs(maps - maps.round()).max() > 0.03:
        raise ValueError(
            "it holds fractions or NaN, so it is not a label map of whole numbers: "
            + _AS_PROBABILITIES
        )
    plane = maps[:, :, 0].round() + 0
    values = np.unique(plane)
    present = listing((f"{value:g}" for value in values), 16)
    if _is_graded(plane, values.size):
        raise ValueError(
            f"its {values.size} values from {values[0]:g} to {values[-1]:g} change from voxel to "
            f"voxel, so it is not a label map: {_AS_PROBABILITIES}"
        )
    if not labels:
        advice = option("labels", f"brainweb|mrfcore|{_BRAINWEB}")
        raise ValueError(f"the meaning of its values ({present}) is not stated: pass {advice}")
    meanings = _meanings(labels, names)
    fractions = np.array([np.isin(plane, _values_of(name, meanings)) for name in names])
    if not fractions.any():
        raise ValueError(f"the slice has none of these labels, only the values {present}")
    if values[-1] > 31 and "=" not in labels and fractions.sum() < np.sum(plane > 11):
        raise ValueError(f"its values ({present}) are not {labels}'s labels: {_AS_PROBABILITIES}")
    report.facts.append("labels: " + ", ".join(f"{v}={name}" for v, name in meanings.items()))
    others = [f"{value:g}" for value in values if value and value not in meanings]
    report.ignore(
        [f"the values {listing(others, 16)}"] if others else [],
        f"they became air. To confirm that, add {''.join(others[:1])}={AIR} to the labels",
    )
    if absent := [
        n for n, f in zip(names, fractions, strict=True) if n in meanings.values() and not f.any()
    ]:
        report.doubts.append(f"the slice has no {' and no '.join(absent)}, so none is scanned")
    return fractions


def from_probabilities(
    maps: Array, top: float, tissues: list[str], names: list[str], report: ReadReport
) -> Array:
    """(n_tissues, rows, columns) from 0 to 1. `maps` (rows, columns, n) are those of `tissues`.

    `top` is the largest value in any slice, which is certainty or near it.
    """
    for tissue in tissues:
        check_choice("tissue", tissue, [*names, AIR])
    if len(tissues) != maps.shape[2]:
        raise ValueError(
            f"it has {maps.shape[2]} volume(s) for the {len(tissues)} tissues {listing(tissues)}: "
            f"name each, and call those to leave out {AIR}"
        )
    scale = next((scale for scale in _FULL_SCALES if top <= 1.02 * scale), None)
    maps = np.nan_to_num(maps, nan=0.0)  # some tools put NaN outside the head
    if scale is None or top < scale / 2 or maps.min() < -0.1 * scale:
        raise ValueError(
            f"values from {maps.min():g} to {top:g} are not probabilities, which reach about "
            f"{', '.join(map(str, _FULL_SCALES))}: "
            f"for a label map, pass {option('labels', _BRAINWEB)}"
        )
    maps = maps.clip(min=0) / scale
    if maps.sum(axis=2).max() > 1.2:
        raise ValueError(
            f"its probabilities add up to {maps.sum(axis=2).max():.2f} in a voxel, and not to 1"
        )
    report.facts.append(f"probabilities out of {scale} for {', '.join(tissues)}")
    return np.array([maps[:, :, np.equal(tissues, name)].sum(axis=2) for name in names])


def _is_graded(plane: Array, n_values: int) -> bool:
    """Labels come in patches. Most grey levels have few voxels, and unlike neighbours."""
    if n_values <= 16:
        return False
    inner = plane[:-1, :-1]
    alike = (inner == plane[1:, :-1]) & (inner == plane[:-1, 1:])
    _, which, counts = np.unique(inner.ravel(), return_inverse=True, return_counts=True)
    return bool(counts.size and np.median(np.bincount(which, alike.ravel()) / counts) < 0.1)


def _meanings(labels: str, names: list[str]) -> dict[int, str]:
    own = ",".join(f"{i}={name}" for i, name in enumerate(names, 1))
    meanings = {}
    for pair in labels.replace("brainweb", _BRAINWEB).replace("mrfcore", own).split(","):
        value, _, name = (part.strip() for part in pair.partition("="))
        if not value.removeprefix("-").isdecimal():
            raise ValueError(f"labels must be brainweb, mrfcore or pairs like 2=GM, not {pair!r}")
        check_choice("tissue", name, [*names, AIR])
        meanings[int(value)] = name
    return meanings


def _values_of(name: str, meanings: dict[int, str]) -> list[int]:
    return [value for value, meaning in meanings.items() if meaning == name]
