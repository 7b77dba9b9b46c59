"""One design: an optimiser searching a space for the sequence of lowest cost."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from mrfcore.cost.gradient import SmoothCost
from mrfcore.cost.paper import Cost
from mrfcore.design.result import Design
from mrfcore.design.space import Space
from mrfcore.fast.threads import one_thread
from mrfcore.files.atomic import PathLike, check_writable
from mrfcore.files.checkpoint import Journal, differences
from mrfcore.files.native import read_record, write_sequence
from mrfcore.optimizers import OPTIMIZERS
from mrfcore.optimizers.objective import Objective, Stop
from mrfcore.physics.sequence import Sequence
from mrfcore.values import Array, check_choice, check_count, digest, frozen

N_MILESTONES = 40


@dataclass(frozen=True, eq=False)
class Search:
    """Everything that decides a design. One seed gives one result, on any number of cores.

    `evaluations` is the whole budget, calibration included. The defaults are 20,000 on the paper's
    splines, or for the `gradient` optimiser 2000 on every pulse. That one and `cmaes` can refine a
    `start`: a point of the space, or in the direct space a sequence. Otherwise starts are random.
    """

    cost: Cost = field(default_factory=Cost)
    space: Space | None = None
    optimizer: str = "anisa"
    evaluations: int | None = None
    seed: int = 0
    start: Sequence | Array | None = None

    def __post_init__(self) -> None:
        check_choice("optimizer", self.optimizer, OPTIMIZERS)
        check_count("the number of evaluations", self._budget)
        check_count("the seed", self.seed, 0)
        if self.optimizer == "gradient" and self._space.n_knots is not None:
            raise ValueError("the gradient optimizer moves every pulse, so it takes no knots")
        if self._start is not None:
            check_choice("optimizer for refining a start", self.optimizer, ("gradient", "cmaes"))
            self._space.sequence(self._start)

    @property
    def _start(self) -> Array | None:
        if isinstance(self.start, Sequence):
            return self._space.locate(self.start)
        return None if self.start is None else np.clip(self.start, 0.0, 1.0)

    @property
    def _budget(self) -> int:
        default = 2000 if self.optimizer == "gradient" else 20_000
        return default if self.evaluations is None else self.evaluations

    @property
    def _space(self) -> Space:
        return self.space or (Space(n_knots=None) if self.optimizer == "gradient" else Space())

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
    ) -> Design:
        """Search, and score the result exactly. Ctrl-C returns the best so far.

        With `out` the design is saved there, with any `command` noted in it. Until it is complete,
        `<out>.checkpoint` is kept up to date, and the same search resumes from it.
        """
        if out is None:
            return self._search(None, progress)
        if Path(out).suffix.lower() in (".npy", ".npz", ".mat", ".zip", ".seq"):
            raise ValueError(
                f"a design is saved as CSV: export it to {Path(out).suffix} afterwards"
            )
        checkpoint = Path(f"{out}.checkpoint")
        overwrite = overwrite or (checkpoint.exists() and self._left_unfinished(out))
        check_writable(out, overwrite=overwrite)
        design = self._search(checkpoint, progress)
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

    def _search(self, checkpoint: Path | None, progress: bool) -> Design:
        with ExitStack() as stack:
            journal = None
            if checkpoint is not None:
                journal = stack.enter_context(closing(Journal(checkpoint, self.settings())))
            bar = stack.enter_context(tqdm(total=self._budget, disable=not progress, unit="eval"))
            interrupted = stack.enter_context(_interruption())
            stack.enter_context(one_thread())
            marks = set(np.geomspace(1, self._budget, N_MILESTONES).round().tolist())
            marks |= set(np.linspace(0, self._budget, N_MILESTONES // 2 + 1).round().tolist())
            passed: list[tuple[int, float, Array]] = []

            def ask(x: Array, compute: Callable[[Array], Array]) -> Array:
                count = len(objective.values)
                if count and interrupted.is_set():
                    raise Stop
                if count and count in marks:
                    passed.append((count, objective.best_value, objective.best_x))
                bar.set_postfix_str(f"best {objective.best_value:.1f}", refresh=False)
                bar.update()
                return journal.recall(x, compute) if journal else compute(x)

            value, with_gradient = _functions(self.cost, self._space)

            def split(x: Array) -> tuple[float, Array]:
                values = ask(x, with_gradient)
                return values[0], values[1:].copy()

            objective = Objective(
                lambda x: ask(x, value)[0], self._space.kinds, self._budget, split, self._start
            )
            objective.minimise(OPTIMIZERS[self.optimizer], np.random.default_rng(self.seed))
            passed.append((len(objective.values), objective.best_value, objective.best_x))
            bar.close()
            return self._finish(objective, passed)

    def _finish(self, objective: Objective, passed: list[tuple[int, float, Array]]) -> Design:
        fast, milestones = self.cost, []
        if fast.method != "fast":
            fast = fast.replace(method="fast")
        for count, value, x in passed:
            evaluation = fast.evaluate(self._space.sequence(x))
            errors = {"systematic_ms": evaluation.systematic, "random_ms": evaluation.random}
            rounded = {k: [float(f"{e:.4g}") for e in 1e3 * v.ravel()] for k, v in errors.items()}
            milestones.append({"evaluations": count, "best": round(value, 2), **rounded})
        sequence = self._space.sequence(objective.best_x)
        evaluations = self.cost.replace(method="exact").evaluations(sequence)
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


def _functions(
    cost: Cost, space: Space
) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """From a point to [cost], and to [smooth cost, *gradient]."""
    recent: dict[bytes, float] = {}
    smooth = lru_cache(lambda: SmoothCost(cost))

    def value(x: Array) -> Array:
        # Moving a knot where its curve is clipped changes nothing, and need not be simulated.
        sequence = space.sequence(x)
        key = sequence.flip_angle.tobytes() + sequence.tr.tobytes()
        recent[key] = recent.pop(key) if key in recent else cost(sequence)
        if len(recent) > 64:
            del recent[next(iter(recent))]
        return np.array([recent[key]])

    def with_gradient(x: Array) -> Array:
        number, gradient = smooth()(space.sequence(x))
        return np.r_[number, space.pull_back(x, gradient)]

    return value, with_gradient


@contextmanager
def _interruption() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a flag, so that it cannot land in the middle of a write."""
    flag = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield flag
        return

    def handle(*_: Any) -> None:
        if flag.is_set():
            raise KeyboardInterrupt
        flag.set()

    previous = signal.signal(signal.SIGINT, handle)
    try:
        yield flag
    finally:
        signal.signal(signal.SIGINT, previous)
