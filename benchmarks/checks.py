"""The figures of docs/checks.md: false alarms on clean scans, and the smallest faults detected.

python -m benchmarks.checks [clean|faults]
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mrfcore
from benchmarks import faults
from mrfcore.physics.anatomy import slice_names
from mrfcore.scanner.gradients.response import GradientResponse
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.phantom.gradients import typical_response
from mrfcore.scanner.phantom.head import Head, relative_errors
from mrfcore.scanner.phantom.scan import scan_head
from mrfcore.scanner.phantom.vials import vial_phantom
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.recon.pipeline import reconstruct

SEQUENCES = Path(__file__).resolve().parents[1] / "data" / "sequences"
# Each sequence's matrix and interleaves, and how many clean scans it gets.
PLAN = (
    ("scanner", 256, 48, 2),
    ("standard", 192, 48, 2),
    ("no-b1-map", 128, 48, 6),
    ("robust", 128, 24, 6),
    ("scanner", 96, 16, 8),
    ("precision-480", 64, 24, 14),
    ("standard", 64, 8, 14),
)


def _sequence(name: str) -> mrfcore.Sequence:
    if name == "standard":
        return mrfcore.standard_sequence(480)
    return mrfcore.read_sequence(SEQUENCES / f"{name}.csv")


def _program(sequence: mrfcore.Sequence, matrix: int, n_interleaves: int) -> Program:
    if sequence.interleaf is not None:
        sequence = replace(sequence, interleaf=sequence.interleaf % n_interleaves)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scan.seq"
        mrfcore.write_pulseq(sequence, path, trajectory=mrfcore.spiral(matrix, n_interleaves))
        return mrfcore.read_program(path)


def _maps(raw: RawData, program: Program, head: Head, **arguments: Any) -> Maps | str:
    """The maps with the true B1, or why they were refused."""
    assert raw.matrix is not None
    with warnings.catch_warnings(action="ignore"):
        try:
            return reconstruct(raw, program, head.b1(raw.matrix), **arguments)
        except ValueError as error:
            return str(error)


def clean_scans() -> Iterator[dict[str, Any]]:
    """Half are realistic, with fat and a bound pool or diffusion that the dictionary leaves out."""
    rng = np.random.default_rng(0)
    for name, matrix, n_interleaves, count in PLAN:
        program = _program(_sequence(name), matrix, n_interleaves)
        for i in range(count):
            realistic, vials = i % 2 == 1, i % 6 >= 4
            head = vial_phantom() if vials else Head(rng.choice(slice_names()), i)
            head = replace(head, rotation=rng.uniform(-1, 1), size=rng.uniform(0.9, 1.1))
            scan: dict[str, Any] = {
                "n_coils": int(rng.choice([1, 4, 8, 16, 32] if matrix < 96 else [1, 4, 8])),
                "noise": float(rng.choice([0.005, 0.02, 0.02, 0.06])),
                "realistic": realistic,
                "tissue_model": ("water" if vials else "brain") if realistic else "single",
            }
            given: dict[str, Any] = {}
            if realistic:
                given = {"girf": typical_response(), "b0": head.realistic().b0(matrix)}
            maps = _maps(scan_head(program, head, seed=i, **scan), program, head, **given)
            found = {"alarms": [maps]}
            if not isinstance(maps, str):
                found = maps.record["Fit"] | {"alarms": list(maps.warnings)}
            yield {"sequence": name, "matrix": matrix, "vials": vials} | scan | found


def fault_scans() -> Iterator[dict[str, Any]]:
    """Each fault in rising sizes, in a scan of the default head with scanner.csv."""
    sequence, head = _sequence("scanner"), Head()
    program = _program(sequence, 256, 48)
    scan = partial(scan_head, program, n_coils=4)
    raw = replace(scan(head), signature=None)

    def another(**changes: Any) -> RawData:
        other = scan_head(_program(replace(sequence, **changes), 256, 48), head, n_coils=4)
        return replace(other, signature=None, time_stamps=None)

    def late(us: float) -> RawData:
        return replace(scan(head, girf=GradientResponse(delay=np.full(3, us / 1e6))), ideal=True)

    def other_flips(share: float) -> RawData:
        ripple = np.sin(np.arange(len(sequence.tr)) / 8)
        return another(flip_angle=sequence.flip_angle * (1 - share * (1 + ripple) / 2))

    def other_order(share: float) -> RawData:
        order = sequence.interleaves(48).copy()
        order[:: round(1 / share)] += 17
        return another(interleaf=order % 48)

    def turned(degrees: float) -> RawData:
        return faults.spliced(raw, scan(Head(rotation=np.radians(degrees))))

    kinds: dict[str, tuple[Callable[[float], RawData], tuple[float, ...]]] = {
        "none": (lambda _: raw, (0,)),
        "share of the flip angle lost": (other_flips, (0.3, 0.7)),
        "share of other interleaves": (other_order, (0.01,)),
        "gradient delay (us)": (late, (1, 2)),
        "share aborted": (partial(faults.aborted, raw), (0.003,)),
        "share with a dead coil": (partial(faults.dead_coil, raw), (0.1,)),
        "spikes over the largest signal": (partial(faults.spikes, raw), (0.01,)),
        "readouts lost": (partial(faults.lost_readouts, raw), (1,)),
        "shift (mm)": (partial(faults.moved, raw, program), (0.5, 1)),
        "rotation (degrees)": (turned, (0.25, 0.5)),
    }
    for kind, (faulty, sizes) in kinds.items():
        for size in sizes:
            maps = _maps(faulty(size), program, head)
            row: dict[str, Any] = {"fault": kind, "size": size}
            if isinstance(maps, str):
                yield row | {"alarms": [f"refused: {maps}"]}
            else:
                error = round(relative_errors(maps.t1, maps.t2, head).mean(), 1)
                yield row | {"error (%)": error, "alarms": maps.warnings} | maps.record["Fit"]


def main(parts: list[str]) -> None:
    for part in parts or ["clean", "faults"]:
        rows = []
        for row in {"clean": clean_scans, "faults": fault_scans}[part]():
            print(row, flush=True)
            rows.append(row)
        table = pd.DataFrame(rows)
        print(f"{table['alarms'].map(bool).sum()} of {len(table)} scans set off an alarm")
        if part == "clean":
            print(table.select_dtypes("number").abs().agg(["min", "max"]).T)


if __name__ == "__main__":
    main(sys.argv[1:])
