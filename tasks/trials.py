"""Evaluating a trial and logging a batch, as Prefect tasks."""

from __future__ import annotations

import re
from typing import Any
from urllib.parse import quote

from prefect import State, runtime, task
from prefect.client.schemas.actions import ArtifactCreate
from prefect.states import Cancelled, Completed, Failed

from bo_campaign.campaign import Campaign
from bo_campaign.masking import Mask
from bo_campaign.record.trial import Trial
from bo_campaign.running.events import Evaluation
from bo_campaign.tracking import Mirror
from bo_campaign.wording import show
from bo_core.records import as_scalars, as_typed
from bo_workers.pools import Pools
from tasks.patience import impatient_client, retrying
from tasks.steps import UNCACHED

MAX_ROWS = 200
MAX_CELL = 120


@task(name="evaluate", task_run_name="evaluate, trial {trial.id}", **UNCACHED)
def evaluate(trial: Trial, pools: Pools, mirror: Mirror | None, slot: int, mask: Mask) -> State:
    """The pools report to the event loop themselves, so Prefect cannot lose a result."""

    def run_for(attempt: int) -> tuple[str, str] | None:
        return mirror.script_run(trial.id, attempt) if mirror else None

    run_for(trial.attempts + 1)  # Any wait for MLflow to load comes before the trial starts.
    return _as_state(pools.evaluate(trial.id, trial.params, run_for, trial.attempts, slot), mask)


@task(name="control", task_run_name="control, as trial {trial.id}", **UNCACHED)
def control(trial: Trial, pools: Pools, slot: int, mask: Mask) -> State:
    """Try a setting that has worked once more, off the record, to see whether it still does."""
    return _as_state(pools.evaluate_control(trial.id, trial.params, slot), mask)


def _as_state(evaluation: Evaluation, mask: Mask) -> State:
    error = evaluation.error and mask(evaluation.error)
    if evaluation.status == "completed":
        return Completed(data=evaluation)
    if evaluation.status == "stopped":
        return Completed(name="Stopped", message=error, data=evaluation)
    if evaluation.status == "interrupted":
        return Cancelled(message="It was ended before it had a result.")
    return Failed(name=evaluation.status.capitalize(), message=error)


def _title(trials: list[Trial]) -> str:
    first, last = min(trial.batch for trial in trials), max(trial.batch for trial in trials)
    return f"batch {first}" if first == last else f"batches {first} to {last}"


def _log_name(parameters: dict[str, Any]) -> str:
    return f"log, {_title(parameters['trials'])}"


@task(name="log", task_run_name=_log_name, **UNCACHED)  # type: ignore[arg-type]
def log(campaign: Campaign, trials: list[Trial], mlflow_page: str) -> None:
    """Leave an artifact with the trials' settings and results, and a link to MLflow."""
    title = f"{campaign.name}, {_title(trials)}"
    artifact = ArtifactCreate(
        type="markdown",
        key="-".join(re.findall("[a-z0-9]+", title.lower())),  # all that Prefect allows
        description=_as_text(title),
        data=batch_markdown(campaign, trials, mlflow_page),
        flow_run_id=runtime.flow_run.id,
        task_run_id=runtime.task_run.id,
    )
    # `create_markdown_artifact` would keep a finished run waiting for minutes on a stalled server.
    with impatient_client() as client:
        retrying(lambda: client.create_artifact(artifact))


def batch_markdown(campaign: Campaign, trials: list[Trial], mlflow_page: str) -> str:
    settings, outcomes = list(campaign.config.parameters), campaign.goal.outcomes
    header = ["trial", "status", *settings, *outcomes, "error"]
    lines = [
        f"[Open in MLflow]({quote(mlflow_page, safe=':/?#=&[]%')})",
        "",
        _table_row(header),
        "|---" * len(header) + "|",
    ]
    for trial in sorted(trials, key=lambda trial: trial.id)[:MAX_ROWS]:
        values = [
            *map(as_scalars(trial.params).get, settings),
            *(as_typed(trial.outcomes.get(name)) for name in outcomes),
        ]
        error = campaign.mask(trial.error).partition("\n")[0]
        lines.append(_table_row([trial.id, trial.status, *values, error]))
    if len(trials) > MAX_ROWS:
        lines += ["", f"These are the first {MAX_ROWS} of {len(trials):,} trials."]
    return "\n".join(lines)


def _table_row(values: list[Any]) -> str:
    return f"| {' | '.join(_as_text(show(value)) for value in values)} |"


def _as_text(text: str) -> str:
    """Markdown that reads as `text`, on one line. A table artifact would render its cells too."""
    line = " ".join(text.split())
    short = line if len(line) <= MAX_CELL else f"{line[:MAX_CELL]}…"
    return re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", short)  # all ASCII punctuation
