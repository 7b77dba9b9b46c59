"""Optimisers. They know a unit cube of typed variables and a function, and nothing of MRI."""

from functools import partial

from mrfcore.optimizers.anisa import anisa, anisa_log
from mrfcore.optimizers.cmaes import cmaes
from mrfcore.optimizers.descent import descend
from mrfcore.optimizers.local import lbfgsb, slsqp
from mrfcore.optimizers.objective import Optimizer
from mrfcore.optimizers.ssmc import ssmc
from mrfcore.optimizers.tournament import tournament

OPTIMIZERS: dict[str, Optimizer] = {
    "anisa": anisa,
    "anisa-log": anisa_log,
    "ssmc": ssmc,
    "lbfgsb": lbfgsb,
    "slsqp": slsqp,
    "cmaes": cmaes,
    "gradient": tournament,
}
# A checkpoint holds values and not points, so one of format 1 needs the optimisers that wrote it.
RELEASED: dict[str, Optimizer] = OPTIMIZERS | {
    "ssmc": partial(ssmc, shrinkage=1e-2),
    "gradient": descend,
}
