"""The contenders. Each spends the budget on one table, a small batch after another."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

import numpy as np

from benchmarks.costs.tables import PricedTable
from benchmarks.store import Record
from benchmarks.task import key

START = 5
BATCH_SIZE = 3
CONTENDERS = ("boflow", "boflow-plain", "screen-confirm", "botorch-mfkg")
"""`boflow-plain` knows neither the costs nor the cheap level. The last two need such a level."""


@dataclass
class Spending:
    """Looks rows up. `full` holds (cost so far, row) after each trial at the full level."""

    table: PricedTable
    spent: float = 0.0
    cheap: list[int] = field(default_factory=list)
    full: list[tuple[float, int]] = field(default_factory=list)

    @property
    def is_over(self) -> bool:
        return self.spent >= self.table.checkpoints[-1]

    def measure(self, row: int, is_full: bool = True) -> float:
        if is_full or self.table.cheap is None:
            self.spent += self.table.costs[row]
            self.full.append((round(self.spent, 4), row))
            return float(self.table.losses[row])
        self.spent += self.table.ratio
        self.cheap.append(row)
        return float(self.table.cheap[row])


def play(table: PricedTable, contender: str, seed: int) -> Record:
    spending, began = Spending(table), time.process_time()
    order = np.random.default_rng(seed).permutation(len(table.losses)).tolist()
    if contender == "screen-confirm":
        _screen_then_confirm(spending, order)
    elif contender == "botorch-mfkg":
        from benchmarks.costs.knowledge_gradient import play_botorch

        play_botorch(spending, order, seed)
    else:
        _play_boflow(spending, order, seed, is_informed=contender == "boflow")
    seconds = round(time.process_time() - began, 2)
    return {"cheap": len(spending.cheap), "full": spending.full, "seconds": seconds}


def _screen_then_confirm(spending: Spending, order: list[int]) -> None:
    """Random rows at the cheap level, then the best of them in full: once for each checkpoint."""
    screened: dict[int, float] = {}
    for checkpoint in spending.table.checkpoints:
        halfway = (spending.spent + checkpoint) / 2
        while spending.spent < halfway or (checkpoint - spending.spent) % 1 > spending.table.ratio:
            row = order.pop()
            screened[row] = np.nan_to_num(spending.measure(row, False), nan=np.inf)
        while spending.spent + 1 <= checkpoint + 1e-9:
            del screened[best := min(screened, key=screened.__getitem__)]
            spending.measure(best)


def _play_boflow(spending: Spending, order: list[int], seed: int, is_informed: bool) -> None:
    from bo_core import Optimizer

    table, task = spending.table, spending.table.task
    numbers = {key(point): row for row, point in enumerate(task.rows)}
    if is_informed and table.cheap is not None:
        levels = [table.ratio, 1.0]
        optimizer = Optimizer(
            task.parameters | {"level": {"choices": levels, "fidelity": True}},
            task.goal,
            seed=seed,
            candidates=[task.rows[row] | {"level": level} for row in order for level in levels],
            cost="level",
        )
        queue = []
    else:
        optimizer = Optimizer(
            task.parameters,
            task.goal,
            initial=START,
            seed=seed,
            candidates=[task.rows[row] for row in order],
            cost="seconds" if is_informed else None,
        )
        queue = [task.rows[row] for row in order[:START]]
    while not spending.is_over:
        queue = queue or optimizer.ask(BATCH_SIZE)
        point = queue.pop(0)
        row = numbers[key({name: point[name] for name in task.parameters})]
        loss = spending.measure(row, point.get("level", 1) == 1)
        optimizer.tell(point, {"y": loss, "seconds": table.costs[row]})
