"""What the record of a reconstruction says of its input files, without their names.

A subject's name is often part of a file's or a folder's. So a file is identified by its hash and
called by its role. Only a Pulseq file keeps its base name.
"""

import hashlib
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike

Inputs = Mapping[str, Iterable[PathLike]]

_UNKNOWN = "an input file"
_ROLES = {
    "the raw data": "h5|hdf5|mrd|ismrmrd|dat",
    "a field map": "nii|mnc|mgz|mgh|dcm|ima|img",
    _UNKNOWN: "mat|npy|npz|cfl|hdr|bin|json|xml|txt|csv|zip|asc|seq",
}
_SUFFIX = rf"\.(?:{'|'.join(_ROLES.values())})(?:\.gz)?(?!\w)"
_ROOT = r"(?:[A-Za-z]:[\\/]|\\\\|(?:~|\.\.?)?/(?=[^\s/])|\.\.?\\)"
_PATH = re.compile(
    rf"(?<![^\s(=])(?P<quote>['\"])(?P<quoted>[^'\"]+{_SUFFIX})(?P=quote)"
    rf"|(?<![^\s('\"=])(?:{_ROOT}[^:;]*?{_SUFFIX}(?![\\/])"
    rf"|[^\s('\"]\S*{_SUFFIX}(?![\\/])|{_ROOT}\S*[^\s.,:;)'\"])",
    re.I,
)
# Names that identify no one, and that a warning may use as words or in its advice.
_GENERIC = re.compile(
    r"(file|raw|data|noise|scan|maps?|field|trajectory|quality|[bmt][012](_sd)?)?(\.\w+)?(\.gz)?",
    re.I,
)


def describe_inputs(inputs: Inputs) -> dict[str, list[dict[str, Any]]]:
    """The SHA-256 and size of each file, by its role: "raw data" gives the key "RawData".

    A folder, such as a DICOM series, stands for the files in it. Roles without files are left out.
    """
    described = {
        "".join(word[0].upper() + word[1:] for word in role.split()): [
            _describe(file) for path in paths for file in _files(Path(path))
        ]
        for role, paths in inputs.items()
    }
    return {role: files for role, files in described.items() if files}


def safe_warnings(warnings: Iterable[object], inputs: Inputs | None = None) -> tuple[str, ...]:
    """Each distinct warning on one line, with a role such as "the raw data" for each file's name.

    Files that are not among `inputs` are recognised by the "PATH: " with which a reader begins its
    warnings, and elsewhere by their form.
    """
    texts = [str(warning) for warning in warnings]
    conceal = _concealer(texts, inputs or {})
    return tuple(dict.fromkeys(" ".join(conceal(text).split()) for text in texts))


def safe_record(value: Any) -> Any:
    """`value` as strict JSON can hold it, without paths. A number that is not finite is None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): safe_record(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [safe_record(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, os.PathLike) or re.search(rf"^{_ROOT}|{_SUFFIX}$", str(value), re.I):
        return _stand_in(str(value))
    return safe_warnings([value])[0]


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.rglob("*") if file.is_file() and file.name[0] != ".")


def _describe(path: Path) -> dict[str, Any]:
    name = {"Name": path.name} if path.suffix.lower() == ".seq" else {}
    if path.exists() and not path.is_file():  # a pipe cannot be read a second time
        return name | {"SHA256": None, "Bytes": None}
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        return name | {"SHA256": digest, "Bytes": file.tell()}


def _stand_in(path: str, role: str | None = None) -> str:
    """What a path is replaced by. PureWindowsPath takes both kinds of slash."""
    if path.lower().endswith(".seq"):
        return PureWindowsPath(path).name
    by_suffix = (r for r, ends in _ROLES.items() if re.search(rf"\.({ends})(\.gz)?$", path, re.I))
    return role or next(by_suffix, _UNKNOWN)


def _leading_path(text: str) -> str | None:
    """The path in a reader's "PATH: doubt", which may hold spaces and need not exist any more."""
    for colon in re.finditer(": ", text):
        head = text[: colon.start()]
        if os.path.exists(head) or (os.path.dirname(head) and os.path.isdir(os.path.dirname(head))):
            return head
    head, found, _ = text.partition(": ")
    # Neither a sentence that ends in a file's name nor "T1/T2" is a path.
    sentence = re.match(r"(ignored|the|an?|no|in|of|pass) |.* --|([BT][012]/?)+$", head)
    form = re.search(rf"^{_ROOT}|^\S*[\\/]\S*$|^[^\W\d]\w*[_^]\S*$|{_SUFFIX}$", head, re.I)
    return head if found and form and not sentence else None


def _spellings(path: str) -> set[str]:
    """The ways in which a warning may mention a file, or the files in a folder."""
    whole = {path, str(Path(path)), os.path.abspath(path), os.path.realpath(path)}
    whole |= {repr(text)[1:-1] for text in whole}
    if path.lower().endswith(".seq"):
        return whole
    names = {PureWindowsPath(text).name for text in whole}
    stems = {re.sub(_SUFFIX, "", name, flags=re.I) for name in names}
    folders = {text for text in map(os.path.dirname, whole) if re.search(r"\w[\\/]+\w", text)}
    inside = {file.name for file in _files(Path(path))} if os.path.isdir(path) else set()
    distinctive = {
        name for name in stems | inside if not re.fullmatch(r"[a-z]+|[\d.]+|.{,3}", name)
    }
    return whole | names | folders | distinctive


def _concealer(texts: list[str], inputs: Inputs) -> Callable[[str], str]:
    roles: dict[str, str | None] = dict.fromkeys(filter(None, map(_leading_path, texts)))
    given = {os.fspath(path): f"the {role}" for role, paths in inputs.items() for path in paths}
    known = {
        spelling: _stand_in(path, role)
        for path, role in [*roles.items(), *given.items()]
        for spelling in _spellings(path)
    }
    names = sorted((name for name in known if not _GENERIC.fullmatch(name)), key=len, reverse=True)
    either = "|".join(map(re.escape, names)) or "(?!)"
    mention = re.compile(rf"(?<!\w)({either})(?:[\\/]\S*[^\s.,:;)])?(?:{_SUFFIX})?(?!\w)")

    def by_form(match: re.Match[str]) -> str:
        path = match["quoted"] or match[0]
        return match[0] if _GENERIC.fullmatch(path) else _stand_in(path)

    def by_name(match: re.Match[str]) -> str:
        return _stand_in(match[0], known[match[1]])

    def conceal(text: str) -> str:
        head, colon, rest = text.partition(": ")
        text = known.get(head, head) + colon + rest if colon else text
        return _PATH.sub(by_form, mention.sub(by_name, text))

    return conceal
