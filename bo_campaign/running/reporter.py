"""Putting a run's events into words and figures for its display."""

from __future__ import annotations

import time
from collections.abc import Callable

from bo_campaign.answers.progress import best_trials
from bo_campaign.config.file import CampaignFile
from bo_campaign.config.sections import format_duration
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import Trial
from bo_campaign.running.budget import Budget
from bo_campaign.running.chooser import NextBatch
from bo_campaign.running.display import Display, Overview, RunningTrial
from bo_campaign.running.events import Progress
from bo_campaign.wording import counted, goal_values, show_pairs, show_result
from bo_core.status import Status

RECKON_SECONDS = 0.25
"""How often the figures that need the whole ledger are worked out anew."""
WATCH_SECONDS = 0.5


class ProgressReporter:
    """Says a line for each batch and result, and keeps the overview up to date."""

    def __init__(
        self, campaign: CampaignFile, ledger: Ledger, budget: Budget, display: Display
    ) -> None:
        self._campaign, self._ledger, self._budget = campaign, ledger, budget
        self._display, self._goal = display, campaign.problem.goal
        self._counts = ledger.counts()
        self._best = best_trials(self._goal, ledger.results())
        self._steps: dict[int, Progress] = {}  # the latest of each running trial
        self._running: list[Trial] = []
        self._began: tuple[float, float] | None = None  # the time and the share, at the first look
        self._warned: set[str] = set()
        self._share, self._reckoned = 0.0, 0.0

    def begin(self, slots: int, waiting: int) -> None:
        campaign, results = self._campaign, len(self._ledger.results())
        text = f"Running {campaign.name}"
        if results or waiting:
            text = f"Resuming {campaign.name} ({counted(results, 'result')}, {waiting} waiting)"
        strategy = campaign.problem.strategy.name
        self._display.say(
            f"{text} with {strategy} on {counted(slots, 'slot')}. "
            f"Budget: {self._budget.describe()}."
        )

    def warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._display.warn(text)

    def chosen(self, chosen: NextBatch) -> None:
        for warning in chosen.batch.warnings:
            self.warn_once(warning)
        new = [trial for trial in chosen.trials if not trial.pruned]
        for trial in chosen.trials[len(new) :]:
            self._display.say(f"  trial {trial.id} runs on, to check the stopping rule")
        if len(new) > 1 and self._campaign.config.mode != "async":
            size = counted(len(new), "trial")
            took = format_duration(round(sum(chosen.seconds.values()), 2))
            self._display.say(f"Batch {chosen.trials[0].batch}: {size}, chosen in {took}")

    def step(self, progress: Progress) -> None:
        self._steps[progress.trial] = progress

    def result(self, trial: Trial) -> None:
        self._counts[trial.status] += 1
        self._steps.pop(trial.id, None)
        self._running = [other for other in self._running if other.id != trial.id]
        if trial.status is not Status.COMPLETED:
            summary = trial.error.partition("\n")[0]
            if trial.status is Status.STOPPED and trial.outcomes:
                summary = f"{show_result(self._goal, trial)} at step {trial.steps}. {summary}"
            self._display.say(f"  trial {trial.id} {trial.status}: {summary}")
            return
        self._best = best_trials(self._goal, [*self._best, trial])
        note = "" if self._goal.is_full(trial.params) else "  at a cheap level"
        if any(best.id == trial.id for best in self._best):
            note = "  best so far" if len(self._goal.objectives) == 1 else "  on the Pareto front"
        took = format_duration(round(trial.seconds or 0, 2))
        self._display.say(f"  trial {trial.id}: {show_result(self._goal, trial)} ({took}){note}")

    def show(self, activity: str, running: int, waiting: int) -> None:
        best = "none yet"
        if len(self._goal.objectives) > 1 and self._best:
            best = f"{counted(len(self._best), 'trial')} on the Pareto front"
        elif self._best:
            best = f"{show_result(self._goal, self._best[0])} (trial {self._best[0].id})"
        if time.monotonic() - self._reckoned > RECKON_SECONDS:
            self._counts = self._ledger.counts()  # Other processes tell and retry trials too.
            self._share, self._reckoned = self._share_spent(running + waiting), time.monotonic()
            self._running = self._ledger.trials(Status.RUNNING)
        completed, failed = self._counts[Status.COMPLETED], self._counts[Status.FAILED]
        self._display.update(
            Overview(
                activity,
                self._share,
                completed,
                failed,
                running,
                waiting,
                best,
                self._counts[Status.STOPPED],
                [self._row(trial) for trial in self._running],
                self._seconds_left(),
            )
        )

    def _row(self, trial: Trial) -> RunningTrial:
        step = self._steps.get(trial.id) or Progress(trial.id, 0, {})
        values = show_pairs(goal_values(self._goal, step.outcomes))
        return RunningTrial(trial.id, trial.pool, show_pairs(trial.params, 3), step.step, values)

    def _seconds_left(self) -> float | None:
        """At the pace at which the budget has been spent since the first look."""
        self._began = self._began or (time.monotonic(), self._share)
        since, first = self._began
        if self._share <= first:
            return None
        return (time.monotonic() - since) * (1 - self._share) / (self._share - first)

    def _share_spent(self, open_trials: int) -> float:
        budget, ledger, problem = self._budget, self._ledger, self._campaign.problem
        done, shares = sum(self._counts[status] for status in Status if status.teaches), [0.0]
        if budget.trials:
            shares.append(done / budget.trials)
        if budget.steps:
            shares.append(ledger.steps_used() / budget.steps)
        if budget.cost:
            shares.append(budget.cost_used(ledger) / budget.cost)
        if budget.time:
            shares.append(budget.time_used(ledger) / budget.time)
        if budget.batches is not None:
            to_come = max(budget.batches - budget.batches_used(ledger), 0) * budget.batch_size
            shares.append(done / max(done + open_trials + to_come * problem.replicates, 1))
        return min(max(shares), 1.0)


def follow(
    campaign: CampaignFile,
    ledger: Ledger,
    budget: Budget,
    display: Display,
    is_running: Callable[[], bool],
) -> None:
    """Report another process's run from the ledger, for as long as it `is_running`."""
    reporter, cursor, goes_on = (
        ProgressReporter(campaign, ledger, budget, display),
        ledger.cursor(),
        is_running(),
    )
    while goes_on:
        time.sleep(WATCH_SECONDS)
        goes_on = is_running()
        for trial in ledger.changed_since(cursor):
            cursor = max(cursor, trial.change)
            if trial.status.is_ending:
                reporter.result(trial)
        running = ledger.trials(Status.RUNNING)
        for trial in running:
            if step := ledger.last_step(trial.id):
                reporter.step(Progress(trial.id, step.number, step.outcomes))
        waiting = len(ledger.trials(Status.PENDING))
        reporter.show("evaluating" if running else "choosing", len(running), waiting)
