"""Print how a schedule, trajectory, anatomy or raw file is understood, and draw on request."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mrfcore._support.atomic import atomic_path, check_writable
from mrfcore._support.values import Array, check_choice
from mrfcore.cli import options, pictures
from mrfcore.cli.kinds import KINDS, kind_of
from mrfcore.files.arrays.containers import SUFFIXES
from mrfcore.files.images.anatomy import inspect_anatomy
from mrfcore.files.read_report import ReadReport
from mrfcore.files.schedule.hints import Hints
from mrfcore.files.schedule.reading import inspect_sequence
from mrfcore.files.trajectory.reading import inspect_trajectory
from mrfcore.physics.anatomy import brain_slice, slice_names
from mrfcore.physics.spiral import FIELD_OF_VIEW, MATRIX
from mrfcore.physics.tissues import PAPER_TISSUES, Tissue
from mrfcore.problem.scenes import SceneSettings
from mrfcore.scanner.pulseq.as_sequence import besides_imaging, beyond_the_model, doubting
from mrfcore.scanner.pulseq.schedule import schedule
from mrfcore.scanner.raw.formats import describe_raw

_FLAGS = {
    "schedule": ("tr_file", *(field.name for field in fields(Hints) if field.name != "shared")),
    "trajectory": ("k_unit", "k_variable", "n_interleaves"),
    "anatomy": ("labels", "slice_index", "voxel_size_mm", "tissue"),
}


@dataclass(frozen=True)
class _Shown:
    summary: str
    rows: dict[str, str]
    report: ReadReport
    draw: Callable[[Any], None] | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a file or folder, standard:N, or WM=FILE,GM=FILE")
    add("--kind", choices=KINDS, help="what FILE is, where it does not tell")
    add("--plot", nargs="?", const="", metavar="IMAGE", help="draw to .png, .pdf, .svg or a window")
    add("--overwrite", action="store_true", help="replace IMAGE if it exists")
    options.add_reading(parser)
    options.add_program(parser)
    scene = options.add_settings(
        parser, SceneSettings, "for a trajectory or an anatomy", skip=("trajectory", "anatomy")
    )
    scene.add_argument("--tissue", action="append", help="a further tissue's name; repeatable")


def run(args: argparse.Namespace) -> int:
    if args.plot:
        check_choice("image type", Path(args.plot).suffix.lower(), (".png", ".pdf", ".svg"))
        check_writable(args.plot, overwrite=args.overwrite)
    kind = _kind(args)
    if kind == "raw" and args.plot is not None:
        raise ValueError("raw data is not drawn: leave out --plot")
    describe = {"schedule": _schedule, "trajectory": _trajectory, "anatomy": _anatomy}.get(kind)
    shown = describe(args) if describe else _Shown(*describe_raw(args.file))
    idle = {key: getattr(args, key) for other in KINDS if other != kind for key in _FLAGS[other]}
    if kind in ("schedule", "raw") and args.matrix != MATRIX:
        idle["matrix"] = args.matrix
    if Path(args.file).suffix.lower() != ".seq":
        idle |= {key: getattr(args, key) for key in ("soft_delay_ms", "field_strength_t")}
    shown.report.check_arguments(idle)
    print(f"{args.file}: {shown.summary}")
    for label, text in shown.rows.items():
        print(f"  {label:<17}{text}")
    for title, lines in (("Read as", shown.report.facts), ("Warnings", shown.report.doubts)):
        if lines:
            print(f"{title}:", *dict.fromkeys(lines), sep="\n  ")
    if not shown.report.doubts:
        print("No warnings.")
    if args.plot is not None and shown.draw:
        _plot(shown.draw, args)
    return 0


def _kind(args: argparse.Namespace) -> str:
    if args.kind:
        return str(args.kind)
    if args.file in slice_names():
        return "anatomy"
    kind = kind_of(args.file)
    hinted = [k for k in KINDS if any(getattr(args, key) is not None for key in _FLAGS[k])]
    only_arrays = Path(args.file).suffix.lower() in SUFFIXES  # whose kind is a matter of names
    if len(hinted) == 1 and (kind is None or (only_arrays and kind == "schedule") or args.columns):
        return hinted[0]
    if kind is None:
        raise ValueError(f"{args.file}: it does not tell what it is: pass --kind {'|'.join(KINDS)}")
    return kind


def _span(values: Array, unit: str = "") -> str:
    low, high = f"{values.min() + 0:.5g}", f"{values.max() + 0:.5g}"
    return f"{low} {unit}".strip() if low == high else f"{low} to {high} {unit}".strip()


def _schedule(args: argparse.Namespace) -> _Shown:
    hints = options.parse_settings(args, Hints)
    if Path(args.file).suffix.lower() == ".seq" and (shown := _prepared_program(args)):
        return shown
    sequence, report = inspect_sequence(args.file, args.tr_file, hints)
    rows = {
        "flip angle": _span(np.degrees(sequence.flip_angle), "deg"),
        "TR": _span(sequence.tr * 1e3, "ms"),
        "TE": _span(sequence.te * 1e3, "ms"),
        "RF phase": _span(np.degrees(sequence.rf_phase), "deg"),
        "inversion delay": f"{sequence.inversion_delay * 1e3:.5g} ms",
        "interleaves": "in order" if sequence.interleaf is None else _span(sequence.interleaf),
    }
    summary = f"a schedule of {len(sequence)} pulses in {sequence.duration:.2f} s"
    return _Shown(summary, rows, report, partial(pictures.draw_schedule, sequence=sequence))


def _prepared_program(args: argparse.Namespace) -> _Shown | None:
    """A Pulseq file as the Bloch simulator takes it, or None if it is a schedule as it stands."""
    with doubting(report := ReadReport(), Path(args.file).name):
        program = options.program(args.file, args)
    found = schedule(program)
    if lacking := beyond_the_model(program, found):
        report.doubts.append(f"the paper's model lacks: {', '.join(lacking)}")
        report.facts.append("a program for `mrfcore export FILE.seq --out D.npz`, not `evaluate`")
    elif not (args.soft_delay_ms or args.field_strength_t):
        return None
    report.facts += besides_imaging(program)
    report.check_arguments({key: getattr(args, key) for key in _FLAGS["schedule"]})
    rows = {
        "flip angle": _span(np.degrees(found.flip_angle), "deg"),
        "TE": _span(found.te[found.n_readouts > 0] * 1e3, "ms"),
        "RF phase": _span(np.degrees(found.rf_phase).round(2), "deg"),
        "readouts": str(program.imaging.size),
        "preparations": str(len(found.preparations)),
    }
    summary = f"a Pulseq program of {found.time.size} excitations in {program.duration:.2f} s"
    return _Shown(summary, rows, report, partial(pictures.draw_program, found=found))


def _trajectory(args: argparse.Namespace) -> _Shown:
    trajectory, report = inspect_trajectory(
        args.file, args.k_unit, args.n_interleaves, args.matrix, args.k_variable
    )
    k = trajectory.k
    rows = {
        "radius": _span(np.abs(k), f"cycles/fov, of the {args.matrix // 2} that the matrix has"),
        "resolution": f"{FIELD_OF_VIEW * 500 / np.abs(k).max():.3g} mm",
        "steps on an interleaf": _span(np.abs(np.diff(k)), "cycles/fov"),
    }
    summary = f"a trajectory of {len(k)} interleaves with {k.shape[1]} samples each"
    return _Shown(summary, rows, report, partial(pictures.draw_trajectory, trajectory=trajectory))


def _anatomy(args: argparse.Namespace) -> _Shown:
    added = (text.partition(":")[0] for text in args.tissue or ())
    names = list(dict.fromkeys([*(tissue.name for tissue in PAPER_TISSUES), *added]))
    if args.file in slice_names():
        labels, report = brain_slice(args.file, args.matrix), ReadReport()
        report.check_arguments({key: getattr(args, key) for key in _FLAGS["anatomy"]})
    else:
        tissues = tuple(Tissue(name, 1.0, 0.1) for name in names)  # only the names matter here
        labels, report = inspect_anatomy(
            args.file, args.labels, tissues, args.slice_index, args.voxel_size_mm, args.matrix
        )
    counts = np.bincount(labels.ravel(), minlength=len(names) + 1)[1:]
    area = (FIELD_OF_VIEW * 100 / args.matrix) ** 2
    rows = {
        name: f"{count} voxels, {count * area:.1f} cm2" if count else "none"
        for name, count in zip(names, counts, strict=True)
    }
    summary = f"an anatomy on {args.matrix} x {args.matrix} voxels over {FIELD_OF_VIEW * 1e3:g} mm"
    return _Shown(summary, rows, report, partial(pictures.draw_anatomy, labels=labels, names=names))


def _plot(draw: Callable[[Any], None], args: argparse.Namespace) -> None:
    if args.plot:
        from matplotlib.figure import Figure

        figure = Figure(layout="constrained")
    else:
        import matplotlib.pyplot as plt

        figure = plt.figure(layout="constrained")
        if not figure.canvas.required_interactive_framework:
            plt.close(figure)
            raise ValueError("no window can be opened here: pass --plot IMAGE.png")
    draw(figure)
    figure.suptitle(Path(args.file).name, parse_math=False)
    if not args.plot:
        plt.show()
        return
    with atomic_path(args.plot, overwrite=args.overwrite) as temporary:
        figure.savefig(temporary, dpi=120)
    print(f"Saved {args.plot}")
