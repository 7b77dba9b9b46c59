"""Which acquisition of a raw file is which ADC of the Pulseq file.

A file may hold the program's noise scans, navigators and calibration readouts with or without
flags, or lack them. It may split an ADC into segments, add scans of the scanner's own, or end
early. Each such reading is tried against the numbers of samples.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from mrfcore.files.read_report import ReadReport
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.acquisitions import NAVIGATORS, Acquisition


@dataclass(frozen=True)
class Slot:
    """An ADC of the program: the `index`th noise scan, readout or calibration readout."""

    role: str
    index: int
    n_samples: int


@dataclass(frozen=True, eq=False)
class Match:
    """The first `len(segments)` of the `slots` were acquired, each as a list of segments."""

    slots: list[Slot]
    segments: list[list[Acquisition]]
    foreign: list[Acquisition]
    trimmed: bool

    def of_role(self, role: str) -> dict[int, list[Acquisition]]:
        pairs = zip(self.slots, self.segments, strict=False)
        return {slot.index: parts for slot, parts in pairs if slot.role == role}

    @property
    def images(self) -> dict[int, list[Acquisition]]:
        """The image data, by its column of the program."""
        return {i: p for i, p in self.of_role("image").items() if p[0].kind not in NAVIGATORS}

    @property
    def aborted(self) -> bool:
        return any(slot.role == "image" for slot in self.slots[len(self.segments) :])

    @property
    def doubt(self) -> tuple[bool, bool, int]:
        """Least for the reading that needs the fewest excuses."""
        unlabelled = len(self.of_role("image")) - len(self.images)
        return self.aborted, len(self.segments) < len(self.slots), len(self.foreign) + unlabelled


def layouts(program: Program, with_noise: bool = True) -> list[list[Slot]]:
    """The ADCs that a whole scan may hold, with the fullest list first."""
    imaged = np.isin(range(program.n_readouts), program.imaging)
    roles = np.where(imaged, "image", "navigator").tolist()
    noise = [Slot("noise", i, n) for i, n in enumerate(program.noise_samples)]
    train = [Slot(roles[i], i, r.adc.n_samples) for i, r in enumerate(program.readouts)]
    after = program.calibration.readouts if program.calibration else ()
    calibration = [Slot("calibration", i, r.adc.n_samples) for i, r in enumerate(after)]
    images = [slot for slot in train if slot.role == "image"]
    starts = [noise, []] if noise and with_noise else [[]]
    middles = [train, images] if len(images) < len(train) else [train]
    return [start + middle + calibration for start, middle in product(starts, middles)]


def match(found: list[Acquisition], program: Program, report: ReadReport) -> Match:
    """Raises ValueError, naming the cause, unless one reading of `found` fits best."""
    flagged_noise = sum(a.n_samples for a in found if a.kind == "noise")
    rest = [a for a in found if a.kind != "noise"]
    counters = [a.counter for a in rest if a.kind == "imaging"]
    if len(set(counters)) == len(counters) and counters != sorted(counters):
        report.doubts.append("its acquisitions are out of order, and are sorted by scan counter")
        rest.sort(key=lambda a: a.counter)
    options = layouts(program, flagged_noise != sum(program.noise_samples))
    readings = product(_selections(rest), (False, True), options)
    fits = [fit for kept, trim, slots in readings if (fit := _fit(rest, kept, trim, slots))]
    if not fits:
        raise _mismatch(rest, options, program.name)
    best = min(fits, key=lambda fit: fit.doubt)
    if best.aborted:
        _check_aborted(best, fits, found, options, program.name)
    others = Counter(a.kind for a in best.foreign)
    report.ignore((f"{n} {kind} scans" for kind, n in others.items()), "they are not readouts")
    if not best.trimmed and any(any(a.discard) for p in best.images.values() for a in p):
        report.ignore(["discard_pre and discard_post"], f"{program.name} plays those samples too")
    return best


def joined(parts: list[Acquisition]) -> Acquisition:
    """The segments of one ADC as one acquisition."""
    if len(parts) == 1:
        return parts[0]
    paths = [a.traj for a in parts if a.traj is not None]
    n_axes = min(path.shape[1] for path in paths) if len(paths) == len(parts) else 0
    traj = np.concatenate([path[:, :n_axes] for path in paths]) if n_axes else None
    return replace(parts[0], data=np.concatenate([a.data for a in parts], axis=1), traj=traj)


def _selections(rest: list[Acquisition]) -> Iterator[list[bool]]:
    """Which the program played: all, or the unflagged with or without the flagged at the end."""
    yield [True] * len(rest)
    imaging = [a.kind == "imaging" for a in rest]
    if any(imaging) and not all(imaging):
        n_after = imaging[::-1].index(True)
        yield [a.kind in ("imaging", *NAVIGATORS) for a in rest]
        yield imaging[: len(rest) - n_after] + [True] * n_after
        yield imaging


def _fit(rest: list[Acquisition], kept: list[bool], trim: bool, slots: list[Slot]) -> Match | None:
    """The reading in which every ADC that was acquired ends where an acquisition does."""
    played = [a for a, keep in zip(rest, kept, strict=True) if keep]
    if not played or (trim and not any(any(a.discard) for a in played)):
        return None
    played = [_trimmed(a) for a in played] if trim else played
    ends, wanted = np.cumsum([a.n_samples for a in played]), np.cumsum([s.n_samples for s in slots])
    reached = wanted[wanted <= ends[-1]]
    if ends[-1] > wanted[-1] or not np.isin(reached, ends).all():
        return None
    cuts = np.r_[0, np.searchsorted(ends, reached) + 1]
    segments = [played[a:b] for a, b in zip(cuts[:-1], cuts[1:], strict=True)]
    foreign = [a for a, keep in zip(rest, kept, strict=True) if not keep]
    fit = Match(slots, segments, foreign, trim)
    # Shorter readouts, as many as the program's, are no segments of an aborted scan.
    coincidence = fit.aborted and len(played) == len(slots)
    return fit if fit.images and not coincidence else None


def _trimmed(a: Acquisition) -> Acquisition:
    kept = slice(a.discard[0], max(a.n_samples - a.discard[1], 0))
    return replace(a, data=a.data[:, kept], traj=None if a.traj is None else a.traj[kept])


def _check_aborted(
    best: Match, fits: list[Match], found: list[Acquisition], options: list[list[Slot]], name: str
) -> None:
    """Too few readouts are an aborted scan only if they are known to be the first ones."""
    start = f"it has {len(best.images)} readouts, and {name} has {_n_images(options)}"
    played = [a for parts in best.segments for a in parts]
    counters = np.unique([a.counter for a in found if a.counter >= played[0].counter])
    steps = np.diff(counters[counters <= played[-1].counter])
    has_all = {s for s in options[0] if s.role == "navigator"} <= {*best.slots}
    if has_all and len(steps) and steps.max() > np.median(steps):
        raise ValueError(f"{start}: its scan counter skips, so some were lost: export it again")
    if played[-1].last and not any(a.last for a in played[:-1]):
        raise ValueError(
            f"{start}, though the scan ran to its end: pass the Pulseq file that was played, or "
            "export all the readouts"
        )
    if any(fit.doubt == best.doubt and [*fit.images] != [*best.images] for fit in fits):
        raise ValueError(
            f"{start}: it may be an aborted scan, but its readouts cannot be told from its noise "
            "scans or navigators: flag those in the file"
        )


def _n_images(options: list[list[Slot]]) -> int:
    return sum(slot.role == "image" for slot in options[0])


def _mismatch(rest: list[Acquisition], options: list[list[Slot]], name: str) -> ValueError:
    imaging, wanted = [a for a in rest if a.kind == "imaging"], _n_images(options)
    remedy = "pass the Pulseq file that was played"
    if not imaging:
        return ValueError(
            f"it has no readouts, and {name} has {wanted}: if it is a converted twix file, it may "
            "hold the adjustment scan alone, so pass the .dat file itself"
        )
    for found, slots in product((rest, imaging), options):
        if len(found) in (len(slots), sum(slot.role != "calibration" for slot in slots)):
            for t, (a, slot) in enumerate(zip(found, slots, strict=False), 1):
                if a.n_samples != slot.n_samples:
                    counts = f"{a.n_samples} samples, and in {name} {slot.n_samples}"
                    return ValueError(f"readout {t} has {counts}: {remedy}")
    cause = f"it is from another sequence, or has unflagged scans: {remedy}"
    if any(len(imaging) % n == 0 for n in (wanted, *map(len, options)) if n):
        cause = "it holds repeats, or slices that its headers do not separate: export one of them"
    elif len({len(a.data) for a in imaging}) > 1:  # of the body coil and of the array
        cause = "it seems to be a converted adjustment scan, so pass the .dat file itself"
    return ValueError(f"it has {len(imaging)} readouts, and {name} has {wanted}: {cause}")
