"""The adapter, and random search."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from benchmarks.task import Outcomes, Task
from bo_core.records import Point

Interval = tuple[float, float]


class Contender(ABC):
    takes_rows = True
    """Whether it can choose among the rows of a table by itself."""

    def __init__(self, task: Task, seed: int) -> None:
        self.task = task
        self.seed = seed
        self.points: list[Point] = []
        self.outcomes: list[Outcomes] = []
        self.repeats = 0
        """How many of the points it has asked for a second time on purpose."""

    @abstractmethod
    def ask(self, count: int) -> list[Point]: ...

    def tell(self, points: list[Point], outcomes: list[Outcomes]) -> None:
        """Take results, which need not be at the points asked for."""
        self.points += points
        self.outcomes += outcomes

    def recommend(self) -> Point:
        """The final setting under noise. Without a model, it is the best feasible measurement."""
        return self.best_measured()

    def answer(self) -> tuple[Point, Interval | None]:
        """The tried setting that it hands over, with its 95% interval if it gives one."""
        return self.best_measured(), None

    def best_measured(self) -> Point:
        task = self.task
        ranks = [
            (not task.is_feasible(o), task.sign * o[task.objectives[0]]) for o in self.outcomes
        ]
        return self.points[ranks.index(min(ranks))]


class RandomSearch(Contender):
    def ask(self, count: int) -> list[Point]:
        rng = np.random.default_rng([self.seed, len(self.points), 1])
        return self.task.random_points(count, rng, self.points)
