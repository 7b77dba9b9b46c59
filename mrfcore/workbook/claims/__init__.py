"""The paper's claims, each with our figure and the verdict of a stated test."""

import pandas as pd

from mrfcore.cost.paper import Cost
from mrfcore.workbook import analysis
from mrfcore.workbook.claims import designs, model, optimisers, phase, precision
from mrfcore.workbook.verdicts import REPRODUCED


def verdicts() -> pd.DataFrame:
    """One row for each claim. `verdicts.MEANINGS` explains the column "verdict"."""
    found = analysis.all_26(Cost())
    rows = [
        *model.claims(found),
        *optimisers.claims(),
        *precision.claims(found),
        *phase.claims(found),
        *designs.claims(found),
    ]
    return pd.DataFrame(rows).rename(columns={"origin": "ours is"}).set_index("claim")


def claims() -> pd.DataFrame:
    """`verdicts`, with the plain "holds" for what was reproduced independently."""
    return verdicts().replace({"verdict": {REPRODUCED: "holds"}})
