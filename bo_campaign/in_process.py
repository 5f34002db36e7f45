"""Running a campaign on a callable in this process: no workers, no Prefect and no server."""

from __future__ import annotations

import copy
import math
import time
import traceback
from collections.abc import Callable, Generator, Mapping
from contextlib import closing, suppress
from typing import Any

from bo_campaign.campaign import Campaign
from bo_campaign.curves import StepTally, is_kept
from bo_campaign.errors import CampaignError
from bo_campaign.policy.budget import Budget
from bo_campaign.policy.failures import FailureWatch
from bo_campaign.policy.inquiry import Control
from bo_campaign.record.trial import CurveStep, Trial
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
    with campaign.running(warn) as run:
        campaign.track()
        watch = FailureWatch(campaign, run.ledger, 1, warn, run.patiently)
        inquiry, no_more = watch.inquiry, False
        try:
            while not (watch.alarmed or run.stop_requested() or run.hold.displacement()):
                halted = bool(budget.halt(run.ledger))
                inquiry.review(at_end=halted or no_more)
                due = [] if halted else [trial.id for trial in run.due()]
                if inquiry.control:
                    inquiry.note_control(0, _try_control(campaign, inquiry.control, function))
                elif inquiry.repeat or due:
                    if trial := run.start(inquiry.repeat[0] if inquiry.repeat else due[0]):
                        steps_left = (budget.steps or math.inf) - run.ledger.steps_used()
                        limit = math.inf if inquiry.repeat else steps_left
                        watch.note(_evaluate(run, trial, function, limit))
                        campaign.mirror.nudge()
                    no_more = False
                elif halted or no_more:
                    break
                else:
                    chosen = campaign.next_batch(budget)
                    for text in chosen.batch.warnings:
                        warn(text)
                    no_more = bool(chosen.stop)
        except BaseException:
            with suppress(CampaignError):
                watch.settle()
            raise
        if problem := watch.settle():
            raise problem


def _try_control(file: Campaign, control: Control, function: Callable[[Point], Any]) -> str | None:
    """Its error, if it fails."""
    goal = file.goal
    time.sleep(max(control.not_before - time.monotonic(), 0))
    try:
        reported = function(copy.deepcopy(control.trial.params))
        if isinstance(reported, Generator):
            tally = StepTally(goal if file.problem.take == "best" else None, control.trial.params)
            with closing(reported):
                for step in reported:
                    tally.add(goal.checked_step(_numbers(goal, step)))
                    if control.is_proved_by(goal, tally.count, tally.last):
                        return None
            return _lack(goal, tally.so_far())
        return _lack(goal, goal.checked_outcomes(_numbers(goal, reported)))
    except Exception as raised:
        return _describe(raised)


def _lack(goal: Goal, outcomes: dict[str, float]) -> str | None:
    if goal.is_failure(outcomes):
        return f"The objective gave no finite {' or '.join(goal.outcomes)}."
    return None


def _describe(raised: Exception) -> str:
    return f"{type(raised).__name__}: {raised}\n{traceback.format_exc()}"


def _evaluate(run: Run, trial: Trial, function: Callable[[Point], Any], steps_left: float) -> Trial:
    goal, start = run.file.goal, time.perf_counter()
    tally = StepTally(goal if run.file.problem.take == "best" else None, trial.params)
    outcomes, stopped, error = {}, None, ""
    try:
        reported = function(copy.deepcopy(trial.params))
        if isinstance(reported, Generator):
            stopped = _follow(run, trial, reported, tally, steps_left)
            outcomes = tally.so_far()
        else:
            outcomes = goal.checked_outcomes(_numbers(goal, reported))
        error = _lack(goal, outcomes) or ""
    except CampaignError:
        raise
    except Exception as raised:
        error = _describe(raised)
    if error:
        run.warn(f"Trial {trial.id} failed: {error.splitlines()[0]}")
    return run.record(
        trial,
        status="failed" if error else "stopped" if stopped else "completed",
        outcomes=outcomes,
        error=error or stopped or "",
        seconds=time.perf_counter() - start,
    )


def _follow(
    run: Run, trial: Trial, steps: Generator[Any, None, Any], tally: StepTally, steps_left: float
) -> str | None:
    """Run a generator to its end, or close it early and say why."""
    goal, stopped = run.file.goal, None
    with closing(steps):
        for reported in steps:
            if tally.count >= steps_left:
                stopped = "Stopped: the budget of steps is spent."
                break
            tally.add(goal.checked_step(_numbers(goal, reported)))
            if is_kept(tally.count):
                stopped = run.curves.add(trial.id, CurveStep(tally.count, tally.last))
                run.curves.flush()
                if stopped := stopped or run.curves.ordered_to_stop().get(trial.id):
                    break
    if not is_kept(tally.count):
        run.curves.add(trial.id, CurveStep(tally.count, tally.last))
    return stopped


def _numbers(goal: Goal, reported: Any) -> Any:
    """A name or a path beside the outcomes is no reason to fail a trial."""
    if not isinstance(reported, Mapping):
        return reported
    return {
        name: value
        for name, value in reported.items()
        if name in goal.outcomes or (hasattr(value, "__float__") and not getattr(value, "ndim", 0))
    }
