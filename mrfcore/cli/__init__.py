"""The command line. Bad input ends in one line on standard error, and exit status 2."""

import argparse
import sys
import warnings
from importlib.metadata import version
from typing import Any, NoReturn

from mrfcore.cli import design, evaluate, export, maps, scan, show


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
    for module in (show, evaluate, design, export, scan, maps):
        name, text = module.__name__.rpartition(".")[2], module.__doc__
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        module.add_arguments(command)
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
