"""The kinds of verdict that a claim can get, and the page that lists them."""

from typing import NamedTuple

import pandas as pd

from mrfcore.workbook.evidence import Estimate
from mrfcore.workbook.sources import published_folder

REPRODUCED, FITTED = "reproduced independently", "agrees after fitting"
ARITHMETIC, IN_PART = "arithmetic only", "holds in part"
FAILS, UNTESTABLE = "does not hold", "cannot be tested here"
STORED, QUOTED = "stored runs", "from quoted tables"
MEANINGS = {
    REPRODUCED: "Our own code gives the result, and nothing was fitted to it.",
    FITTED: "We agree, but tuned part of our model to these very numbers.",
    ARITHMETIC: "It follows from the paper's own tables or sequences, which we take on trust.",
    IN_PART: "One part of the test passes, and another does not.",
    FAILS: "A fair test goes against it.",
    UNTESTABLE: "It needs a scanner, more trials, or a definition that the paper does not give.",
}


class Claim(NamedTuple):
    """A claim, where the paper makes it, our figure and its origin, and the test's outcome."""

    claim: str
    paper: str
    ours: str
    origin: str
    test: str
    verdict: str
    notebook: str


def judged(passed: bool, verdict: str = REPRODUCED) -> str:
    return verdict if passed else FAILS


def judged_parts(*passed: bool, verdict: str = REPRODUCED) -> str:
    """For a test of several parts."""
    return verdict if all(passed) else judged(any(passed), IN_PART)


def needs_a_scan(claim: str, paper: str, notebook: str) -> Claim:
    return Claim(
        claim,
        paper,
        "Nothing was scanned",
        "no figure",
        "None: it needs a scan",
        UNTESTABLE,
        notebook,
    )


def scored() -> str:
    """The origin of a figure that rests on our scores of the authors' sequences."""
    return "computed" if published_folder() else "computed; a to o stored"


def judged_below(estimate: Estimate, limit: float) -> str:
    """For a claim that a figure is under `limit`. Trials that cannot tell refute nothing."""
    if estimate.below(limit):
        return REPRODUCED
    return FAILS if estimate.above(limit) else UNTESTABLE


def judged_share(percent: Estimate, authors_percent: float, least: float) -> str:
    """For a claim that most designs pass a test. If the authors' own fail it, it is no test."""
    if authors_percent < least:
        return UNTESTABLE
    return judged_below(Estimate(-percent.value, percent.error), -least)


def page(table: pd.DataFrame, links: dict[str, str]) -> str:
    """The claims as Markdown, under their verdicts. `links` has each notebook's file by number."""
    lines = []
    for verdict, meaning in MEANINGS.items():
        rows = table[table.verdict == verdict]
        if len(rows):
            lines += ["", f"**{verdict.capitalize()}.** {meaning}", ""]
            lines += [
                "| The paper's claim | What we find | The test | Chapter |",
                "|---|---|---|---|",
            ]
        for claim, row in rows.iterrows():
            cells = f"{claim} ({row.paper})", f"{row.ours} *({row['ours is']})*", row.test
            lines.append(f"| {' | '.join(cells)} | [{row.notebook}]({links[row.notebook]}) |")
    return "\n".join(lines)
