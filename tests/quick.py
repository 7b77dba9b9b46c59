"""`--quick` leaves out the tests that slow.txt names, and `--list-slow` writes that file.

A new test is quick until it has been measured. Names have no folder, so a file may move.
"""

from pathlib import Path

SLOW = Path(__file__).with_name("slow.txt")
HEADER = "# What `make test-quick` leaves out, as measured by `make slow-tests`.\n"
MAX_CALL, MAX_SETUP = 1.0, 3.0  # seconds


def names(nodeid):
    """The names of a test's file and of its function."""
    path, _, case = nodeid.partition("::")
    return Path(path).name, case.partition("[")[0]


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help=f"leave out the tests in {SLOW.name}")
    parser.addoption("--list-slow", action="store_true", help=f"write {SLOW.name} from this run")


def pytest_collection_modifyitems(config, items):
    if config.option.quick:
        slow = set(SLOW.read_text("utf-8").splitlines())
        left_out = {item for item in items if slow.intersection(names(item.nodeid))}
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


def pytest_terminal_summary(terminalreporter, config):
    if config.option.list_slow:
        reports = [
            r for kind in terminalreporter.stats.values() for r in kind if hasattr(r, "when")
        ]
        SLOW.write_text(HEADER + "".join(f"{name}\n" for name in slow_names(reports)), "utf-8")


def slow_names(reports):
    """Each function with a slow case. A slow fixture would only pass to the next test of its file,
    so that whole file counts.
    """
    files = {names(r.nodeid)[0] for r in reports if r.when == "setup" and r.duration > MAX_SETUP}
    calls = [names(r.nodeid) for r in reports if r.when == "call" and r.duration > MAX_CALL]
    return sorted(files | {function for file, function in calls if file not in files})
