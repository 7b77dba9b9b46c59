"""Make the designs in data/sequences again, each by the command recorded in it."""

import shlex
from pathlib import Path

from mrfcore import read_record
from mrfcore.cli import main as mrfcore


def main() -> None:
    commands = [
        read_record(path)["command"] for path in sorted(Path("data/sequences").glob("*.csv"))
    ]
    for command in sorted(commands, key=lambda text: "--start" in text):  # starts are made first
        print(command, flush=True)
        arguments = [word for word in shlex.split(command)[1:] if word != "--overwrite"]
        if status := mrfcore([*arguments, "--overwrite"]):
            raise SystemExit(status)


if __name__ == "__main__":
    main()
