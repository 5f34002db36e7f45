"""Ax, through its Client."""

from __future__ import annotations

import logging
from typing import Any

import torch
from ax import ChoiceParameterConfig, Client, RangeParameterConfig

from benchmarks.contenders.base import Contender, Interval
from benchmarks.task import Outcomes, Task, is_text
from bo_core.records import Point


def config(name: str, spec: dict[str, Any]) -> ChoiceParameterConfig | RangeParameterConfig:
    if "choices" in spec:
        kind = type(spec["choices"][0]).__name__
        return ChoiceParameterConfig(name, spec["choices"], kind, is_ordered=not is_text(spec))
    return RangeParameterConfig(
        name,
        (spec["low"], spec["high"]),
        spec.get("type", "float"),
        scaling="log" if spec.get("log") else None,
    )


class Ax(Contender):
    takes_rows = False

    def __init__(self, task: Task, seed: int) -> None:
        super().__init__(task, seed)
        logging.disable(logging.WARNING)
        torch.manual_seed(seed)
        # Ax parses names as symbols, and `lambda` or `gamma` would mean something else.
        self.names = {name: f"p{index}" for index, name in enumerate(task.parameters)}
        self.client = Client(random_seed=seed)
        self.client.configure_experiment(
            [config(self.names[name], spec) for name, spec in task.parameters.items()]
        )
        self.client.configure_optimization("y" if task.maximize else "-y")
        self.client.configure_generation_strategy(
            initialization_budget=task.start, initialize_with_center=False
        )
        self.running: list[tuple[int, Point]] = []

    def point(self, params: dict[str, Any]) -> Point:
        return {name: params[alias] for name, alias in self.names.items()}

    def ask(self, count: int) -> list[Point]:
        trials: dict[int, dict[str, Any]] = {}
        while len(trials) < count:  # The call that leaves the initial design gives one trial.
            trials |= self.client.get_next_trials(count - len(trials))
        self.running = [(index, self.point(params)) for index, params in trials.items()]
        return [point for _, point in self.running]

    def tell(self, points: list[Point], outcomes: list[Outcomes]) -> None:
        super().tell(points, outcomes)
        for point, outcome in zip(points, outcomes, strict=True):
            index, asked = self.running.pop(0) if self.running else (None, None)
            if asked != point:
                if index is not None:  # A failed trial is neither modelled nor pending.
                    self.client.mark_trial_failed(index)
                index = self.client.attach_trial({self.names[n]: v for n, v in point.items()})
            self.client.complete_trial(index, {"y": outcome[self.task.objectives[0]]})

    def answer(self) -> tuple[Point, Interval | None]:
        """The tried setting that its model rates best."""
        return self.recommend(), None

    def recommend(self) -> Point:
        return self.point(self.client.get_best_parameterization()[0])
