"""One design: an optimiser searching a space for the sequence of lowest cost."""

from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike, check_writable
from mrfcore._support.limits import check_limit
from mrfcore._support.threads import one_thread
from mrfcore._support.values import Array, check_choice, check_count, digest, frozen
from mrfcore.cost.paper import Cost
from mrfcore.cost.protocol import CostFunction
from mrfcore.design.checkpoint import Journal, differences, released_settings
from mrfcore.design.progress import Driver, Watcher, interruption
from mrfcore.design.result import Design
from mrfcore.design.space import Space
from mrfcore.design.task import Task, make_task
from mrfcore.files.schedule.native import read_record, write_sequence
from mrfcore.optimizers import OPTIMIZERS
from mrfcore.optimizers.objective import Objective
from mrfcore.physics.sequence import Sequence

MAX_EVALUATIONS = 10_000_000
MAX_GRADIENT_ENTRIES = 100_000_000  # evaluations x pulses: a checkpoint keeps every gradient
MAX_DENSE_VARIABLES = 4000  # for the optimisers that keep a matrix of every pair of them


@dataclass(frozen=True, eq=False)
class Search:
    """Everything that decides a design. One `seed` gives one result, on any number of cores.

    - `cost`: the paper's `Cost`, or the scanner's.
    - `space`: the limits. By default the paper's splines, or for `gradient` every pulse.
    - `optimizer`: see docs/design.md. For the scanner, `gradient` also orders the interleaves.
    - `evaluations`: the whole budget, calibration included. docs/design.md has the defaults.
    - `start`: for `gradient` and `cmaes` to refine: a point of the space, or in the direct space a
      sequence. Otherwise starts are random.
    """

    cost: CostFunction = field(default_factory=Cost)
    space: Space | None = None
    optimizer: str = "anisa"
    evaluations: int | None = None
    seed: int = 0
    start: Sequence | Array | None = None

    def __post_init__(self) -> None:
        check_choice("optimizer", self.optimizer, OPTIMIZERS)
        check_count("the number of evaluations", self._budget)
        check_limit("evaluations", self._budget, MAX_EVALUATIONS)
        check_count("the seed", self.seed, 0)
        space, gradient = self._space, self.optimizer == "gradient"
        if gradient:
            if space.n_knots is not None:
                raise ValueError("the gradient optimizer moves every pulse, so it takes no knots")
            entries = self._budget * space.n_pulses
            check_limit("gradient entries (evaluations x pulses)", entries, MAX_GRADIENT_ENTRIES)
        elif self.optimizer in ("cmaes", "slsqp"):
            check_limit(f"variables for {self.optimizer}", space.kinds.size, MAX_DENSE_VARIABLES)
        task = self._task()
        if space.max_inversion_delay and not task.designs_delay:
            raise ValueError(
                "only the gradient optimizer on the scanner model designs the inversion delay"
            )
        if self.start is not None:
            check_choice("optimizer for refining a start", self.optimizer, ("gradient", "cmaes"))
            task.sequence(self._start)

    @property
    def _start(self) -> Any:
        if isinstance(self.start, Sequence):
            return self._task().locate(self.start)
        return None if self.start is None else np.clip(self.start, 0.0, 1.0)

    @property
    def _budget(self) -> int:
        if self.evaluations is not None:
            return self.evaluations
        return self._task().budgets[self.optimizer == "gradient"]

    @property
    def _space(self) -> Space:
        return self.space or (Space(n_knots=None) if self.optimizer == "gradient" else Space())

    def _task(self) -> Task:
        return make_task(self.cost, self._space, self.optimizer)

    def settings(self) -> dict[str, Any]:
        """A JSON-ready description."""
        return {
            "seed": int(self.seed),
            "optimizer": self.optimizer,
            "evaluations": int(self._budget),
            "space": self._space.settings(),
            "cost": self.cost.settings(),
            "start_digest": None if self._start is None else digest(self._start),
        }

    def run(
        self,
        out: PathLike | None = None,
        *,
        overwrite: bool = False,
        progress: bool = False,
        command: str | None = None,
        watch: Watcher | None = None,
    ) -> Design:
        """Search, and score the result. Ctrl-C returns the best so far.

        With `out` the design is saved there, with any `command` noted in it, and `overwrite`
        replaces a file. Until it is complete, `<out>.checkpoint` is kept up to date, and the same
        search resumes from it. `progress` shows a bar. `watch` is called with the count of
        evaluations and the best cost so far, and stops the search by returning True.
        """
        if out is None:
            return self._search(None, progress, watch)
        if Path(out).suffix.lower() in (".npy", ".npz", ".mat", ".zip", ".seq"):
            raise ValueError(
                f"a design is saved as CSV: export it to {Path(out).suffix} afterwards"
            )
        if self.evaluations is None and (budget := released_settings(out).get("evaluations")):
            return replace(self, evaluations=budget).run(
                out, overwrite=overwrite, progress=progress, command=command, watch=watch
            )
        checkpoint = Path(f"{out}.checkpoint")
        overwrite = overwrite or (checkpoint.exists() and self._left_unfinished(out))
        check_writable(out, overwrite=overwrite)
        design = self._search(checkpoint, progress, watch)
        stamp = {"command": command} if command else {}
        write_sequence(design.sequence, out, record=stamp | design.record(), overwrite=overwrite)
        if design.complete:
            checkpoint.unlink(missing_ok=True)
        return design

    def _left_unfinished(self, path: PathLike) -> bool:
        """Whether `path` is what an interrupted run of this search saved."""
        with suppress(ValueError):
            return not differences(read_record(path), self.settings() | {"complete": False})
        return False

    def _search(self, checkpoint: Path | None, progress: bool, watch: Watcher | None) -> Design:
        task, journal = self._task(), None
        with ExitStack() as stack:
            if checkpoint is not None:
                journal = stack.enter_context(closing(Journal(checkpoint, self.settings())))
            stack.enter_context(one_thread())
            stop = stack.enter_context(interruption())
            driver = Driver(task, self._budget, journal, progress, stop, watch)
            optimizer = task.optimizer(self.optimizer, bool(journal and journal.released))
            return self._finish(driver, driver.run(optimizer, self.seed, self._start))

    def _finish(self, driver: Driver, objective: Objective) -> Design:
        task, milestones = driver.task, []
        fast, errors, last = task.scorer("fast"), {}, None
        for count, value, x in driver.passed:
            if x is not last:
                errors, last = fast.evaluate(task.sequence(x)).summary(), x
            rounded = {k: [float(f"{e:.4g}") for e in v.ravel()] for k, v in errors.items()}
            milestones.append({"evaluations": count, "best": round(value, 2), **rounded})
        sequence = task.sequence(objective.best_x)
        evaluations = task.scorer("exact").evaluations(sequence)
        return Design(
            sequence,
            objective.best_x,
            self.cost.combined(evaluations),
            max(evaluations, key=lambda evaluation: evaluation.cost),
            frozen(objective.values),
            milestones,
            self.settings(),
            complete=objective.remaining == 0,
        )
