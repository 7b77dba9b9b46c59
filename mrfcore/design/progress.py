"""Driving an optimiser: its checkpoint, its progress bar, its milestones, and stopping it."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tqdm import tqdm

from mrfcore._support.values import Array
from mrfcore.design.checkpoint import Journal, Progress, Strayed
from mrfcore.design.task import Task
from mrfcore.optimizers.objective import HUGE, Objective, Optimizer, Stop

N_MILESTONES = 40
Watcher = Callable[[int, float], Any]


@dataclass
class Driver:
    """Spends `budget` evaluations of `task`. `passed` collects (count, best value, best point)."""

    task: Task
    budget: int
    journal: Journal | None
    show: bool
    stop: threading.Event
    watch: Watcher | None
    passed: list[tuple[int, float, Array]] = field(default_factory=list)

    def run(self, optimizer: Optimizer, seed: int, start: Array | None) -> Objective:
        with tqdm(total=self.budget, disable=not self.show, unit="eval") as bar:
            while True:
                origin = self.journal.origin if self.journal else Progress()
                objective = self._objective(origin, start, bar)
                done = len(origin.values)
                try:
                    objective.minimise(
                        optimizer, np.random.default_rng([seed, done] if done else seed)
                    )
                    break
                except Strayed:
                    self._restart(len(objective.values))
        self.passed.append((len(objective.values), objective.best_value, objective.best_x))
        return objective

    def _objective(self, origin: Progress, start: Array | None, bar: tqdm) -> Objective:
        marks = set(np.geomspace(1, self.budget, N_MILESTONES).round().tolist())
        marks |= set(np.linspace(0, self.budget, N_MILESTONES // 2 + 1).round().tolist())

        def ask(x: Array, compute: Callable[[Array], Array]) -> Array:
            count = len(objective.values)
            if count and (
                self.stop.is_set() or (self.watch and self.watch(count, objective.best_value))
            ):
                raise Stop
            if count and count in marks:
                self.passed.append((count, objective.best_value, objective.best_x))
            bar.set_postfix_str(f"best {objective.best_value:.1f}", refresh=False)
            bar.update(count + 1 - bar.n)
            return self.journal.recall(x, compute) if self.journal else compute(x)

        def with_gradient(x: Array) -> tuple[float, Array]:
            values = ask(x, self.task.with_gradient)
            return values[0], values[1:].copy()

        objective = Objective(
            lambda x: ask(x, self.task.value)[0], self.task.kinds, self.budget, with_gradient, start
        )
        if origin.best_x is not None:
            objective.values = [value if value < HUGE else HUGE for value in origin.values]
            objective.best_value = min(origin.best_value, HUGE)
            objective.start = objective.best_x = origin.best_x
        return objective

    def _restart(self, n_replayed: int) -> None:
        assert self.journal is not None
        self.journal.restart(n_replayed)
        origin = self.journal.origin
        self.passed = [mark for mark in self.passed if mark[0] < len(origin.values)]
        onwards = "starts again, since that format kept no points"
        if origin.best_x is not None:
            onwards = (
                f"goes on from its best point ({origin.best_value:.1f}, after "
                f"{len(origin.values)} evaluations), and will not end as an unbroken run would"
            )
        warnings.warn(
            f"the checkpoint {self.journal.path} was made on another processor, or with other "
            f"versions of mrfcore or its libraries, and does not replay: the search {onwards}",
            stacklevel=2,
        )


@contextmanager
def interruption() -> Iterator[threading.Event]:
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
