"""Make the designs in data/sequences and data/controls again, by their recorded commands."""

import shlex
from pathlib import Path

from mrfcore import read_record
from mrfcore.cli import main as mrfcore


def main() -> None:
    paths = [*Path("data/sequences").glob("*.csv"), *Path("data/controls").glob("*.csv")]
    commands = [read_record(path)["command"] for path in sorted(paths)]
    for command in sorted(commands, key=lambda text: "--start" in text):  # starts are made first
        print(command, flush=True)
        arguments = [word for word in shlex.split(command)[1:] if word != "--overwrite"]
        if status := mrfcore([*arguments, "--overwrite"]):
            raise SystemExit(status)


if __name__ == "__main__":
    main()
