"""What a DICOM header or a BIDS sidecar says that an image holds."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from mrfcore.files.source import decode, read_bytes

_KINDS = {
    "flip angle": {"FLIPANGLEMAP"},
    "b1": {"B1", "B1MAP"},
    "b0": {"B0", "B0MAP", "FIELDMAP", "FIELDMAPHZ"},
    "phase": {"P", "PHASE", "PHASEMAP"},
    "magnitude": {"M", "MAGNITUDE"},
}
_UNITS = {
    "Hz": ("hz", "hertz"),
    "kHz": ("khz",),
    "rad/s": ("rad/s", "rad/sec", "radians/s", "radians/second", "rads-1"),
    "rad": ("rad", "radian", "radians"),
    "T": ("t", "tesla"),
    "mT": ("mt",),
    "uT": ("ut", "µt", "μt"),
    "ppm": ("ppm", "[ppm]"),
    "percent": ("%", "percent", "p.u."),
}


@dataclass(frozen=True)
class Labels:
    """Whatever is not stated is empty or zero. Times are in seconds.

    `kind` is a key of `_KINDS`, or "anatomy" for the image that comes with Siemens' B1 map. `unit`
    is a key of `_UNITS`. `echo_times` are the two of a phase difference, and `half_turn` is the
    value that would stand for a phase of pi. `flip_angle` is in degrees, and `field_strength` in T.
    """

    kind: str = ""
    unit: str = ""
    echo_time: float = 0.0
    echo_times: tuple[float, ...] = ()
    flip_angle: float = 0.0
    field_strength: float = 0.0
    half_turn: float = 0.0


def kind_of_image(image_type: Iterable[object], comment: object) -> str:
    """From the words of DICOM's image type, and the comment that Siemens gives its B1 maps."""
    words = {re.sub("[ _]", "", str(word).upper()) for word in image_type}
    if str(comment).lower().startswith("anatomical image"):
        return "anatomy"
    if str(comment).lower().startswith("flip angle map"):
        return "flip angle"
    return next((kind for kind, known in _KINDS.items() if words & known), "")


def unit_of(text: object) -> str:
    """The usual spelling of a unit, or "" if it is none that is known here."""
    text = str(text).lower().replace(" ", "")
    return next((unit for unit, spellings in _UNITS.items() if text in spellings), "")


def sidecar_of(path: Path) -> Path | None:
    """The JSON file that BIDS keeps beside an image, if there is one."""
    sidecar = path.parent / (Path(re.sub(r"(?i)\.gz$", "", path.name)).stem + ".json")
    return sidecar if sidecar != path and sidecar.is_file() else None


def read_sidecar(path: Path) -> Labels:
    """The labels of the image at `path`. Its sidecar may name the subject, so is never quoted."""
    if (sidecar := sidecar_of(path)) is None:
        return Labels()
    try:
        stated = json.loads(decode(read_bytes(sidecar)))
        echo_time, first, second, tesla = (
            float(stated.get(key) or 0)
            for key in ("EchoTime", "EchoTime1", "EchoTime2", "MagneticFieldStrength")
        )
        kind = kind_of_image(stated.get("ImageType") or [], stated.get("ImageComments"))
        angle, units = stated.get("FlipAngle"), stated.get("Units") or "arbitrary"
        angle = float(angle) if isinstance(angle, int | float) else 0.0
    except (ValueError, TypeError, AttributeError, RecursionError, OverflowError):
        raise ValueError("its .json sidecar is not valid BIDS: correct it, or move it") from None
    if not unit_of(units) and str(units).lower() not in ("arbitrary", "a.u.", "n/a", "1"):
        return Labels(kind, "other", flip_angle=angle)
    echo_times = (first, second) if first and second else ()
    return Labels(
        kind or "phase" * bool(echo_times), unit_of(units), echo_time, echo_times, angle, tesla
    )
