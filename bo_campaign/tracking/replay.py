"""Make a campaign's MLflow runs say what its ledger says.

Nothing is remembered outside the store: each run carries a digest of what it shows, so a killed
replay, a deleted store and another store are all mended alike. MLflow cannot change a param or
take back a metric, so a run that a correction made untrue is deleted and written again.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from mlflow import MlflowClient

from bo_campaign.answers.judging import Judge
from bo_campaign.answers.progress import best_by_batch, best_so_far
from bo_campaign.config.file import CampaignFile
from bo_campaign.config.knowledge import recorded_goal
from bo_campaign.config.sections import parse_config
from bo_campaign.folder import REPORT_NAME
from bo_campaign.ledger.export import trial_table
from bo_campaign.ledger.identity import this_user
from bo_campaign.ledger.reader import Ledger
from bo_campaign.masking import Mask
from bo_campaign.record.trial import BatchRecord, Trial
from bo_campaign.system.addresses import note_view
from bo_campaign.text import as_csv
from bo_campaign.tracking.artifacts import Artifacts
from bo_campaign.tracking.claim import Claim
from bo_campaign.tracking.runs import (
    DESCRIPTION,
    PARENT,
    KnownRun,
    Runs,
    digest,
    metrics,
    safe_name,
    verbatim,
)
from bo_campaign.tracking.store import experiment_id
from bo_campaign.tracking.trials import TrialRuns
from bo_campaign.tracking.view import save_view
from bo_core.answer import answer_by_runs
from bo_core.errors import InputError
from bo_core.problem.goal import reference_point
from bo_core.status import Status

CAMPAIGN = ("campaign", 0)
STEP_SECONDS = 0.25
REFERENCE_RESULTS = 10
"""The hypervolume's reference comes from this many first results, so its curve only grows."""

Curves = dict[str, dict[int, float]]


