"""The bias of each vial's T1 and T2 against its reference values."""

from dataclasses import dataclass

import numpy as np

from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array
from mrfcore.files.read_report import listing
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.recon.atoms import T1_RANGE, T2_RANGE
from mrfcore.scanner.vials.finding import find_vials
from mrfcore.scanner.vials.pairing import pair
from mrfcore.scanner.vials.table import MAX_VIALS, ReferenceTable

_LOWEST, _HIGHEST = np.transpose([T1_RANGE, T2_RANGE])
_UNEVEN = 0.35  # interquartile range over the median, above which a region is hardly one vial
_NOISY_BELOW = 0.03  # seconds: noise alone scatters shorter times by more than that
_REMEDY = "give --mask, and the table a column `label` with each vial's value in it"


@dataclass(frozen=True, eq=False)
class Vial:
    """A row of the table and its region, either of which may be missing, as the `note` says.

    `reference`, `measured` (the median) and `sd` are T1 and T2 in seconds, or NaN. `position` is
    RAS in mm. `counts` says if the vial is part of the summary.
    """

    name: str
    label: int
    n_voxels: int
    position: Array
    reference: Array
    measured: Array
    sd: Array
    note: str
    counts: bool

    @property
    def bias(self) -> Array:
        """Of T1 and T2, in percent of the reference."""
        return 100 * (self.measured / self.reference - 1)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `vials`, the image of their `labels`, and `warnings` about the pairing."""

    vials: tuple[Vial, ...]
    labels: Array
    warnings: tuple[str, ...]

    def agreement(self, time: int) -> tuple[int, float, float]:
        """For T1 (0) or T2 (1): the number of vials, and their bias's mean and SD in percent."""
        bias = np.array([vial.bias[time] for vial in self.vials if vial.counts])
        bias = bias[np.isfinite(bias)]
        mean = bias.mean() if bias.size else np.nan
        return bias.size, float(mean), float(bias.std(ddof=1) if bias.size > 1 else np.nan)


def compare_vials(maps: Maps, table: ReferenceTable, mask: Array | None = None) -> Comparison:
    """Measure the regions of `mask`, or those that `find_vials` finds, and pair them with rows."""
    labels = find_vials(maps) if mask is None else mask
    numbers = np.unique(labels[labels > 0])
    if not numbers.size:
        raise ValueError("no round vial of 4 voxels or more across was found: give --mask")
    check_limit("vials", numbers.size, MAX_VIALS)
    voxels = [np.c_[maps.t1[labels == n], maps.t2[labels == n]] for n in numbers]
    measured = np.array([np.median(values, axis=0) for values in voxels])
    if mask is not None and table.labels is not None:
        regions = np.array([np.r_[np.flatnonzero(numbers == n), -1][0] for n in table.labels])
        doubtful = np.zeros(regions.size, bool)
    else:
        regions, doubtful = pair(measured, table.times.clip(_LOWEST, _HIGHEST))
    if (regions < 0).all():
        raise ValueError(
            f"none of the {numbers.size} vials fits a row of the table: check its units and labels"
        )
    nothing, vials = np.full(2, np.nan), []
    faults: dict[str, list[str]] = {}

    def add(name: str, region: int, reference: Array, notes: dict[str, bool]) -> None:
        label, size, position, median, sd = 0, 0, np.full(3, np.nan), nothing, nothing
        if region >= 0:
            label, size, median = int(numbers[region]), len(voxels[region]), measured[region]
            position = maps.affine[:3] @ [*np.argwhere(labels == label).mean(axis=0), 0, 1]
            sd = voxels[region].std(axis=0)
            notes["outside the range of the dictionary"] = _is_outside(reference)
            quartiles = np.percentile(voxels[region], [25, 75], axis=0)
            allowed = _UNEVEN * np.maximum(median, _NOISY_BELOW)
            notes["not uniform"] = bool((np.ptp(quartiles, axis=0) > allowed).any())
        found = [note for note, applies in notes.items() if applies]
        for note in found:
            faults.setdefault(note, []).append(name)
        counts = not set(found) - {"not uniform", "pairing in doubt"}
        vials.append(
            Vial(name, label, size, position, reference, median, sd, "; ".join(found), counts)
        )

    for name, region, times, doubt in zip(table.names, regions, table.times, doubtful, strict=True):
        add(name, region, times, {"not found": region < 0, "pairing in doubt": doubt})
    for region in np.setdiff1d(np.arange(numbers.size), regions):
        add(f"region {numbers[region]}", region, nothing, {"not in the table": True})
    warnings = [f"{note}: {listing(names)}. {_ADVICE[note]}" for note, names in faults.items()]
    return Comparison(tuple(vials), labels, tuple(warnings))


def _is_outside(reference: Array) -> bool:
    return bool(((reference < _LOWEST) | (reference > _HIGHEST)).any())


_ADVICE = {
    "not found": "A vial that is paired with the nearest of too many rows can hide its bias: keep "
    f"only the rows of this slice, or {_REMEDY}",
    "not in the table": f"Check the pairing in the picture, or {_REMEDY}",
    "pairing in doubt": f"Another pairing fits almost as well: {_REMEDY}",
    "outside the range of the dictionary": "These are left out of the mean bias, since the maps "
    f"cover T1 of {T1_RANGE[0] * 1e3:g} to {T1_RANGE[1] * 1e3:g} ms and T2 of "
    f"{T2_RANGE[0] * 1e3:g} to {T2_RANGE[1] * 1e3:g} ms",
    "not uniform": f"The interquartile range is above {_UNEVEN:.0%} of the median: check the "
    "region in the picture",
}
