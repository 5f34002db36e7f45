"""A run's tasks, joined as Prefect's UI draws them: fit → sample → choose → each evaluate → log."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

from prefect import State, Task, allow_failure
from prefect.futures import PrefectFuture
from prefect.utilities.annotations import opaque, quote

from bo_campaign.campaign import Campaign
from bo_campaign.record.trial import Trial
from bo_campaign.running.chooser import Chooser, NextBatch, Steps
from bo_campaign.system.addresses import mlflow_page
from bo_core.records import Batch, History
from bo_workers.pools import Pools
from flows.connection import PrefectConnection
from tasks import steps
from tasks.trials import control, evaluate, log


class TaskGraph:
    """Runs tasks through Prefect while its server answers, and as plain functions otherwise.

    Prefect searches every argument for futures, down to each result of the history. So the one
    that comes from another task is `opaque`, which draws its edge, and the rest are `quote`d.
    """

    runs_beside = True

    def __init__(
        self, campaign: Campaign, prefect: PrefectConnection, pools: Pools | None = None
    ) -> None:
        self._campaign, self._prefect, self._pools = campaign, prefect, pools
        self._chooser = Chooser(pools.events) if pools else None
        slots = pools.slots if pools else 1
        self._plain_threads = ThreadPoolExecutor(slots, thread_name_prefix="evaluate")
        self._batch = 0  # the one that is being chosen
        self._last_step: State | None = None
        self._choices: dict[int, opaque] = {}  # by batch
        self._evaluations: dict[int, PrefectFuture[Any]] = {}  # by trial, until it is logged
        self.steps = Steps(self._fit, self._sample, self._choose)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        self._plain_threads.shutdown()

    def choose(self, choice: Callable[[], NextBatch]) -> None:
        assert self._chooser
        self._chooser.begin(choice)

    def close(self) -> None:
        if self._chooser:
            self._chooser.close()
            self._chooser = None

    def _fit(self, problem: Any, history: History) -> Any:
        self._batch, self._last_step = history.batch, None
        return self._step(steps.fit, problem, history)

    def _sample(self, fitted: Any) -> Any:
        return self._step(steps.sample, fitted, self._batch)

    def _choose(self, sampled: Any, count: int, **options: Any) -> Batch:
        batch = self._step(steps.choose, sampled, count, options, self._batch)
        if self._last_step:
            self._choices[self._batch] = opaque(self._last_step)
        return batch

    def _step(self, task: Task[..., Any], first: Any, *rest: Any) -> Any:
        """`first` is what the step before returned."""
        before, self._last_step = self._last_step, None
        if not self._prefect.up:
            return task.fn(first, *rest)
        self._prefect.expect_task()
        source = opaque(before) if before else quote(first)
        self._last_step = task(source, *map(quote, rest), return_state=True)
        return self._last_step.result()

    def evaluate(self, trial: Trial, slot: int) -> Future[Any]:
        """Submit the task that evaluates a trial."""
        pools = self._pools
        assert pools
        objective = self._campaign.config.objective
        # Only the user's own code would log to the trial's MLflow run.
        mirror = self._campaign.mirror if objective and objective.is_users_code else None
        arguments = trial, pools, mirror, slot, self._campaign.mask
        if not self._prefect.up:
            return self._plain_threads.submit(evaluate.fn, *arguments)
        after = [self._choices[trial.batch]] if trial.batch in self._choices else []
        future = self._submit(evaluate, after, *arguments)
        self._evaluations[trial.id] = future
        return future.wrapped_future

    def recheck(self, trial: Trial, slot: int) -> Future[Any]:
        """Submit the task that tries a recorded trial's setting again."""
        assert self._pools
        arguments = trial, self._pools, slot, self._campaign.mask
        if not self._prefect.up:
            return self._plain_threads.submit(control.fn, *arguments)
        return self._submit(control, [], *arguments).wrapped_future

    def log(self, trials: list[Trial]) -> None:
        """Submit the task that leaves an artifact. Trials of a lab follow their choice directly."""
        evaluations = [self._evaluations.pop(t.id) for t in trials if t.id in self._evaluations]
        batches = {trial.batch for trial in trials}
        choices = [self._choices[batch] for batch in batches & self._choices.keys()]
        # Trials start in the order of their batches, so earlier choices have all their edges.
        for batch in [batch for batch in list(self._choices) if batch < min(batches)]:
            del self._choices[batch]
        if self._prefect.up:
            link = mlflow_page(self._campaign.state)
            after = [allow_failure(future) for future in evaluations] or choices
            self._submit(log, after, self._campaign, trials, link)
        self._prefect.forget_results()

    def _submit(self, task: Task[..., Any], after: list[Any], *arguments: Any) -> Any:
        self._prefect.expect_task()
        return task.submit(*map(quote, arguments), wait_for=after)