class Replay:
    """Copies a ledger to a store. `on_run` hears of each open trial: its id, attempt and run."""

    def __init__(
        self, client: MlflowClient, ledger: Ledger, on_run: Callable[[int, int, str], None]
    ) -> None:
        self.client, self.ledger = client, ledger
        revisions, state = ledger.revisions(), ledger.path.parent
        self.began, self.revision = revisions[0].created, revisions[-1]
        self.config = parse_config(self.revision.data, state.stem)
        self.goal = recorded_goal(self.config, ledger)
        experiment = experiment_id(client, self.config.name)
        self.claim = Claim(client, experiment, ledger)
        owner = (self.revision.who or this_user()).rpartition("@")[0]
        self.runs = Runs(client, experiment, self.claim.campaign_id, owner)
        mask = Mask(revision.data for revision in revisions)
        self.trials = TrialRuns(
            self.runs, ledger, self.config, self.goal, mask, self._batch_run, on_run
        )
        self.artifacts = Artifacts(self.runs, state, mask)
        note_view(state, self.runs.experiment, save_view(self.runs, self.config, self.goal))
        self.cursor = 0
        self.summarised: tuple[int, bool] | None = None
        self.queue: dict[int, Trial] = {}
        self.curves: Curves = {}
        self.best: list[Trial] = []

    def step(self) -> int:
        """Copy a few changed trials, and return how many are left."""
        changed = self.ledger.changed_since(self.cursor)
        self.cursor = max([self.cursor, *(trial.change for trial in changed)])
        self.claim.extend(self.cursor)
        stale = {trial.id: trial for trial in changed if not self.trials.is_current(trial)}
        for trial in changed:
            self.queue.pop(trial.id, None)
        # Open trials go first: a script may be waiting for its run's id.
        urgent = {key: trial for key, trial in stale.items() if trial.is_open}
        self.queue = {**urgent, **self.queue, **stale}
        deadline = time.monotonic() + STEP_SECONDS
        while self.queue and time.monotonic() < deadline:
            self.trials.write(self.queue.pop(next(iter(self.queue))))
        return len(self.queue)

    def follow_running(self) -> None:
        """Copy the steps that running trials have made since the last call."""
        for trial in self.ledger.trials(Status.RUNNING, Status.PENDING):
            if trial.asked or trial.status is Status.RUNNING:
                self.trials.follow(trial)

    def _campaign_run(self) -> KnownRun:
        return self.runs.known.get(CAMPAIGN) or self.runs.create(
            CAMPAIGN, self.config.name, self.began, {}
        )

    def _batch_run(self, number: int) -> KnownRun:
        key = ("batch", number)
        if key not in self.runs.known:
            tags = {PARENT: self._campaign_run().id, "boflow.batch": str(number)}
            self.runs.create(key, f"batch {number}", self.ledger.batches()[number].created, tags)
        return self.runs.known[key]

    def summarise(self, final: bool, on_progress: Callable[[], None]) -> None:
        """Bring the batches' runs, the campaign's curves and all artifacts up to date."""
        with self.ledger.snapshot():
            cursor, trials = self.ledger.cursor(), self.ledger.trials()
            batches = self.ledger.batches()
        if cursor < self.cursor:  # A missing ledger reads as empty, and all runs would go.
            raise FileNotFoundError(f"{self.ledger.path} was moved or replaced")
        self.claim.extend(cursor)
        if (cursor, final) != self.summarised:
            members: dict[int, list[Trial]] = {}
            standing = list(map(_as_it_stands, trials))
            for trial in standing:
                members.setdefault(trial.batch, []).append(trial)
            best = best_by_batch(self.goal, standing)
            self._write_curves(self._curves(standing, members, batches, best, final))
            for number, group in members.items():
                if self._write_batch(batches[number], group, best.get(number, {})):
                    on_progress()
            live = {CAMPAIGN, *(("batch", n) for n in members), *(("trial", t.id) for t in trials)}
            for key in self.runs.known.keys() - live:
                self.runs.delete(key)
            self.best = self._leaders(trials, may_fit=final)
            self.trials.mark_best(self.best)
            self.summarised = cursor, final
        run = self._campaign_run()
        if final or run.tags.get("boflow.status") != "running":
            self.runs.set_status(run, *(("FINISHED", time.time()) if final else ("RUNNING",)))
            tags = {
                "boflow.status": "idle" if final else "running",
                "boflow.goal": self.goal.describe(),
                "boflow.strategy": self.config.strategy.name,
                DESCRIPTION: verbatim(self.goal.describe()),
            }
            self.runs.log(run, tags=tags)
            self.artifacts.put_text(run, "campaign.yaml", self.revision.text)
        self.artifacts.put_report(run, self.ledger.path.with_name(REPORT_NAME))
        if final:
            table = as_csv(*trial_table(trials, self.config.parameters))
            self.artifacts.put_text(run, "trials.csv", table)
        if self.config.objective:
            self.artifacts.put_logs(trials, on_progress)
            self.artifacts.put_checkpoints(self.best, self.config.objective.artifacts)
        if final:
            self.artifacts.wait(on_progress)
            self.runs.delete_twins()

    def _leaders(self, trials: list[Trial], may_fit: bool) -> list[Trial]:
        """The answer's trials. Without the campaign's tables, it goes by the runs alone."""
        with suppress(InputError, OSError, ArithmeticError, RuntimeError):
            text = self.ledger.revisions()[-1].text
            judge = Judge(CampaignFile(self.ledger.recall("file", ""), text), trials)
            verdict = judge.leading_verdict() if may_fit else judge.known_verdict()
            return [self.ledger.trial(leader.trial.id) for leader in verdict.leaders]
        results = [trial for trial in trials if trial.is_result]
        answer = answer_by_runs(self.goal, [trial.result for trial in results])
        return [results[leader.runs[0]] for leader in answer.leaders]

    def _curves(
        self,
        trials: list[Trial],
        members: dict[int, list[Trial]],
        batches: list[BatchRecord],
        best: dict[int, dict[str, float]],
        final: bool,
    ) -> Curves:
        """Only points that results still to come will not move, as far as that can be known."""
        results = [trial for trial in trials if trial.is_result]
        results.sort(key=lambda trial: (trial.pruned or trial.finished or 0.0, trial.id))
        progress = dict(enumerate(best_so_far(self.goal, results)))
        waiting = [number for number, group in members.items() if any(t.is_open for t in group)]
        if self.config.objective is None:  # a lab's pending trials may never come back
            waiting = [number for number in waiting if number == max(members)]
        settled = min(waiting, default=len(batches))
        best = {number: values for number, values in best.items() if number < settled}
        issued = [n for n, group in members.items() if not all(t.is_queued for t in group)]
        curves: Curves = {"batch_size": {number: batches[number].size for number in issued}}
        for label in (objective.label for objective in self.goal.objectives):
            for stem, steps in (("best_by_trial", progress), ("best_by_batch", best)):
                curves[self._name(stem, label)] = {n: v[label] for n, v in steps.items() if v}
        if len(self.goal.objectives) > 1:
            curves |= self._hypervolume(results, final)
        return curves

    def _hypervolume(self, results: list[Trial], final: bool) -> Curves:
        measured = [trial.result for trial in results]
        utilities = self.goal.utilities(measured)
        first = utilities[np.isfinite(utilities[:, 0])][:REFERENCE_RESULTS]
        if len(first) < (1 if final else REFERENCE_RESULTS):
            return {}
        volumes = self.goal.progress(measured, reference_point(first))
        return {"hypervolume": {n: v for n, v in enumerate(volumes) if v is not None}}

    def _name(self, stem: str, label: str) -> str:
        return f"{stem}/{safe_name(label)}" if len(self.goal.objectives) > 1 else stem

    def _write_curves(self, curves: Curves) -> None:
        run = self._campaign_run()
        for name in curves.keys() - self.curves.keys():
            history = self.client.get_metric_history(run.id, name)
            self.curves[name] = {point.step: point.value for point in history}
        if not all(self.curves[name].items() <= curves[name].items() for name in curves):
            self.runs.delete(CAMPAIGN)
            self.curves = {name: {} for name in curves}
        points = [
            point
            for name, curve in curves.items()
            for step, value in curve.items()
            if step not in self.curves[name]
            for point in metrics({name: value}, time.time(), step)
        ]
        self.runs.log(self._campaign_run(), points)
        self.curves = curves

    def _write_batch(self, batch: BatchRecord, trials: list[Trial], best: dict[str, float]) -> bool:
        run, parent = self._batch_run(batch.number), self._campaign_run().id
        is_open = any(trial.is_open for trial in trials)
        shows = digest(is_open, None if is_open else best, parent, batch.kind)
        if run.tags.get("boflow.shows") == shows:
            return False
        ended = max(trial.changed for trial in trials)
        self.runs.set_status(run, *(("RUNNING",) if is_open else ("FINISHED", ended)))
        points = metrics(_batch_figures(batch), batch.created)
        if not is_open:
            named = {self._name("best_so_far", label): value for label, value in best.items()}
            points += metrics(named, time.time())
        tags = {
            PARENT: parent,
            "boflow.shows": shows,
            "boflow.origin": batch.kind,
            "boflow.strategy": batch.strategy,
            "boflow.model": batch.model.name,
        }
        if batch.warnings:
            tags[DESCRIPTION] = verbatim("\n".join(batch.warnings))
        self.runs.log(run, points, tags=tags)
        return True


def _as_it_stands(trial: Trial) -> Trial:
    """A pruned trial that runs on keeps its place in the curves, which cannot lose a point."""
    return replace(trial, status=Status.STOPPED) if trial.pruned and trial.is_open else trial


def _batch_figures(batch: BatchRecord) -> dict[str, float]:
    figures: dict[str, float] = {"batch_size": batch.size}
    figures |= {f"time/{step}": seconds for step, seconds in batch.seconds.items()}
    for outcome, theta in batch.model.theta.items():
        for name, estimate in theta.items():
            stem = f"theta/{safe_name(outcome)}/{safe_name(name)}"
            figures |= {
                f"{stem}/median": estimate.value,
                f"{stem}/low": estimate.low,
                f"{stem}/high": estimate.high,
            }
    for outcome, diagnostics in batch.model.diagnostics.items():
        figures |= {f"chain/{safe_name(outcome)}/{k}": v for k, v in diagnostics.items()}
    return figures
