"""Score the authors' sequences into data/published_scores.csv, for readers without their files."""

import pandas as pd

from mrfcore import Cost, Scene, validation_scenes
from mrfcore._support.atomic import write_text
from mrfcore.workbook import scores, sources


def main() -> None:
    if sources.published_folder() is None:
        raise SystemExit("the authors' files are needed: run `make published` first")
    unseen = scores.published_scores(Cost(validation_scenes()))
    steadiest = unseen.groupby("sequence").cost.max().idxmin()
    hardest = validation_scenes()[unseen[unseen.sequence == steadiest].cost.argmax()]
    tables = [
        scores.published_scores(Cost([Scene(), *scores.phase_scenes()])),
        scores.published_scores(Cost(method="exact")),
        unseen,
        scores.published_scores(Cost(validation_scenes(), method="exact"), steadiest),
        scores.published_scores(Cost([Scene(), hardest]), steadiest, direct=True),
        *(scores.published_scores(Cost(), "klmno", step=step) for step in scores.STEPS[1:]),
    ]
    text = (
        f"# mrfcore scores, format {scores.SCORES_VERSION}\n"
        "# command: make published-scores\n"
        "# Our scores, at the default weights, of the sequences of Jordan et al. (PNAS 2021).\n"
    ) + pd.concat(tables).to_csv(index=False, float_format="%.5g")
    write_text(sources.root() / "data/published_scores.csv", text, overwrite=True)


if __name__ == "__main__":
    main()
