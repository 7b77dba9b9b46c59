"""Store the errors of the default reconstruction in data/brain_scores.csv.

Rows that are there already, for the same sequence, are kept. Delete the file to redo them all.
"""

import argparse
from pathlib import Path

import pandas as pd

from mrfcore._support.atomic import write_text
from mrfcore.workbook import brain_scores as scores
from mrfcore.workbook import rivals, sources

NOTE = "# Simulated on the validation phantoms, by scripts/score_brain.py.\n"
N_PHANTOMS = 2
MORE = (  # other conditions, on the first phantom
    ("brain", scores.POOL),
    *((name, scores.NO_MAP) for name in ("no-b1-map", "brain", "scanner")),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    repositories = ", ".join(rival.repository for rival in rivals.RIVALS.values())
    parser.add_argument("--rivals", type=Path, help=f"a folder with clones of {repositories}")
    folder = parser.parse_args().rivals
    others = {"l": sources.published("l")}
    others |= rivals.read_rivals(folder) if folder else {}
    entries = {name: scores.Entry.shipped(name) for name in scores.DESIGNS}
    entries |= {name: scores.Entry(sequence) for name, sequence in others.items() if sequence}
    path = sources.root() / "data/brain_scores.csv"
    rows = [
        row
        for row in (scores.stored().to_dict("records") if path.exists() else [])
        if row["sequence"] not in entries
        or entries[row["sequence"]].fingerprint == row["fingerprint"]
    ]

    def add(name: str, order: str, condition: str, phantom: int) -> None:
        key = dict(zip(scores.KEYS, (name, order, condition, phantom), strict=True))
        if not any(key.items() <= row.items() for row in rows):
            row = scores.scored(entries[name].in_order(order), condition, phantom)
            print(*key.values(), f"{row['error_percent']:.2f}%", sep=", ", flush=True)
            rows.append(key | row | {"fingerprint": entries[name].fingerprint})
            text = pd.DataFrame(rows).to_csv(index=False, float_format="%.4g")
            write_text(path, scores.HEADER + NOTE + text, overwrite=True)

    for name in entries:
        for phantom in range(N_PHANTOMS):
            add(name, "own" if name in scores.DESIGNS else "step 17", scores.USUAL, phantom)
    for name, condition in MORE:
        add(name, "own", condition, 0)
    for name in entries:
        add(name, "own", scores.USUAL, 0)
        for phantom in range(N_PHANTOMS):
            add(name, scores.best_orders(pd.DataFrame(rows))[name], scores.USUAL, phantom)


if __name__ == "__main__":
    main()
