"""What must hold after the fault benchmark. Each function lists the violations that it finds."""

from __future__ import annotations

import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import psutil

from benchmarks.fault_objective import loss
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import Trial

MLFLOW_STATUS = {"completed": "FINISHED", "failed": "FAILED", "lost": "KILLED"}


def audit_ledger(
    ledger: Ledger, seen: dict[int, Trial], journal: list[dict[str, Any]], budget: int
) -> Iterator[str]:
    """`seen` holds each result as a reader first saw it during the run."""
    events = defaultdict(list)
    for entry in journal:
        events[entry["trial"]].append(entry)
    results = {trial.id: trial for trial in ledger.results()}
    if len(results) != budget:
        yield f"{len(results)} results for a budget of {budget}"
    for trial in seen.values():
        if trial.id not in results or results[trial.id].result != trial.result:
            yield f"the recorded result of trial {trial.id} was lost or changed"
    for trial in ledger.trials("pending", "running"):
        yield f"trial {trial.id} is still {trial.status}"
    for trial in results.values():
        starts = [entry for entry in events[trial.id] if entry["event"] == "start"]
        if sum(version.is_result for version, _ in ledger.versions(trial.id)) != 1:
            yield f"trial {trial.id} was recorded more than once"
        if any(entry["time"] > (trial.finished or 0) for entry in starts):
            yield f"trial {trial.id} ran again after it was recorded"
        if any(entry["params"] != trial.params for entry in starts):
            yield f"trial {trial.id} ran with other settings than the ledger's"
        if trial.status == "failed":
            if len(starts) == len(events[trial.id]):
                yield f"trial {trial.id} is blamed for a fault of the world: {trial.error}"
        elif trial.outcomes != {"y": loss(trial.params), "attempt": starts[-1]["attempt"]}:
            yield f"trial {trial.id} does not hold what its last attempt returned"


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
        shown = [
            (
                run.info.status,
                {key: float(value) for key, value in run.data.params.items()},
                {key: value for key, value in run.data.metrics.items() if "/" not in key},
            )
            for run in runs.pop(trial.id, [])
        ]
        if shown != [(MLFLOW_STATUS.get(trial.status), trial.params, trial.outcomes)]:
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
