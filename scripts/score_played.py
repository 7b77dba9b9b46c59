"""Store the scores of every sequence on the simulated scan in data/played_scores.csv.

Rows that are there already, for the same sequence, are kept. Delete the file to redo them all.
"""

import pandas as pd

from mrfcore._support.atomic import write_text
from mrfcore.workbook import scanner_scores, sources

NOTE = "# Simulated on the validation phantoms, by `make played-scores`.\n"


def main() -> None:
    path, sequences = sources.root() / "data/played_scores.csv", scanner_scores.sequences()
    rows = scanner_scores.stored().to_dict("records") if path.exists() else []
    stamps = {name: scanner_scores.fingerprint(sequence) for name, sequence in sequences.items()}
    absent = set(sources.LETTERS) - set(sequences)
    rows = [
        r for r in rows if r["sequence"] in absent or stamps.get(r["sequence"]) == r["fingerprint"]
    ]
    done = {(row["sequence"], row["spiral"], row["order"]) for row in rows}
    jobs = [(name, *variant) for name in sequences for variant in scanner_scores.variants(name)]
    for name, spiral, order in sorted(
        jobs, key=lambda job: (job[0] not in scanner_scores.MAIN, job[1] != "300 mm")
    ):
        if (name, spiral, order) not in done:
            print(f"{name}: the {spiral} spiral, with its interleaves in {order} order", flush=True)
            rows += scanner_scores.scored(name, sequences[name], spiral, order)
            text = pd.DataFrame(rows).to_csv(index=False, float_format="%.4g")
            write_text(path, scanner_scores.HEADER + NOTE + text, overwrite=True)


if __name__ == "__main__":
    main()
