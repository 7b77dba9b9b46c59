"""Under nbval, a notebook may run with smaller parameters. Its outputs must still be the same.

`make reproduce` runs every notebook with its own defaults.
"""

SMALLER = {
    "10_design_your_own.ipynb": {"evaluations": 100},  # a search's result is not compared
    "12_explorer.ipynb": {"prepare": False},
}


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.name in SMALLER and "parameters" in item.cell.metadata.get("tags", []):
            item.cell.source += "".join(
                f"\n{k} = {v!r}" for k, v in SMALLER[item.path.name].items()
            )
