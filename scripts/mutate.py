"""Break a copy of the package in one way at a time, and check that its tests notice.

The faults are in mutants.toml. The exit status is 1 if one survives or no longer applies.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TABLE = ROOT / "scripts/mutants.toml"
COPIED = ("mrfcore", "tests", "benchmarks", "data")
TIMEOUT = 1800  # seconds for one run of pytest


@dataclass(frozen=True)
class Fault:
    """`new` in place of `old` in a `file` of the package. One of `tests` must then fail."""

    name: str
    file: str
    old: str
    new: str
    tests: tuple[str, ...]

    def source(self, root: Path) -> str:
        """The broken text of the file, or ValueError if the fault no longer applies."""
        try:
            text = (root / "mrfcore" / self.file).read_text("utf-8")
            broken = text.replace(self.old, self.new)
            compile(broken, self.file, "exec")
        except (OSError, SyntaxError) as error:
            raise ValueError(f"{self.name} no longer applies: {error}") from None
        if (count := text.count(self.old)) != 1:
            raise ValueError(
                f"{self.name} no longer applies: {self.file} has {self.old!r} {count} times, "
                f"not once. Update {TABLE.name}"
            )
        return broken


def read_faults(table: Path = TABLE) -> list[Fault]:
    return [
        Fault(f"{name}/{fault}", group["file"], old, new, tuple(group["tests"]))
        for name, group in tomllib.loads(table.read_text("utf-8")).items()
        for fault, (old, new) in group["faults"].items()
    ]


def first_failure(folder: Path, tests: tuple[str, ...]) -> str | None:
    """Run `tests` on the package in `folder`. Returns the one that fails first, if any does.

    Raises ValueError if they cannot run, since an import that fails says nothing of the tests.
    """
    command = [sys.executable, "-m", "pytest", "-xq", "-rfE", "--tb=line"]
    command += [f"tests/{test}" for test in tests]
    with tempfile.TemporaryDirectory() as cache:  # stored responses would hide a fault, or keep it
        env = os.environ | {"PYTHONPATH": str(folder), "MRFCORE_CACHE": cache, "COLUMNS": "160"}
        env.pop("NUMBA_CACHE_DIR", None)  # so that compiled kernels are copied with their source
        try:
            done = subprocess.run(
                command, cwd=folder, env=env, capture_output=True, text=True, timeout=TIMEOUT
            )
        except subprocess.TimeoutExpired:
            raise ValueError(f"the tests took more than {TIMEOUT} s") from None
    if done.returncode == 0:
        return None
    failure = re.search(r"^(?:FAILED|ERROR) tests/(\S+::.*)", done.stdout, re.M)
    if done.returncode != 1 or not failure:
        raise ValueError(f"the tests could not run:\n{done.stdout}{done.stderr}")
    return failure[1]


def try_fault(fault: Fault, sound: Path) -> str | None:
    """The test that catches `fault` in a copy of the folder `sound`, or None if it survives."""
    with tempfile.TemporaryDirectory() as name:
        broken = shutil.copytree(sound, Path(name) / "broken")
        (broken / "mrfcore" / fault.file).write_text(fault.source(sound), "utf-8")
        return first_failure(broken, fault.tests)


def survivors(faults: list[Fault], root: Path = ROOT) -> list[str]:
    """The names of the faults that no test catches. `root` itself is never changed."""
    for fault in faults:
        fault.source(root)
    with tempfile.TemporaryDirectory() as name:
        sound, left = Path(name), []
        shutil.copy(root / "pyproject.toml", sound)
        for folder in COPIED:
            shutil.copytree(root / folder, sound / folder)
        print("Running the tests unbroken, which also compiles the kernels", flush=True)
        tests = tuple(dict.fromkeys(test for fault in faults for test in fault.tests))
        if failure := first_failure(sound, tests):
            raise ValueError(f"a test fails without any fault: {failure}")
        for fault in faults:
            failure = try_fault(fault, sound)
            print(f"{fault.name}: {f'caught by {failure}' if failure else 'SURVIVED'}", flush=True)
            if not failure:
                left.append(fault.name)
    return left


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of names, such as anisa (default: all)")
    parser.add_argument("--list", action="store_true", help="print the faults, and run nothing")
    args, faults = parser.parse_args(), read_faults()
    for name in args.names:
        if not any(name in fault.name for fault in faults):
            parser.error(f"no fault has {name!r} in its name: see --list")
    faults = [fault for fault in faults if any(name in fault.name for name in args.names or [""])]
    if args.list:
        for fault in faults:
            print(f"{fault.name}: {fault.old!r} -> {fault.new!r} in {fault.file}")
        return
    try:
        left = survivors(faults)
    except ValueError as error:
        sys.exit(str(error))
    print(f"{len(faults) - len(left)} of {len(faults)} faults caught")
    if left:
        sys.exit(f"Survived: {' '.join(left)}")


if __name__ == "__main__":
    main()
