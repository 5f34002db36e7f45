"""Optuna's TPE with each of its pruners, at their defaults."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import optuna

from benchmarks.contenders.optuna_peer import distribution
from benchmarks.task import Task

if TYPE_CHECKING:
    from benchmarks.curves.players import Training


class RowSampler(optuna.samplers.BaseSampler):
    """Moves TPE's proposal to the nearest untried `row`, so the study knows where it really was."""

    def __init__(self, task: Task, start: list[int], seed: int) -> None:
        self.task, self.start, self.places = task, start, task.encode(task.rows)
        self.space = {name: distribution(spec) for name, spec in task.parameters.items()}
        self.tpe = optuna.samplers.TPESampler(seed=seed, n_startup_trials=len(start))
        self.rows: list[int] = []

    def infer_relative_search_space(self, study: optuna.Study, trial: Any) -> dict[str, Any]:
        return self.space

    def sample_relative(self, study: optuna.Study, trial: Any, search_space: Any) -> dict[str, Any]:
        starting = trial.number < len(self.start)
        self.rows.append(self.start[trial.number] if starting else self._nearest(study, trial))
        return dict(self.task.rows[self.rows[-1]])

    def sample_independent(self, *arguments: Any) -> Any:
        raise ValueError(f"a row of {self.task.name} lies outside its space")

    def _nearest(self, study: optuna.Study, trial: Any) -> int:
        joint = self.tpe.infer_relative_search_space(study, trial)
        wanted = self.tpe.sample_relative(study, trial, joint)
        for name in self.space:
            if name not in wanted:
                wanted[name] = self.tpe.sample_independent(study, trial, name, self.space[name])
        distances = ((self.places - self.task.encode([wanted])) ** 2).sum(-1)
        distances[self.rows] = np.inf
        return int(distances.argmin())


def play_optuna(training: Training, start: list[int], seed: int, contender: str) -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    table = training.table
    longest = table.losses.shape[1]
    pruner = {
        "optuna-median": optuna.pruners.MedianPruner,
        "optuna-hyperband": lambda: optuna.pruners.HyperbandPruner(max_resource=longest),
        "optuna-halving": optuna.pruners.SuccessiveHalvingPruner,
    }[contender]()
    sampler = RowSampler(table.task, start, seed)
    # Hyperband deals trials to its brackets by the study's name.
    study = optuna.create_study(sampler=sampler, pruner=pruner, study_name=str(seed))
    while not training.is_over:
        trial = study.ask(sampler.space)

        def goes_on(step: int, loss: float, trial: optuna.Trial = trial) -> bool:
            trial.report(loss, step)
            return not trial.should_prune()

        if training.train(sampler.rows[-1], goes_on):
            # TPE would learn nothing from a failed trial, so one that diverged is told as worst.
            final = table.result(sampler.rows[-1])
            study.tell(trial, final if math.isfinite(final) else math.inf)
        else:
            study.tell(trial, state=optuna.trial.TrialState.PRUNED)
