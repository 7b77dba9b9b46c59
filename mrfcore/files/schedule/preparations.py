"""The one inversion that the paper's model has, and the preparations that it lacks."""

import re

import numpy as np

from mrfcore._support.values import Array
from mrfcore.files.arrays.variables import Variable
from mrfcore.files.read_report import ReadReport, listing
from mrfcore.files.schedule.cells import BLANK, NUMBER
from mrfcore.files.schedule.columns import UNIT_WORDS, words

INVERSION_RANGE = np.radians([165, 185])  # optimised inversions are as low as 170 degrees

_KINDS = {
    "T2 preparation": r".*t2p(rep.*)?|t2te|t2time|.*(prepte|teprep).*",
    "spin lock": r".*spinlock.*|tsl|t1(rho|p)(prep.*)?",
    "diffusion weighting": r"bval(ue)?s?|diff(usion)?prep.*|diffusion",
    "saturation": r"(mt|cest)(prep.*|pulses?)?|sat(uration)?(prep.*|pulses?|times?)?|tsat",
}
_GENERAL = r"prep(aration)?s?(type|module|pulse|list|id|seg|time)?s?"
_INVERSION = r"(is)?(inv|invert|inversions?|ir)(prep|pulses?|flag)?"


def is_inversion(flip_angle: Array) -> Array:
    """Whether each of these angles, in radians, is that of an inversion."""
    return (np.abs(flip_angle) >= INVERSION_RANGE[0]) & (np.abs(flip_angle) <= INVERSION_RANGE[1])


def refusal(found: list[str]) -> ValueError:
    """The error for a schedule with the preparations `found`."""
    return ValueError(
        f"it has preparations that the paper's model lacks: {listing(found)}. That model is only "
        "FISP after one inversion. Write the whole sequence as a Pulseq .seq file, whose "
        "dictionary `mrfcore export FILE.seq --out D.npz` simulates"
    )


def check_preparations(variables: list[Variable]) -> None:
    """Refuse variables that ask for a preparation, by their names or by the words in them."""
    if found := [f"{kind} ({v.name})" for v in variables if (kind := preparation(v))]:
        raise refusal(found)


def preparation(variable: Variable) -> str | None:
    """What a variable asks for, if that is more than one inversion before the first pulse."""
    name = _plain(variable.path[-1])
    kind = _kind(name) or next(filter(None, map(_kind, map(_plain, variable.group))), None)
    general, inversion = re.fullmatch(_GENERAL, name), re.fullmatch(_INVERSION, name)
    if variable.numeric and not (kind or general or inversion):
        return None
    active = _active(variable.values)
    for text in dict.fromkeys(active.values()):
        if named := _kind(_plain(text)):
            return named
    if not active or kind:
        return kind if active else None
    inversions = [i for i, text in active.items() if re.fullmatch(_INVERSION, _plain(text))]
    if inversions and "t2" in map(_plain, active.values()):
        return "T2 preparation"
    if any(inversions) or (inversion and any(active)):
        return "further inversions"
    if general and not (list(active) == [0] and (inversions or active[0] == "1")):
        return "preparation modules"
    return None


def inversion_delay(ti: Array, tr: Array, source: str) -> float:
    """The delay in a column of inversion times, which must all refer to the same inversion.

    It may stand in the first row alone, be repeated for each pulse, or grow by the TRs `tr`.
    """
    ti = np.atleast_1d(np.nan_to_num(ti, nan=0.0, posinf=np.inf))
    if not ti[1:].any():
        return float(ti[0])
    if ti.size == tr.size and (np.ptp(ti) == 0 or np.allclose(np.diff(ti), tr[:-1], atol=1e-5)):
        return float(ti[0])
    raise refusal([f"further inversions ({source})"])


def note_large_pulses(flip_angle: Array, report: ReadReport) -> None:
    """Warn of pulses that stand out from the train, and so may be meant as preparations."""
    large = np.flatnonzero(is_inversion(flip_angle))
    if large.size and (large[0] == 0 or large.size < flip_angle.size / 10):
        report.doubts.append(
            f"pulse {listing(map(str, large + 1), 8)} has about 180 degrees, and is read as an "
            "excitation after the model's own inversion. For further inversions, write a .seq file"
        )
    elif flip_angle.size > 1 and abs(flip_angle[0]) > max(2.1, 1.5 * np.abs(flip_angle[1:]).max()):
        report.doubts.append(
            f"the first pulse, of {np.degrees(flip_angle[0]):.0f} degrees, is read as an "
            "excitation after the model's own inversion. If it is the inversion, write 180"
        )


def _plain(text: str) -> str:
    return "".join(word for word in words(text[:80]) if word not in UNIT_WORDS and word != "fisp")


def _kind(name: str) -> str | None:
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, name)), None)


def _active(values: Array) -> dict[int, str]:
    """The entries that are neither empty nor zero, as text by their position."""
    if values.dtype.kind in "biufc":
        places = np.flatnonzero(np.nan_to_num(values))[:1000]
        return {int(i): f"{values.flat[i] + 0:g}" for i in places}
    active = {}
    for i, cell in enumerate(values.ravel().tolist()):
        text = str(cell).strip()
        if NUMBER.fullmatch(text):
            text = f"{float(text.lower().replace(',', '.').replace('d', 'e')):g}"
        if not BLANK.fullmatch(text) and _plain(text) not in ("0", "no", "off", "false", "noprep"):
            active[i] = text
    return active
