"""`boflow sync` of a large campaign into a new store: `python -m benchmarks.sync`.

Each trial has ten settings, a curve of ten steps and a log. The figures are those of the command
and its children, imports and the store's creation included. It exits with 1 past either cap, or
if MLflow's own client does not then find each trial once, with its result and log.
"""

from __future__ import annotations

import argparse
import random
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.scratch import Command, machine, scratch_folder, write_campaign
from bo_campaign.campaign import Campaign
from bo_campaign.record.trial import CurveStep
from bo_campaign.system.home import silence_telemetry, tracking_uri
from bo_core.records import Batch, Estimate, ModelSummary, Proposal

MAX_CPU_SECONDS = 90
MAX_MEGABYTES = 1000
NAMES = [f"x{axis}" for axis in range(10)]


def filled_campaign(folder: Path, trials: int, batch_size: int) -> Campaign:
    parameters = {name: {"low": 0, "high": 1} for name in NAMES}
    campaign, draw = write_campaign(folder, "", parameters=parameters), random.Random(0).random
    model = ModelSummary("gp", {"y": {name: Estimate(2, 1, 3) for name in NAMES}}, {})
    with campaign.writing() as ledger, ledger.transaction():
        for _ in range(trials // batch_size):
            points = [{name: draw() for name in NAMES} for _ in range(batch_size)]
            for trial in ledger.add_batch(Batch([Proposal(p, "why") for p in points], model=model)):
                ledger.start(trial.id)
                curve = [CurveStep(number, {"y": draw()}) for number in range(1, 11)]
                ledger.add_steps(trial.id, curve)
                ledger.record(trial.id, "completed", curve[-1].outcomes, seconds=1.0)
                campaign.trial_folder(trial.id).mkdir(parents=True)
                campaign.trial_log(trial.id).write_text("epoch\n" * 10)
    return campaign


def measure(campaign: Campaign) -> tuple[float, float, float, list[str]]:
    """Seconds, CPU seconds and peak megabytes of one `sync`, and what it printed."""
    began, before, peak = time.monotonic(), psutil.Process().cpu_times(), 0
    sync = Command("sync", campaign.path)
    while sync.poll() is None:
        with suppress(psutil.Error):
            top = psutil.Process(sync.pid)
            peak = max(peak, sum(p.memory_info().rss for p in (top, *top.children(True))))
        time.sleep(0.1)
    sync.succeed()
    after = psutil.Process().cpu_times()
    cpu = sum(after[2:4]) - sum(before[2:4])  # the children's user and system time
    return time.monotonic() - began, cpu, peak / 1e6, sync.lines


def equals_ledger(campaign: Campaign) -> bool:
    from mlflow import MlflowClient

    client = MlflowClient(tracking_uri())
    experiment = client.get_experiment_by_name(campaign.name)
    assert experiment
    trials = "tags.`boflow.kind` = 'trial'"
    runs = client.search_runs([experiment.experiment_id], trials, max_results=50_000)
    shown = sorted((int(run.data.tags["boflow.trial"]), run.data.metrics["y"]) for run in runs)
    logs = all(client.list_artifacts(run.info.run_id) for run in runs[::100])
    return logs and shown == [(trial.id, trial.outcomes["y"]) for trial in campaign.ledger.trials()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--batch-size", type=int, default=4)
    options = parser.parse_args()
    silence_telemetry()
    print(f"{machine()}\n| Store | Time | CPU | Memory |\n|---|---|---|---|")
    misses = []
    with scratch_folder() as folder:
        campaign = filled_campaign(folder, options.trials, options.batch_size)
        for store in ("new", "up to date"):
            seconds, cpu, megabytes, lines = measure(campaign)
            print(f"| {store} | {seconds:.0f} s | {cpu:.0f} s | {megabytes:.0f} MB |", flush=True)
            if cpu > MAX_CPU_SECONDS or megabytes > MAX_MEGABYTES:
                misses.append(f"{store}: over {MAX_CPU_SECONDS} s of CPU or {MAX_MEGABYTES} MB")
            if store == "new" and not any("trials to copy" in line for line in lines):
                misses.append("no progress was shown")
        if not equals_ledger(campaign):
            misses.append("MLflow differs from the ledger")
    raise SystemExit("\n".join(misses) or None)


if __name__ == "__main__":
    main()
