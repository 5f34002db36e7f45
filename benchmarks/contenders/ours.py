"""boflow, through the Optimizer that users get."""

from __future__ import annotations

import contextlib
import json
import sys
from typing import Any

from benchmarks.contenders.base import Contender
from benchmarks.task import Outcomes, Task
from bo_core.catalogue import STRATEGIES
from bo_core.records import REPEAT, Batch, Point


def definition(task: Task, seed: int, name: str) -> dict[str, Any]:
    """The arguments of Optimizer or Problem.build, from a name like `lp:j=2,model.kernel=rbf`."""
    strategy, _, options = name.partition(":")
    sections: dict[str, dict[str, Any]] = {"strategy": {"name": strategy}, "model": {}}
    for option in filter(None, options.split(",")):
        path, _, value = option.partition("=")
        section, _, key = path.rpartition(".")
        with contextlib.suppress(ValueError):
            value = json.loads(value)
        sections[section or "strategy"][key] = value
    return {
        "parameters": task.parameters,
        "goal": task.goal,
        "candidates": list(task.rows) or None,
        "initial": task.start,
        "seed": seed,
        **sections,
    }


def repeats_in(batch: Batch | None) -> int:
    return sum(proposal.reason == REPEAT for proposal in batch.proposals) if batch else 0


class Boflow(Contender):
    def __init__(self, task: Task, seed: int, name: str) -> None:
        # Importing the steps loads torch now, and not within the first timed batch.
        from bo_core import Optimizer, steps  # noqa: F401

        super().__init__(task, seed)
        self.optimizer = Optimizer(**definition(task, seed, name))
        self.limit = task.batch_limit if STRATEGIES[name.partition(":")[0]].sizes_batch else 0

    def ask(self, count: int) -> list[Point]:
        points = self.optimizer.ask(self.limit or count)
        self.repeats += repeats_in(self.optimizer.last_batch)
        # The peers' warnings are silenced, but a fallback of ours must not pass unseen.
        for warning in self.optimizer.last_batch.warnings if self.optimizer.last_batch else ():
            print(f"{self.task.name} seed {self.seed}: {warning}", file=sys.stderr)
        return points

    def tell(self, points: list[Point], outcomes: list[Outcomes]) -> None:
        super().tell(points, outcomes)
        self.optimizer.tell(points, outcomes)

    def recommend(self) -> Point:
        recommended = self.optimizer.best().recommended
        return recommended.params if recommended else super().recommend()
