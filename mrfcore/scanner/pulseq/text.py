"""The text of a Pulseq file: its sections, version, signature and shapes.

pypulseq's reader is not used. It takes many seconds over a long 1.4 file, lacks the extensions of
1.5.1, and puts no limit on what a compressed shape may unpack to.
"""

import hashlib
import re
import warnings

import numpy as np

from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array

MAX_SHAPE_SAMPLES = 20_000_000
MAX_SHAPES = 100_000
MAX_LINES = 1_000_000  # outside the shapes
_HEADING = re.compile(r"^[ \t]*(\[\w+\]|extension[ \t]+\w+[ \t]+\d+)[ \t]*$", re.MULTILINE)
_COMMENT = re.compile(r"#.*")
_KNOWN = "VERSION DEFINITIONS BLOCKS RF GRADIENTS TRAP ADC EXTENSIONS SHAPES SIGNATURE"
DAMAGED = "it is cut short or damaged"


class Sections:
    """The sections of a file of version 1.4 or 1.5, by name, without their comments.

    `extensions` gives the name of each extension's section by its number in this file.
    """

    def __init__(self, text: str) -> None:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        _, *parts = _HEADING.split(_COMMENT.sub("", text), maxsplit=100)
        self._bodies: dict[str, str] = {}
        self.extensions: dict[int, str] = {}
        for heading, body in zip(parts[::2], parts[1::2], strict=True):
            name = heading.strip("[]")
            if not heading.startswith("["):
                _, name, number = heading.split()
                self.extensions[int(number)] = name
            if name in self._bodies:
                raise ValueError(f"it has two sections named {name}")
            self._bodies[name] = body
        self.minor = self._version()
        if unknown := set(self._bodies) - {*_KNOWN.split(), *self.extensions.values()}:
            raise ValueError(f"it has a section [{min(unknown)}], which Pulseq 1.4 and 1.5 lack")
        self._text = text

    def rows(self, name: str) -> list[list[str]]:
        """The words of each line of a section."""
        body = self._bodies.get(name, "")
        check_limit(f"lines in [{name}]", body.count("\n"), MAX_LINES)
        return [words for line in body.split("\n") if (words := line.split())]

    def pairs(self, name: str) -> dict[str, str]:
        """The rest of each line of a section, by its first word."""
        return {key: " ".join(rest) for key, *rest in self.rows(name)}

    def table(self, name: str, n_numbers: int, n_words: int = 0) -> dict[int, list]:
        """The lines of a section by their id: `n_numbers` floats, then `n_words` strings."""
        table = {}
        for row in self.rows(name):
            try:
                numbers = [float(word) for word in row[1 : 1 + n_numbers]]
                if len(row) != 1 + n_numbers + n_words or not all(abs(x) < 1e12 for x in numbers):
                    raise ValueError
                if int(row[0]) in table:
                    raise ValueError
                table[int(row[0])] = [*numbers, *row[1 + n_numbers :]]
            except ValueError:
                raise ValueError(f"{DAMAGED}: [{name}] has {' '.join(row)[:60]!r}") from None
        return table

    def shapes(self) -> dict[int, Array]:
        """Every shape by its id, unpacked."""
        shapes: dict[int, Array] = {}
        total, body = 0, self._bodies.get("SHAPES", "")
        check_limit("shapes", body.count("shape_id"), MAX_SHAPES)
        check_limit("lines in [SHAPES]", body.count("\n"), MAX_SHAPE_SAMPLES // 2)
        for entry in body.split("shape_id")[1:]:
            try:
                number, key, count, rest = entry.split(maxsplit=3)
                index, size = int(number), int(count)
                packed = np.fromiter((float(m[0]) for m in re.finditer(r"\S+", rest)), float)
                if key != "num_samples" or size < 1 or not (np.abs(packed) < 1e12).all():
                    raise ValueError
            except ValueError:
                raise ValueError(f"{DAMAGED}: shape {len(shapes) + 1} cannot be read") from None
            check_limit("samples of shapes", total := total + size, MAX_SHAPE_SAMPLES)
            shapes[index] = packed if packed.size == size else _unpack(packed, size, index)
        return shapes

    def digest(self) -> str:
        """A fingerprint of everything but the comments, the spacing and the signature."""
        sha = hashlib.sha256()
        for name in sorted(set(self._bodies) - {"SIGNATURE"}):
            sha.update((name + re.sub(r"\s+", " ", f" {self._bodies[name]} ")).encode())
        return sha.hexdigest()[:16]

    def check_signature(self, name: str) -> None:
        """Warn if the file has changed since it was signed."""
        signature = self.pairs("SIGNATURE")
        kind, stated = signature.get("Type", "").lower(), signature.get("Hash")
        if kind not in ("md5", "sha1", "sha256") or not stated:
            return
        signed = self._text.rpartition("\n[SIGNATURE]")[0]
        forms = signed, signed.replace("\n", "\r\n"), signed + "\n"
        hashes = (hashlib.new(kind, form.encode(), usedforsecurity=False) for form in forms)
        if all(found.hexdigest() != stated.lower() for found in hashes):
            message = f"{name} does not match its signature: it has been edited or damaged"
            warnings.warn(message, stacklevel=2)

    def _version(self) -> int:
        if "VERSION" not in self._bodies:
            raise ValueError("it is not a Pulseq text file: it has no [VERSION] section")
        version = self.pairs("VERSION")
        major, minor = version.get("major"), version.get("minor")
        if major is None or minor is None:
            raise ValueError(f"{DAMAGED}: [VERSION] is incomplete")
        if major != "1" or minor not in ("4", "5"):
            raise ValueError(
                f"it is in Pulseq {major[:9]}.{minor[:9]}, and mrfcore reads 1.4 and 1.5: "
                "read it and write it again with Pulseq or pypulseq"
            )
        return int(minor)


def _unpack(packed: Array, size: int, index: int) -> Array:
    """A shape is stored as its steps, and two equal steps are followed by how many more come."""
    counts, free = np.ones(packed.size), 0
    for i in np.flatnonzero(packed[1:-1] == packed[:-2]).tolist():
        if i >= free:
            counts[i : i + 3], free = (packed[i + 2] + 2, 0, 0), i + 3
    if counts.sum() != size or (counts < 0).any() or (counts % 1).any():
        raise ValueError(f"{DAMAGED}: shape {index} does not have its {size} samples")
    return np.cumsum(np.repeat(packed, counts.astype(int)))
