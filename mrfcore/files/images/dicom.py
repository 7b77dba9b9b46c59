"""DICOM images, classic or enhanced, from a file or a folder, as stacks of slices.

A header names the subject, and so may the files within a folder. Neither is ever quoted: only
numbers and known words are taken, and pydicom's own messages are dropped.
"""

import io
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mrfcore._support.limits import MAX_VOLUME_BYTES, check_limit
from mrfcore._support.values import Array
from mrfcore.files.images.labels import Labels, kind_of_image, unit_of
from mrfcore.files.source import MAX_MEMBERS, read_bytes, signature

_CONVERT = "export it again, or convert it to NIfTI with dcm2niix"
_MR_IMAGE = "1.2.840.10008.5.1.4.1.1.4"
_ECHO_TIME = re.compile(rb"\nalTE\[[01]\][ \t]*=[ \t]*(\d{1,7})\b")  # in Siemens' protocol, in us


@dataclass(frozen=True, eq=False)
class Stack:
    """`values` (i, j, k), the 4 x 4 `affine` to RAS in mm, and what is said of them."""

    values: Array
    affine: Array
    labels: Labels


@dataclass(frozen=True, eq=False)
class _Frame:
    """`steps` (3, 3) holds the vectors in mm to the next column, row and slice, in LPS."""

    values: Array
    corner: Array
    steps: Array
    series: str
    number: int
    labels: Labels


def dicom_files(path: Path) -> list[Path]:
    """The file if it is DICOM, or those within the folder and its subfolders."""
    paths = list(islice(path.rglob("*"), MAX_MEMBERS + 1)) if path.is_dir() else [path]
    check_limit("files in the folder", len(paths), MAX_MEMBERS)
    found = []
    try:
        for file in sorted(filter(Path.is_file, paths)):
            with file.open("rb") as stream:
                found += [file] * (signature(stream.read(132)) == "a DICOM file")
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None
    return found


def read_dicom(files: list[Path]) -> list[Stack]:
    """One stack for each series, kind of image, echo, orientation and repeat."""
    frames: list[_Frame] = []
    room = MAX_VOLUME_BYTES
    for file in files:
        frames += (more := _frames(read_bytes(file, MAX_VOLUME_BYTES), room))
        room -= sum(frame.values.nbytes for frame in more)
    if not frames:
        raise ValueError("it holds no DICOM image: pass the map's own file, or its series' folder")
    stacks: dict[tuple, list[_Frame]] = {}
    repeats: dict[tuple, int] = {}
    for frame in sorted(frames, key=lambda frame: frame.number):
        key = frame.series, frame.labels, frame.values.shape, *frame.steps[:2].round(2).flat
        place = key, *frame.corner.round(2)
        repeats[place] = repeats.get(place, 0) + 1  # GE labels a map and its magnitude alike
        stacks.setdefault((key, repeats[place]), []).append(frame)
    return [_stack(members) for members in stacks.values()]


def _stack(frames: list[_Frame]) -> Stack:
    steps = frames[0].steps.copy()
    frames = sorted(frames, key=lambda frame: frame.corner @ steps[2])
    corners = np.array([frame.corner for frame in frames])
    if len(frames) > 1:
        steps[2] = (corners[-1] - corners[0]) / (len(frames) - 1)
        if np.abs(np.diff(corners, axis=0) - steps[2]).max() > 0.05 * np.linalg.norm(steps[2]):
            raise ValueError("its slices are not evenly spaced: export all of the series' files")
    affine = np.eye(4)
    affine[:3] = np.vstack([steps, corners[0]]).T * [[-1], [-1], [1]]
    return Stack(np.stack([frame.values.T for frame in frames], -1), affine, frames[0].labels)


@contextmanager
def _unquoted(failure: str) -> Iterator[None]:
    """pydicom warns, logs and raises with the values that it dislikes."""
    logger = logging.getLogger("pydicom")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    except Exception:
        raise ValueError(f"{failure}: {_CONVERT}") from None
    finally:
        logger.setLevel(level)


