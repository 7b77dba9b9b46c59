"""The command line. Bad input ends in one line on standard error, and exit status 2."""

import argparse
import os
import sys
import warnings
from importlib import import_module
from importlib.metadata import version
from typing import Any, NoReturn

from mrfcore._support.atomic import NO_ROOM
from mrfcore._support.interrupts import interruptible

# Only the command that runs is imported, so those for the paper load nothing of scanner/.
COMMANDS = {
    "show": "say how a schedule, trajectory, anatomy or raw file is understood",
    "evaluate": "score sequences",
    "design": "design a sequence",
    "export": "write a sequence for a scanner or another program, or write its dictionary",
    "scan": "simulate the scan of a numerical phantom",
    "maps": "make T1 and T2 maps from raw data",
    "vials": "compare the maps of a vial phantom with its reference values",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _say(*parts: str) -> None:
    print("mrfcore:", *" ".join(parts).split(), file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning:", str(message))


def main(argv: list[str] | None = None) -> int:
    try:
        with interruptible():
            return _run(sys.argv[1:] if argv is None else argv)
    except BrokenPipeError:
        sys.stderr.close()
        return 1
    except (ValueError, OSError, MemoryError) as error:
        _say("error:", _describe(error))
        return 2
    except KeyboardInterrupt as interrupt:
        _say(f"interrupted: {interrupt}" if interrupt.args else "interrupted")
        return 130


def _run(argv: list[str]) -> int:
    parser = _Parser(prog="mrfcore", description="Design MR fingerprinting scans, and map them.")
    parser.add_argument("--version", action="version", version=version("mrfcore"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, text in COMMANDS.items():
        command = commands.add_parser(name, help=text, allow_abbrev=False)
        if name in argv[:2]:
            module = import_module(f"mrfcore.cli.{name}")
            module.add_arguments(command)
            command.description = module.__doc__
            command.set_defaults(run=module.run, argv=argv)
    args = parser.parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        return args.run(args)


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return (
            f"out of memory{detail}. Close other programs, use a computer with more memory, or "
            "make the problem smaller, for example with a lower --matrix"
        )
    if isinstance(error, OSError) and error.strerror:
        cause = error.strerror
        if error.errno in NO_ROOM and cause == os.strerror(error.errno):
            cause = NO_ROOM[error.errno]
        return f"{error.filename}: {cause}" if error.filename else cause
    return str(error)
