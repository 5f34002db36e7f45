"""Optuna's samplers. The points of a batch are running trials while the next is asked for."""

from __future__ import annotations

from typing import Any

import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from benchmarks.contenders.base import Contender
from benchmarks.task import Outcomes, Task, is_text
from bo_core.records import Point


def distribution(spec: dict[str, Any]) -> optuna.distributions.BaseDistribution:
    if is_text(spec):
        return CategoricalDistribution(spec["choices"])
    if "choices" in spec:
        return IntDistribution(0, len(spec["choices"]) - 1)
    kind = IntDistribution if spec.get("type") == "int" else FloatDistribution
    return kind(spec["low"], spec["high"], log=spec.get("log", False))


class Optuna(Contender):
    takes_rows = False
    sampler: type[optuna.samplers.GPSampler | optuna.samplers.TPESampler]

    def __init__(self, task: Task, seed: int) -> None:
        super().__init__(task, seed)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.study = optuna.create_study(
            sampler=self.sampler(seed=seed, n_startup_trials=task.start),
            direction="maximize" if task.maximize else "minimize",
        )
        self.space = {name: distribution(spec) for name, spec in task.parameters.items()}
        # Ordered choices go by their rank, which keeps the order.
        self.levels = {
            name: spec["choices"]
            for name, spec in task.parameters.items()
            if "choices" in spec and not is_text(spec)
        }
        self.running: list[optuna.Trial] = []

    def ask(self, count: int) -> list[Point]:
        self.running = [self.study.ask(self.space) for _ in range(count)]
        return [
            trial.params | {n: levels[trial.params[n]] for n, levels in self.levels.items()}
            for trial in self.running
        ]

    def tell(self, points: list[Point], outcomes: list[Outcomes]) -> None:
        super().tell(points, outcomes)
        for point, outcome in zip(points, outcomes, strict=True):
            params = point | {n: levels.index(point[n]) for n, levels in self.levels.items()}
            value = outcome[self.task.objectives[0]]
            trial = self.running.pop(0) if self.running else None
            if trial and trial.params == params:
                self.study.tell(trial, value)
                continue
            if trial:  # The samplers ignore failed trials.
                self.study.tell(trial, state=optuna.trial.TrialState.FAIL)
            self.study.add_trial(
                optuna.trial.create_trial(params=params, distributions=self.space, value=value)
            )


class OptunaGP(Optuna):
    sampler = optuna.samplers.GPSampler


class OptunaTPE(Optuna):
    sampler = optuna.samplers.TPESampler
