"""The contenders. Each spends the budget of steps on one table, a trial after another."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from benchmarks.curves.tables import WHOLE_TRIALS, CurveTable
from benchmarks.store import Record
from benchmarks.task import key

START = 5
BATCH_SIZE = 5
PRUNERS = ("optuna-median", "optuna-hyperband", "optuna-halving")
CONTENDERS = ("boflow", "boflow-whole", *PRUNERS)


@dataclass
class Training:
    """Replays rows of a table. `whole` holds (steps spent, row) for each trial not stopped."""

    table: CurveTable
    spent: int = 0
    rows: list[int] = field(default_factory=list)
    whole: list[tuple[int, int]] = field(default_factory=list)

    @property
    def is_over(self) -> bool:
        out_of_rows = len(set(self.rows)) == len(self.table.losses)
        return out_of_rows or self.spent >= WHOLE_TRIALS * self.table.length

    def train(self, row: int, goes_on: Callable[[int, float], bool]) -> bool:
        """Whether the trial ran to its end. One that is asked for again pays from step 1."""
        self.rows.append(row)
        for step, loss in enumerate(curve := self.table.curve(row).tolist(), 1):
            self.spent += 1
            if not goes_on(step, loss) and step < len(curve):
                return False
        self.whole.append((self.spent, row))
        return True


def play(table: CurveTable, contender: str, seed: int) -> Record:
    training, began = Training(table), time.process_time()
    start = np.random.default_rng(seed).permutation(len(table.losses))[:START].tolist()
    if contender in PRUNERS:
        from benchmarks.curves.pruners import play_optuna

        play_optuna(training, start, seed, contender)
    else:
        _play_boflow(training, start, seed, stopping=contender == "boflow")
    seconds = round(time.process_time() - began, 2)
    return {"trials": len(training.rows), "whole": training.whole, "seconds": seconds}


def _play_boflow(training: Training, start: list[int], seed: int, stopping: bool) -> None:
    from bo_core import Optimizer

    table, task = training.table, training.table.task
    optimizer = Optimizer(
        task.parameters,
        task.goal,
        initial=START,
        seed=seed,
        candidates=task.rows,
        early_stopping=stopping and ({"max_step": table.max_step} if table.max_step else True),
        take=table.take,
    )
    numbers = {key(point): row for row, point in enumerate(task.rows)}
    queue = list(start)
    while not training.is_over:
        queue = queue or [numbers[key(point)] for point in optimizer.ask(BATCH_SIZE)]
        point = task.rows[row := queue.pop(0)]
        if training.train(row, lambda step, loss, at=point: optimizer.report(at, step, loss)):
            optimizer.tell(point, table.result(row))
