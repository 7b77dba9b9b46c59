"""From a raw file to maps: time and memory, how they grow, and the solver against BART's."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks import bart
from benchmarks.timing import timed
from mrfcore._support.progress import reporter
from mrfcore._support.values import Array
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.phantom.head import Head, relative_errors
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.raw.reading import read_raw
from mrfcore.scanner.recon.b1_map import checked_b1
from mrfcore.scanner.recon.dictionary import ScanDictionary
from mrfcore.scanner.recon.imaging import Imager
from mrfcore.scanner.recon.measurement import Measurement

BART_OPTIONS = "-R T:3:64:2 -u 0.4 -C 3 -i 40"  # total variation, joint over the coefficients
# A child's peak memory starts from its parent's, so a small process launches each command.
_LAUNCH = """
import os, subprocess, sys
command = [sys.executable, "-m", "mrfcore", *sys.argv[1:]]
child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(bool(status))
"""


def compare() -> None:
    print("\nFrom a raw file to 256 x 256 maps with a B1 map, by `mrfcore maps`")
    print("  pulses  coils  file MB  seconds  processor s  peak MB")
    with TemporaryDirectory() as small, TemporaryDirectory() as large:
        first = _whole_command(Path(small), 480, 8)
        second = _whole_command(Path(large), 3000, 32)
        data, time, _, memory = (b / a for a, b in zip(first, second, strict=True))
        print(f"  {data:.0f} x the data takes {time:.1f} x the time and {memory:.1f} x the memory")
        _against_bart(Path(small))
        _every_correction(Path(small))


def _costs(function: Callable[[], Any]) -> tuple[float, float, Any]:
    """The seconds on the clock, those on the processors with any children, and the result."""
    before = sum(os.times()[:4])
    seconds, result = timed(function)
    return seconds, sum(os.times()[:4]) - before, result


def _run(folder: Path, arguments: str) -> bytes:
    """Run a command on the files in `folder`. Returns its peak memory in MB, as text."""
    words = (word.replace("./", f"{folder}/") for word in arguments.split())
    return subprocess.check_output([sys.executable, "-c", _LAUNCH, *words])


def _whole_command(folder: Path, n_pulses: int, n_coils: int) -> tuple[float, ...]:
    _run(folder, f"export standard:{n_pulses} --out ./a.seq")
    _run(folder, f"scan ./a.seq --coils {n_coils} --out ./raw.h5 --truth ./truth")
    maps = "maps ./raw.h5 --seq ./a.seq --b1 ./truth/b1.nii.gz --out ./maps --overwrite"
    if n_pulses == 480:
        _run(folder, maps)  # compile
    seconds, busy, peak = _costs(partial(_run, folder, maps))
    size, peak = (folder / "raw.h5").stat().st_size / 2**20, float(peak)
    print(f"  {n_pulses:6}  {n_coils:5}  {size:7.0f}  {seconds:7.1f}  {busy:11.1f}  {peak:7.0f}")
    return size, seconds, busy, peak


def _every_correction(folder: Path) -> None:
    print("\nA realistic scan of 480 pulses and 8 coils, with its calibration and every correction")
    _run(folder, "export standard:480 --calibration --out ./c.seq")
    _run(folder, "scan ./c.seq --realistic --out ./c.h5")
    times = []
    for model in ("single", "brain"):
        maps = f"maps ./c.h5 --seq ./c.seq --tissue-model {model} --out ./{model}"
        seconds, busy, peak = _costs(partial(_run, folder, maps))
        print(f"  {model}: {seconds:.1f} s, {busy:.1f} processor s, {float(peak):.0f} MB")
        times.append(seconds)
    print(f"  brain takes {times[1] / times[0]:.2f} times as long as single")


def _against_bart(folder: Path) -> None:
    print("\nFrom whitened samples to coefficient images, at 480 pulses and 8 coils")
    program, head = read_program(folder / "a.seq"), Head()
    data, b1 = Measurement.of(read_raw(folder / "raw.h5", program), program), head.b1()
    dictionary = ScanDictionary.of(data, program, checked_b1(b1, data)[1], TissueModel())
    atoms = dictionary.atoms("regularised")

    def ours() -> tuple[Imager, Array]:
        imager = Imager(data, atoms, "regularised", None)
        return imager, imager.with_fat(imager.water_images(reporter(False), b1, -434.0))

    def show(name: str, seconds: float, busy: float, images: Array) -> None:
        match = atoms.match(images[:, imager.inside].T, b1[imager.box][imager.inside])
        error = relative_errors(imager.spread(match.t1), imager.spread(match.t2), head).mean()
        print(f"  {name}: {seconds:.1f} s, {busy:.1f} processor s, RMS error {error:.1f}%")

    ours()  # compile
    quick, busy, (imager, images) = _costs(ours)
    show("mrfcore's default, which also estimates the coils", quick, busy, images)
    if not shutil.which("bart"):
        print("  skipped: BART is not installed (Debian's package is `bart`)")
        return
    bart.write_problem(imager, folder)
    slow, busy, images = _costs(partial(bart.pics, imager, folder, BART_OPTIONS))
    show(f"bart pics {BART_OPTIONS}", slow, busy, images)
    print(f"  BART takes {slow / quick:.0f} times as long")
