"""boflow, told what is known, in this checkout or another."""

from __future__ import annotations

from typing import Any

from benchmarks.contenders.base import Contender, Interval
from benchmarks.contenders.ours import definition, repeats_in
from benchmarks.real.knowledge import Knowledge
from benchmarks.task import Outcomes, Task


def informed_definition(task: Task, seed: int, name: str, knowledge: Knowledge) -> dict[str, Any]:
    """The arguments of Optimizer. Without knowledge they are ones that every release takes."""
    arguments = definition(task, seed, name)
    parameters = {factor: dict(spec) for factor, spec in task.parameters.items()}
    for factor, molecules in knowledge.smiles.items():
        parameters[factor]["smiles"] = molecules
    for factor, numbers in knowledge.descriptors.items():
        parameters[factor]["descriptors"] = numbers
    if knowledge.sources:
        arguments["learn_from"] = knowledge.sources
    return arguments | {"parameters": parameters}


class AskTell(Contender):
    """Plays an Optimizer that is already built."""

    def __init__(self, task: Task, seed: int, optimizer: Any) -> None:
        super().__init__(task, seed)
        self.optimizer = optimizer
        self.warnings: list[str] = []

    def ask(self, count: int) -> list[dict[str, Any]]:
        points = self.optimizer.ask(count)
        if batch := getattr(self.optimizer, "last_batch", None):
            self.warnings += batch.warnings
            self.repeats += repeats_in(batch)
        return points

    def tell(self, points: list[dict[str, Any]], outcomes: list[Outcomes]) -> None:
        super().tell(points, outcomes)
        self.optimizer.tell(points, outcomes)

    def answer(self) -> tuple[dict[str, Any], Interval | None]:
        """A release before `Answer.estimates` hands over its best measurement."""
        if not hasattr(self.optimizer, "best"):
            return super().answer()
        answer = self.optimizer.best()
        estimate = answer.estimates[self.task.objectives[0]]
        return answer.params, (estimate.low, estimate.high)
