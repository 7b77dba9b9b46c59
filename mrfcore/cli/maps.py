"""Make maps of T1, T2 and m0 from raw data and the Pulseq file that was played."""

import argparse
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mrfcore._support.progress import recorded_warnings
from mrfcore.cli import inputs, options, tissue_options
from mrfcore.scanner.gradients.reading import girf_files
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.images.record import describe_inputs, safe_warnings
from mrfcore.scanner.images.writing import check_folder, check_not_replaced, write_maps
from mrfcore.scanner.recon.imaging import METHODS, OTHER_SPELLINGS
from mrfcore.scanner.recon.pipeline import reconstruct

_ROLES = {
    "raw": "raw data",
    "seq": "sequence",
    "noise": "noise scan",
    "b1": "B1 map",
    "b0": "B0 map",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("raw", metavar="RAW", help="Siemens twix, ISMRMRD, or an array in .npy, .mat or .cfl")
    add("--seq", required=True, metavar="FILE.seq", help="the Pulseq file that was played")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the maps")
    add("--overwrite", action="store_true", help="replace maps that are in DIR")
    inputs.add_arguments(parser)
    add = parser.add_argument_group("gradients (default: the calibration's, if any)").add_argument
    add("--girf", metavar="FILE", help="their impulse response: .npz, .mat or GIRFReco.jl's files")
    text = "along the physical axes: x is left-right, and y anterior-posterior"
    add("--gradient-delay-us", type=_delays, metavar="X,Y[,Z]", help=text)
    add = parser.add_argument_group("the scanner's conventions").add_argument
    text = "the signal is exp(SIGN 2 pi i k.r). The wrong one turns the maps by 180 degrees"
    add("--sign", type=int, choices=(-1, 1), default=-1, help=f"{text} (default: -1)")
    text = "with the map f of --b0, the signal turns as exp(SIGN 2 pi i f t) (default: -1)"
    add("--b0-sign", type=int, choices=(-1, 1), default=-1, help=text)
    add("--mirror", action="store_true", help="swap left and right")
    text = "centre the field of view on the header's position, if the scanner has not"
    add("--apply-fov-shift", action="store_true", help=text)
    options.add_program(parser)
    tissue_options.add_arguments(parser)
    add = parser.add_argument_group("reconstruction").add_argument
    text = "a subspace reconstruction that is regularised (default) or plain, or gridding"
    choices, shown = [*METHODS, *OTHER_SPELLINGS], "|".join(METHODS)
    add("--method", choices=choices, default=METHODS[0], metavar=shown, help=text)
    add("--rank", type=int, metavar="N", help="coefficient images (default: by the dictionary)")
    add("--matrix", type=int, metavar="N", help="default: what the trajectory resolves")
    add("--fov-mm", type=float, metavar="X", help="default: the .seq file's, or else the data's")
    add("--bootstrap", type=int, default=0, metavar="N", help="precision maps, from N repeats")
    add("--seed", type=int, metavar="N", help="of the bootstrap (default: 0)")
    text = "make maps even if the model does not explain the data, with a warning"
    add("--no-checks", action="store_true", help=text)


def _delays(text: str) -> list[float]:
    with suppress(ValueError):
        return [float(word) / 1e6 for word in text.split(",")]
    raise argparse.ArgumentTypeError(f"give microseconds as 3.5,4 or 3.5,4,6, not {text!r}")


def run(args: argparse.Namespace) -> int:
    check_folder(args.out, overwrite=args.overwrite)
    files = {_ROLES.get(key, key): paths for key, paths in inputs.files(args).items()}
    if args.girf:
        files["gradient response"] = girf_files(args.girf)
    check_not_replaced(args.out, [path for paths in files.values() for path in paths])
    with recorded_warnings() as caught:
        maps = _maps(args)
    record = {"Inputs": describe_inputs(files)} | maps.record
    maps = replace(maps, record=record, warnings=safe_warnings(caught, files))
    write_maps(maps, args.out, overwrite=args.overwrite)
    print(f"Saved the maps in {args.out}: {len(maps.t1)} x {len(maps.t1)}, with T1 and T2 in ms")
    return 0


def _maps(args: argparse.Namespace) -> Maps:
    b1, b0, model = inputs.b1(args), inputs.b0(args), tissue_options.tissue_model(args)
    if args.seed is not None and not args.bootstrap:
        warnings.warn("ignored --seed: it is for --bootstrap", stacklevel=1)
    if args.b0_sign == 1 and b0 is None:
        warnings.warn("ignored --b0-sign: it is for --b0", stacklevel=1)
    if args.no_checks:
        warnings.warn("with --no-checks, nothing says that these maps are right", stacklevel=1)
    program = options.program(args.seq, args, warn_of_waits=False)
    return reconstruct(
        inputs.raw(args, program),
        program,
        b1,
        method=args.method,
        rank=args.rank,
        sign=args.sign,
        matrix=args.matrix,
        field_of_view=None if args.fov_mm is None else args.fov_mm / 1e3,
        bootstrap=args.bootstrap,
        seed=args.seed or 0,
        progress=True,
        b0=b0,
        b0_sign=args.b0_sign,
        girf=args.girf,
        gradient_delay=args.gradient_delay_us,
        apply_fov_shift=args.apply_fov_shift,
        mirror=args.mirror,
        field_strength=args.field_strength_t,
        tissue_model=model,
        checks=not args.no_checks,
    )
