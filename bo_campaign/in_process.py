"""Running a campaign on a callable in this process: no workers, no Prefect and no server."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.ledger.rows import Trial
from bo_campaign.policy.budget import Budget
from bo_campaign.policy.failures import FailureWatch
from bo_campaign.run import Run
from bo_core.problem.goal import Goal
from bo_core.records import Point


def optimize(
    campaign: Campaign,
    function: Callable[[Point], Any],
    batches: int | None,
    trials: int | None,
    warn: Callable[[str], None],
) -> None:
    """Evaluate one trial after another, until the budget or a stopping rule ends the campaign."""
    budget = Budget(campaign, batches, trials, slots=1, automatic=True)
    # Nothing runs side by side here, so unless batches are asked for, each choice sees all results.
    wants_batches = campaign.config.strategy.batch_size or budget.batches is not None
    count = None if wants_batches or not campaign.problem.strategy.asynchronous else 1
    with campaign.running(warn) as run:
        campaign.track()
        watch = FailureWatch(campaign, run.ledger, budget.batch_size)
        try:
            while not (watch.alarmed or run.stop_requested() or budget.out_of_time(run.ledger)):
                if due := run.due():
                    if trial := run.start(due[0].id):
                        watch.note(_evaluate(run, trial, function))
                        campaign.mirror.nudge()
                    continue
                # Without a count, the first batch is the whole initial design.
                chosen = campaign.next_batch(budget, count if run.ledger.batches() else None)
                for text in chosen.batch.warnings:
                    warn(text)
                if chosen.stop:
                    break
        except BaseException:
            with suppress(CampaignError):
                watch.settle()
            raise
        if problem := watch.settle():
            raise problem


def _evaluate(run: Run, trial: Trial, function: Callable[[Point], Any]) -> Trial:
    goal, start = run.file.goal, time.perf_counter()
    outcomes, error = {}, ""
    try:
        outcomes = goal.checked_outcomes(_numbers(goal, function(deepcopy(trial.params))))
        if goal.is_failure(outcomes):
            error = f"The objective gave no finite {' or '.join(goal.outcomes)}."
    except Exception as raised:
        error = f"{type(raised).__name__}: {raised}\n{traceback.format_exc()}"
    if error:
        run.warn(f"Trial {trial.id} failed: {error.splitlines()[0]}")
    return run.record(
        trial,
        status="failed" if error else "completed",
        outcomes=outcomes,
        error=error,
        seconds=time.perf_counter() - start,
    )


def _numbers(goal: Goal, reported: Any) -> Any:
    """A name or a path beside the outcomes is no reason to fail a trial."""
    if not isinstance(reported, Mapping):
        return reported
    return {
        name: value
        for name, value in reported.items()
        if name in goal.outcomes or (hasattr(value, "__float__") and not getattr(value, "ndim", 0))
    }
