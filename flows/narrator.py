"""Putting a run's events into words, for the user's display and for Prefect's log."""

from __future__ import annotations

import logging
import time

from bo_campaign.config.sections import format_duration
from bo_campaign.ledger.progress import best_trials
from bo_campaign.ledger.rows import Trial
from bo_campaign.policy.budget import Budget
from bo_campaign.wording import counted, goal_values, show_pairs
from bo_core.records import Batch
from flows.link import Link
from flows.progress import Progress
from flows.session import Session

RECKON_SECONDS = 0.25


class Narrator:
    def __init__(self, session: Session, budget: Budget, link: Link) -> None:
        self._session, self._budget, self._link = session, budget, link
        self._goal = session.campaign.problem.goal
        self._counts = session.ledger.counts()
        self._best = best_trials(self._goal, session.ledger.results())
        self._warned: set[str] = set()
        self._share, self._reckoned = 0.0, 0.0

    def _say(self, text: str) -> None:
        self._session.display.say(text)
        self._link.log(logging.INFO, text)

    def begin(self, slots: int, waiting: int) -> None:
        campaign, results = self._session.campaign, len(self._session.ledger.results())
        text = f"Running {campaign.name}"
        if results or waiting:
            text = f"Resuming {campaign.name} ({counted(results, 'result')}, {waiting} waiting)"
        strategy = campaign.problem.strategy.name
        self._say(
            f"{text} with {strategy} on {counted(slots, 'slot')}. "
            f"Budget: {self._budget.describe()}."
        )

    def chosen(self, batch: Batch, trials: list[Trial], seconds: float) -> None:
        for warning in batch.warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self._session.display.warn(warning)
        if trials and self._session.campaign.config.mode != "async":
            size, took = counted(len(trials), "trial"), format_duration(round(seconds, 2))
            self._say(f"Batch {trials[0].batch}: {size}, chosen in {took}")

    def result(self, trial: Trial) -> None:
        self._counts[trial.status] += 1
        if trial.status != "completed":
            summary = trial.error.partition("\n")[0]
            self._say(f"  trial {trial.id} {'failed' if trial.is_result else 'lost'}: {summary}")
            return
        self._best = best_trials(self._goal, [*self._best, trial])
        note = ""
        if any(best.id == trial.id for best in self._best):
            note = "  best so far" if len(self._goal.objectives) == 1 else "  on the Pareto front"
        took = format_duration(round(trial.seconds or 0, 2))
        self._say(f"  trial {trial.id}: {self._outcomes(trial)} ({took}){note}")

    def _outcomes(self, trial: Trial) -> str:
        return show_pairs(goal_values(self._goal, trial.outcomes))

    def show(self, activity: str, running: int, open_trials: int) -> None:
        best = "none yet"
        if len(self._goal.objectives) > 1 and self._best:
            best = f"{counted(len(self._best), 'trial')} on the Pareto front"
        elif self._best:
            best = f"{self._outcomes(self._best[0])} (trial {self._best[0].id})"
        if time.monotonic() - self._reckoned > RECKON_SECONDS:
            self._share, self._reckoned = self._share_spent(open_trials), time.monotonic()
        completed, failed = self._counts["completed"], self._counts["failed"]
        waiting = max(open_trials - running, 0)
        self._session.display.update(
            Progress(activity, self._share, completed, failed, running, waiting, best)
        )

    def _share_spent(self, open_trials: int) -> float:
        budget, ledger, problem = self._budget, self._session.ledger, self._session.campaign.problem
        done, shares = self._counts["completed"] + self._counts["failed"], [0.0]
        if budget.trials:
            shares.append(done / budget.trials)
        if budget.time:
            shares.append(budget.time_used(ledger) / budget.time)
        if budget.batches is not None:
            to_come = max(budget.batches - budget.batches_used(ledger), 0) * budget.batch_size
            shares.append(done / max(done + open_trials + to_come * problem.replicates, 1))
        return min(max(shares), 1.0)
