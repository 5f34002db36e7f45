"""Evaluating a trial and logging a batch, as Prefect tasks."""

from __future__ import annotations

from collections.abc import Callable

from prefect import State, task
from prefect.states import Cancelled, Completed, Failed

from bo_campaign.ledger.rows import Trial
from bo_campaign.tracking import Mirror
from bo_workers.dispatch import Pools
from bo_workers.job import Evaluation
from tasks.steps import UNCACHED


@task(name="evaluate", task_run_name="evaluate, trial {trial.id}", **UNCACHED)
def evaluate(
    trial: Trial,
    pools: Pools,
    mlflow_run: tuple[str, str] | None,
    on_start: Callable[[str], None],
    on_end: Callable[[Evaluation], None],
) -> State:
    """The result goes to `on_end` before Prefect hears of it, so Prefect cannot lose it."""
    evaluation = pools.evaluate(trial.id, trial.params, mlflow_run, on_start)
    on_end(evaluation)
    if evaluation.status == "completed":
        return Completed()
    if evaluation.status == "interrupted":
        return Cancelled(message="The next run evaluates it again.")
    return Failed(name=evaluation.status.capitalize(), message=evaluation.error)


@task(name="log", task_run_name="log, batch {batch}", **UNCACHED)
def log(mirror: Mirror, batch: int) -> None:
    """The mirror replays the ledger in a process of its own, so MLflow never holds up a run."""
    mirror.nudge()
