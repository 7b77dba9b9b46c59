"""The command line. Bad input ends in one line on standard error, and exit status 2."""

import argparse
import sys
import warnings
from importlib import import_module
from importlib.metadata import version
from typing import Any, NoReturn

# Only the command that runs is imported, so those for the paper load nothing of the extension.
COMMANDS = {
    "show": "say how a schedule, trajectory, anatomy or raw file is understood",
    "evaluate": "score sequences",
    "design": "design a sequence",
    "export": "write a sequence for a scanner or another program, or write its dictionary",
    "scan": "simulate the scan of a numerical phantom",
    "maps": "make T1 and T2 maps from raw data",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print("mrfcore: warning:", " ".join(str(message).split()), file=sys.stderr)


def main(argv: list[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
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
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            return args.run(args)
    except BrokenPipeError:
        sys.stderr.close()
        return 1
    except (ValueError, OSError, MemoryError) as error:
        print("mrfcore: error:", " ".join(str(error).split()), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("mrfcore: interrupted", file=sys.stderr)
        return 130
