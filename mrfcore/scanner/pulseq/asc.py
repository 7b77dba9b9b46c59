"""A Siemens gradient system's .asc file: its nerve stimulation model and acoustic resonances."""

import warnings
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore.files.source import decode, naming, parsing, read_bytes

MAX_ASC_BYTES = 4 * 2**20


def read_asc(path: PathLike) -> tuple[Any, tuple[tuple[float, float], ...]]:
    """pypulseq's description of the hardware, and the forbidden bands as (low, high) in Hz."""
    from pypulseq.utils.safe_pns_prediction import safe_hw_check
    from pypulseq.utils.siemens.asc_to_hw import asc_to_acoustic_resonances, asc_to_hw
    from pypulseq.utils.siemens.readasc import readasc

    with naming(path), TemporaryDirectory() as folder:
        lines = decode(read_bytes(path, MAX_ASC_BYTES)).splitlines()
        # Newer systems keep the model in a second file, which pypulseq does not follow.
        for words in [line.split() for line in lines]:
            if len(words) == 2 and words[0].upper() == "$INCLUDE":
                other = Path(path).with_name(Path(words[1]).name)
                with naming(f"its included file {other.name}"):
                    lines += decode(read_bytes(other, MAX_ASC_BYTES)).splitlines()
        wanted = (line for line in lines if any(key in line for key in ("flGS", "Acoustic")))
        (plain := Path(folder, "plain.asc")).write_bytes(
            "\n".join(wanted).encode("ascii", "replace")
        )
        with parsing("a Siemens .asc file"):
            asc, _ = readasc(str(plain))
        if not any("flGScaleFactor" in line for line in lines):
            message = f"{path} has no gradient scale factors, so 1/pi is assumed"
            scales = {f"flGScaleFactor{axis}": 1 / np.pi for axis in "XYZ"}
            asc.setdefault("asGPAParameters", {0: {"sGCParameters": {}}})
            asc["asGPAParameters"][0]["sGCParameters"] |= scales
        else:
            message = ""
        try:
            safe_hw_check(hardware := asc_to_hw(asc))
            values = [v for axis in "xyz" for v in vars(getattr(hardware, axis)).values()]
            if min(values) < 0 or not all(getattr(hardware, axis).stim_limit for axis in "xyz"):
                raise ValueError("a value is negative, or a limit is zero")
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(f"it has no complete nerve stimulation model ({error})") from None
    if message:
        warnings.warn(message, stacklevel=2)
    resonances = []
    with suppress(LookupError, AttributeError):
        resonances = [(r["frequency"], r["bandwidth"]) for r in asc_to_acoustic_resonances(asc)]
    return hardware, tuple((f - width / 2, f + width / 2) for f, width in resonances)