def _frames(data: bytes, room: int) -> list[_Frame]:
    import pydicom

    damaged = "a DICOM file is cut short or damaged"
    with _unquoted(damaged):
        image = pydicom.dcmread(io.BytesIO(data))
        kind = str(image.file_meta.MediaStorageSOPClassUID)
        if "Rows" not in image and not f"{_MR_IMAGE}.1".startswith(kind):
            return []  # an index, a report or a protocol
        shape = int(image.get("NumberOfFrames") or 1), int(image.Rows), int(image.Columns)
        is_plain = image.get("SamplesPerPixel", 1) == 1 and "MOSAIC" not in image.get(
            "ImageType", ""
        )
        compressed = image.file_meta.TransferSyntaxUID.is_compressed
    check_limit("bytes of images", 4 * shape[0] * shape[1] * shape[2], room)
    if not is_plain:
        raise ValueError(f"it holds a mosaic or a colour image, which is not read: {_CONVERT}")
    with _unquoted(
        "its pixels are compressed in a way that is not read" if compressed else damaged
    ):
        pixels = image.pixel_array.reshape(shape)
    with _unquoted("a DICOM image is damaged, or lacks its position, orientation or spacing"):
        echo_times = tuple(int(time) * 1e-6 for time in _ECHO_TIME.findall(data)[:2])
        return [_frame(image, i, values, echo_times) for i, values in enumerate(pixels)]


def _frame(image: Any, index: int, pixels: Array, protocol_times: tuple[float, ...]) -> _Frame:
    # An enhanced image keeps its attributes in sequences, for each frame or shared.
    groups = [
        *image.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1],
        *image.get("SharedFunctionalGroupsSequence", [])[:1],
    ]
    macros = [e.value[0] for g in groups for e in g if e.VR == "SQ" and e.keyword and e.value]
    places = [*macros, image, *image.get("RealWorldValueMappingSequence", [])[:1]]

    def get(*names: str, default: Any = None) -> Any:
        values = (place.get(name) for name in names for place in places)
        return next((value for value in values if value not in (None, "")), default)

    unit = unit_of(get("RescaleType"))
    prefix = "Rescale"
    if not unit and (codes := get("MeasurementUnitsCodeSequence")):
        unit = unit_of(codes[0].get("CodeValue"))
        prefix = "RealWorldValue" if unit else prefix
    slope, intercept = (
        float(get(f"{prefix}Slope", default=1)),
        float(get(f"{prefix}Intercept") or 0),
    )
    along_row, along_column = np.array(get("ImageOrientationPatient"), float).reshape(2, 3)
    between_rows, between_columns = np.array(get("PixelSpacing"), float)
    normal = np.cross(along_row, along_column) * float(get("SliceThickness") or 1)
    steps = np.array([along_row * between_columns, along_column * between_rows, normal])
    corner = np.array(get("ImagePositionPatient"), float).reshape(3)
    if not np.abs([*steps, corner]).max() < 1e5:
        raise ValueError
    words = get("FrameType", "ImageType", default=[])
    words = [*([words] if isinstance(words, str) else words), get("ComplexImageComponent")]
    is_difference = "fm" in str(get("SequenceName", "PulseSequenceName", default="fm"))
    labels = Labels(
        kind_of_image(words, get("ImageComments", "FrameComments")),
        unit,
        float(get("EffectiveEchoTime", "EchoTime") or 0) / 1e3,
        protocol_times if is_difference else (),
        float(get("FlipAngle") or 0),
        float(get("MagneticFieldStrength") or 0),
        max(-intercept, 0),
    )
    values = (pixels * slope + intercept).astype(np.float32)
    series, number = str(get("SeriesInstanceUID")), int(get("InstanceNumber") or 0)
    return _Frame(values, corner, steps, series, number, labels)
