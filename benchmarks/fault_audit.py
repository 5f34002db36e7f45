"""What must hold after the fault benchmark. Each function lists the violations that it finds."""

from __future__ import annotations

import math
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import psutil

from benchmarks.fault_objective import STEPS, is_infeasible, loss, resumes
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import Trial

MLFLOW_STATUS = {
    "completed": "FINISHED",
    "stopped": "FINISHED",
    "failed": "FAILED",
    "lost": "KILLED",
}
MEASURED = ("completed", "stopped")


@dataclass
class Testimony:
    """What others than the ledger say has happened.

    `seen` holds each measured result as a reader first saw it during the run. `told` and `added`
    hold the settings that other processes had accepted, and `defective` the trials made to crash.
    """

    journal: list[dict[str, Any]] = field(default_factory=list)
    seen: dict[int, Trial] = field(default_factory=dict)
    told: dict[int, dict[str, float]] = field(default_factory=dict)
    added: dict[int, dict[str, float]] = field(default_factory=dict)
    defective: set[int] = field(default_factory=set)


def audit_ledger(ledger: Ledger, testimony: Testimony, budget: int) -> Iterator[str]:
    events = defaultdict(list)
    for entry in testimony.journal:
        events[entry["trial"]].append(entry)
    trials = {trial.id: trial for trial in ledger.trials()}
    if (count := len(ledger.results())) != budget:
        yield f"{count} results for a budget of {budget}"
    for trial in testimony.seen.values():
        now = trials.get(trial.id)
        has_run_on = now and trial.status == "stopped" and now.attempts > trial.attempts
        if now is None or not (now.result == trial.result or has_run_on):
            yield f"the recorded result of trial {trial.id} was lost or changed"
    for trial_id, params in (testimony.told | testimony.added).items():
        if trial_id not in trials or trials[trial_id].params != params:
            yield f"trial {trial_id}, from another process, was lost or changed"
    for trial in trials.values():
        for violation in _audit_trial(ledger, trial, events[trial.id], testimony):
            yield f"trial {trial.id} {violation}"


def _audit_trial(
    ledger: Ledger, trial: Trial, events: list[dict[str, Any]], testimony: Testimony
) -> Iterator[str]:
    starts = [entry for entry in events if entry["event"] == "start"]
    endings = [one.status for one, _ in ledger.versions(trial.id) if one.status in MEASURED]
    if len(endings) > 1 and endings != ["stopped", "completed"]:
        yield "was recorded more than once"
    if any(entry["params"] != trial.params for entry in starts):
        yield "ran with other settings than the ledger's"
    if trial.is_open:
        yield f"is still {trial.status}"
    elif trial.id in testimony.told:
        if starts or trial.outcomes != {"y": loss(trial.params)}:
            yield "was told, but ran or holds something else"
    elif trial.status == "failed":
        if not (is_infeasible(trial.params) or trial.id in testimony.defective):
            yield f"is blamed for a fault of the world: {trial.error}"
    elif trial.status in MEASURED:
        attempt = starts[-1]["attempt"] if starts else None
        ends = [e["steps"] for e in events if e["event"] == "end" and e["attempt"] == attempt]
        # Only a trial that is killed while it stops leaves no word of its last step.
        steps = STEPS if trial.status == "completed" else ends[0] if ends else trial.steps
        given = [
            (n, {"y": loss(trial.params, n), "epoch": n, "attempt": attempt})
            for n in range(1, steps + 1)
        ]
        curve = [(step.number, step.outcomes) for step in ledger.curve(trial.id)]
        if resumes(trial.id) and len(starts) > 1:
            # A kill may take a step that the script has saved, but that was not yet on record.
            held = [(number, outcomes | {"attempt": attempt}) for number, outcomes in curve]
            if held != [step for step in given if step in held] or len(held) < steps - 3 * (
                len(starts) - 1
            ):
                yield "does not hold the steps of all its attempts, each once"
        elif curve != given:
            yield "does not hold the steps of its last attempt, each once"
        if not given or trial.outcomes != given[-1][1]:
            yield "does not hold what its last attempt returned"
        if trial.status == "stopped" and not trial.error.startswith("Stopped early"):
            yield f"was cut short by a fault of the world: {trial.error}"


def audit_mlflow(ledger: Ledger, uri: str, name: str) -> Iterator[str]:
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    experiment = client.get_experiment_by_name(name)
    assert experiment
    runs = defaultdict(list)
    for run in client.search_runs([experiment.experiment_id], max_results=50_000):
        if "boflow.trial" in run.data.tags:
            runs[int(run.data.tags["boflow.trial"])].append(run)
    for trial in ledger.trials():
        stem = "stopped" if trial.status == "stopped" else ""
        shown = [
            (
                run.info.status,
                {
                    key: float(value)
                    for key, value in run.data.params.items()
                    if not key.startswith("boflow.")
                },
                {
                    key.rpartition("/")[2]: value
                    for key, value in run.data.metrics.items()
                    if key.rpartition("/")[0] == stem and not math.isnan(value)
                },
                sorted(
                    (point.step, point.value)
                    for point in client.get_metric_history(run.info.run_id, "curve/y")
                    # An earlier attempt may have got further, and MLflow takes nothing back.
                    if point.step <= trial.steps
                ),
            )
            for run in runs.pop(trial.id, [])
        ]
        curve = [(step.number, step.outcomes["y"]) for step in ledger.curve(trial.id)]
        if shown != [(MLFLOW_STATUS.get(trial.status), trial.params, trial.outcomes, curve)]:
            yield f"MLflow shows trial {trial.id} as {shown}"
    if runs:
        yield f"MLflow has trials that the ledger lacks: {sorted(runs)}"


def offspring(variable: str) -> list[psutil.Process]:
    """The other living processes that have our BOFLOW_HOME, and `variable` too."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            environment = process.environ()
            if environment.get("BOFLOW_HOME") == os.environ["BOFLOW_HOME"]:
                found += [process] if variable in environment else []
    return found


def audit_processes(variable: str, seconds: float = 30) -> Iterator[str]:
    deadline = time.monotonic() + seconds
    while (left := offspring(variable)) and time.monotonic() < deadline:
        time.sleep(0.5)
    for process in left:
        with suppress(psutil.Error):
            yield f"process {process.pid} was left: {' '.join(process.cmdline())}"
            process.kill()
