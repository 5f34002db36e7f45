"""Make a campaign's MLflow runs say what its ledger says.

Nothing is remembered outside the store: each run carries a digest of what it shows, so a killed
replay, a deleted store and another store are all mended alike. MLflow cannot change a param or
take back a metric, so a run that a correction made untrue is deleted and written again.
"""

from __future__ import annotations

import json
import tempfile
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from mlflow import MlflowClient

from bo_campaign.config.sections import parse_config
from bo_campaign.ledger.export import trial_table
from bo_campaign.ledger.progress import best_by_batch, best_so_far
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import BatchRecord, Trial
from bo_campaign.text import as_csv
from bo_campaign.tracking.mirror import REPORT_NAME
from bo_campaign.tracking.runs import PARENT, KnownRun, Runs, digest, metrics, safe_name
from bo_campaign.tracking.store import experiment_id
from bo_core.problem.goal import Goal
from bo_core.records import as_scalars

CAMPAIGN = ("campaign", 0)
STEP_TRIALS = 20
STATUS = {
    "pending": "SCHEDULED",
    "running": "RUNNING",
    "completed": "FINISHED",
    "stopped": "KILLED",
    "failed": "FAILED",
    "lost": "KILLED",
    "excluded": "KILLED",
}
Curves = dict[str, dict[int, float]]


