"""A comparison of vials as a table, a Bland-Altman plot and a mask."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike, atomic_folder
from mrfcore.scanner.images.drawing import upright
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.vials.comparison import Comparison, Vial

FORMAT_VERSION = 1
TABLE, PICTURE, MASK, SUMMARY = "vials.csv", "bland_altman.png", "vials.nii.gz", "vials.json"
_LIMITS = 1.96  # SDs, within which 95% of the differences lie


def write_comparison(
    comparison: Comparison, maps: Maps, folder: PathLike, *, overwrite: bool = False
) -> None:
    """Write the four files into `folder`, all or none. Only `overwrite` replaces earlier ones."""
    import nibabel

    with atomic_folder(folder, overwrite=overwrite, last=SUMMARY) as temporary:
        _write_table(comparison, temporary / TABLE)
        image = nibabel.Nifti1Image(comparison.labels[..., None].astype(np.int32), maps.affine)
        image.header.set_xyzt_units("mm")
        nibabel.save(image, temporary / MASK)
        _draw(comparison, maps).savefig(temporary / PICTURE, dpi=110)
        summary: dict[str, Any] = {"FormatVersion": FORMAT_VERSION}
        for time in (0, 1):
            keys = "Vials", "MeanBiasPercent", "SDPercent"
            values = (None if np.isnan(v) else round(v, 3) for v in comparison.agreement(time))
            summary[f"T{time + 1}"] = dict(zip(keys, values, strict=True))
        text = json.dumps(summary | {"Warnings": comparison.warnings}, indent=2)
        (temporary / SUMMARY).write_bytes(f"{text}\n".encode())


def _write_table(comparison: Comparison, path: Path) -> None:
    rows = [_row(vial) for vial in comparison.vials]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _row(vial: Vial) -> dict[str, Any]:
    numbers = dict(zip(("x_mm", "y_mm", "z_mm"), vial.position, strict=True))
    for i, time in enumerate(("t1", "t2")):
        numbers[f"{time}_reference_ms"] = vial.reference[i] * 1e3
        numbers[f"{time}_measured_ms"] = vial.measured[i] * 1e3
        numbers[f"{time}_sd_ms"] = vial.sd[i] * 1e3
        numbers[f"{time}_bias_percent"] = vial.bias[i]
    cells = {key: "" if np.isnan(value) else f"{value:.2f}" for key, value in numbers.items()}
    head = {"name": vial.name, "label": vial.label or "", "voxels": vial.n_voxels}
    return head | cells | {"note": vial.note}


def _draw(comparison: Comparison, maps: Maps) -> Any:
    from cmcrameri import cm
    from matplotlib.figure import Figure

    figure = Figure(figsize=(15, 5.2), layout="constrained")
    picture, *plots = figure.subplots(1, 3)
    (t1, sides), (labels, _) = (upright(v, maps.affine) for v in (maps.t1, comparison.labels))
    shown = picture.imshow(t1 * 1e3, cm.lipari, vmin=0, vmax=3000, interpolation="nearest")
    figure.colorbar(shown, shrink=0.8)
    picture.contour(labels > 0, [0.5], colors="lime", linewidths=0.8)
    picture.set(title="T1 (ms) and the regions", xticks=[], yticks=[])
    picture.set(xlabel=f"left edge: {sides[0]}, top edge: {sides[1]}")
    box = {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0}
    for vial in (vial for vial in comparison.vials if vial.label):
        rows, columns = np.nonzero(labels == vial.label)
        style = {"ha": "center", "va": "bottom", "size": 7, "parse_math": False}
        picture.text(columns.mean(), rows.min() - 1.5, vial.name[:20], bbox=box, **style)
    for time, axes in enumerate(plots):
        _bland_altman(axes, comparison, time)
    return figure


def _bland_altman(axes: Any, comparison: Comparison, time: int) -> None:
    name, (n, mean, sd) = f"T{time + 1}", comparison.agreement(time)
    axes.set(title=f"{name}: {n} vials", ylabel="measured - reference (% of the reference)")
    axes.set(xlabel=f"mean of measured and reference {name} (ms)")
    if not n:
        return
    for vial in (v for v in comparison.vials if v.counts and np.isfinite(v.bias[time])):
        point = 500 * (vial.measured[time] + vial.reference[time]), vial.bias[time]
        axes.plot(*point, "o", color="C3" if vial.note else "C0")
        style = {"textcoords": "offset points", "size": 7, "parse_math": False}
        axes.annotate(vial.name[:20] + f" ({vial.note})" * bool(vial.note), point, (4, 4), **style)
    axes.axhline(0, color="0.8", zorder=0)
    axes.axhline(mean, color="k", lw=1, label=f"mean bias {mean:+.1f}%")
    if n > 1:
        low, high = mean - _LIMITS * sd, mean + _LIMITS * sd
        text = f"95% limits of agreement {low:+.1f} to {high:+.1f}%"
        axes.axhline(low, color="k", lw=1, ls="--", label=text)
        axes.axhline(high, color="k", lw=1, ls="--")
    axes.set_xscale("log")
    axes.margins(0.1, 0.2)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, fontsize=8, frameon=False)