class Replay:
    def __init__(
        self, client: MlflowClient, ledger: Ledger, on_run: Callable[[int, str], None]
    ) -> None:
        self.client, self.ledger, self.on_run = client, ledger, on_run
        revisions = ledger.revisions()
        self.began, self.revision = revisions[0].created, revisions[-1]
        self.config = parse_config(self.revision.data, ledger.path.parent.stem)
        self.goal = Goal(self.config.goal)
        self.runs = Runs(client, experiment_id(client, self.config.name), str(ledger.campaign_id))
        self.cursor = 0
        self.summarised: int | None = None
        self.queue: dict[int, Trial] = {}
        self.curves: Curves | None = None

    def step(self) -> int:
        """Copy a few changed trials, and return how many are left."""
        changed = self.ledger.changed_since(self.cursor)
        self.cursor = max([self.cursor, *(trial.change for trial in changed)])
        stale = {trial.id: trial for trial in changed if not self._is_current(trial)}
        for trial in changed:
            self.queue.pop(trial.id, None)
        # Open trials go first: a script may be waiting for its run's id.
        urgent = {key: trial for key, trial in stale.items() if trial.is_open}
        self.queue = {**urgent, **self.queue, **stale}
        for trial_id in list(islice(self.queue, STEP_TRIALS)):
            self._write_trial(self.queue.pop(trial_id))
        return len(self.queue)

    def _is_current(self, trial: Trial) -> bool:
        run = self.runs.known.get(("trial", trial.id))
        if run is None:
            return trial.status == "withdrawn"
        if trial.is_open:
            self.on_run(trial.id, run.id)
        batch = self.runs.known.get(("batch", trial.batch))
        parented = batch is not None and run.tags.get(PARENT) == batch.id
        return parented and run.tags.get("boflow.shows") == _shows(trial)

    def _write_trial(self, trial: Trial) -> None:
        key, outcomes = ("trial", trial.id), trial.result.outcomes
        run, settings = self.runs.known.get(key), digest(sorted(trial.params.items()))
        if run and (
            trial.status == "withdrawn"
            or run.tags.get("boflow.settings", settings) != settings
            or not set(run.tags.get("boflow.outcomes", "").split()) <= set(map(_short, outcomes))
        ):
            self.runs.delete(key)
            run = None
        if trial.status == "withdrawn":
            return
        tags = {
            PARENT: self._batch_run(trial.batch).id,
            "boflow.trial": str(trial.id),
            "boflow.batch": str(trial.batch),
            "boflow.seed": str(trial.seed),
        }
        run = run or self.runs.create(key, f"trial {trial.id}", trial.created, tags)
        if trial.is_open:
            self.on_run(trial.id, run.id)
        ended = None if trial.is_open else trial.finished or trial.changed
        self.runs.set_status(run, STATUS[trial.status], ended)
        # A script that logs a param of the same name would crash if ours were there first.
        with_params = self.config.objective is None or not trial.is_open
        tags |= {
            "boflow.status": trial.status,
            "boflow.outcomes": " ".join(map(_short, outcomes)),
            "boflow.shows": _shows(trial),
            "mlflow.note.content": _description(trial),
        }
        tags |= {"boflow.settings": settings} if with_params else {}
        tags |= {"boflow.pool": trial.pool} if trial.pool else {}
        values = {**outcomes} | ({"time/evaluate": trial.seconds} if trial.seconds else {})
        self.runs.log(
            run,
            metrics(values, trial.changed),
            as_scalars(trial.params) if with_params else None,
            tags,
        )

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
        """Bring the batches' runs, the campaign's curves and its artifacts up to date."""
        with self.ledger.snapshot():
            cursor, trials = self.ledger.cursor(), self.ledger.trials()
            batches = self.ledger.batches()
        if cursor != self.summarised:
            members: dict[int, list[Trial]] = {}
            for trial in trials:
                members.setdefault(trial.batch, []).append(trial)
            best = best_by_batch(self.goal, trials)
            self._write_curves(self._curves(trials, members, batches, best))
            for number, group in members.items():
                if self._write_batch(batches[number], group, best.get(number, {})):
                    on_progress()
            live = {CAMPAIGN, *(("batch", n) for n in members), *(("trial", t.id) for t in trials)}
            for key in self.runs.known.keys() - live:
                self.runs.delete(key)
            self.summarised = cursor
        run = self._campaign_run()
        if final or run.tags.get("boflow.status") != "running":
            self.runs.set_status(run, *(("FINISHED", time.time()) if final else ("RUNNING",)))
            tags = {
                "boflow.status": "idle" if final else "running",
                "boflow.goal": self.goal.describe(),
                "boflow.strategy": self.config.strategy.name,
                "mlflow.note.content": _verbatim(self.goal.describe()),
            }
            self.runs.log(run, tags=tags)
            self._write_artifact("campaign.yaml", self.revision.text)
        report = self.ledger.path.with_name(REPORT_NAME)
        changed = report.exists() and str(report.stat().st_mtime_ns)
        if changed and run.tags.get("boflow.report") != changed:
            self.client.log_artifact(run.id, str(report))
            self.runs.log(run, tags={"boflow.report": changed})
        if final:
            self._write_artifact("trials.csv", as_csv(*trial_table(trials, self.config.parameters)))

    def _write_artifact(self, name: str, text: str) -> None:
        run, tag = self._campaign_run(), f"boflow.artifact.{name}"
        if run.tags.get(tag) != digest(text):
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, name).write_text(text, encoding="utf-8")
                self.client.log_artifact(run.id, str(Path(folder, name)))
            self.runs.log(run, tags={tag: digest(text)})

    def _curves(
        self,
        trials: list[Trial],
        members: dict[int, list[Trial]],
        batches: list[BatchRecord],
        best: dict[int, dict[str, float]],
    ) -> Curves:
        """Only points that results still to come will not move, as far as that can be known."""
        results = [trial for trial in trials if trial.is_result]
        results.sort(key=lambda trial: (trial.finished or 0.0, trial.id))
        progress = dict(enumerate(best_so_far(self.goal, results)))
        waiting = [number for number, group in members.items() if any(t.is_open for t in group)]
        if self.config.objective is None:  # a lab's pending trials may never come back
            waiting = [number for number in waiting if number == max(members)]
        settled = min(waiting, default=len(batches))
        best = {number: values for number, values in best.items() if number < settled}
        curves: Curves = {"batch_size": {number: batches[number].size for number in members}}
        for label in (objective.label for objective in self.goal.objectives):
            for stem, steps in (("best_by_trial", progress), ("best_by_batch", best)):
                curves[self._name(stem, label)] = {n: v[label] for n, v in steps.items() if v}
        return curves

    def _name(self, stem: str, label: str) -> str:
        return f"{stem}/{safe_name(label)}" if len(self.goal.objectives) > 1 else stem

    def _write_curves(self, curves: Curves) -> None:
        run = self._campaign_run()
        if self.curves is None:
            self.curves = {
                name: {m.step: m.value for m in self.client.get_metric_history(run.id, name)}
                for name in curves
            }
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
        shows = digest(is_open, None if is_open else best, parent)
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
            tags["mlflow.note.content"] = _verbatim("\n".join(batch.warnings))
        self.runs.log(run, points, tags=tags)
        return True


def _shows(trial: Trial) -> str:
    return digest(trial.change, trial.changed)


def _short(name: str) -> str:
    return digest(name)[:4]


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


def _description(trial: Trial) -> str:
    lines = [trial.reason, json.dumps(trial.params, ensure_ascii=False), trial.notes, trial.error]
    return _verbatim("\n".join(filter(None, lines)))


def _verbatim(text: str) -> str:
    """MLflow shows a description as Markdown, where indented lines stay text."""
    return "\n".join(f"    {line}" for line in text.splitlines())
