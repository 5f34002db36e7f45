"""What orchestration and tracking add to a trial, early and late: `python -m benchmarks.overhead`.

One slot runs a function that returns at once, and the strategy is `random`, so all the time that
passes is overhead. Prefect's server and the MLflow mirror run as they do by default. CPU time and
memory are those of `boflow run` and all of its children.
"""

from __future__ import annotations

import argparse
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import psutil

from benchmarks.scratch import Command, machine, scratch_folder, write_campaign

OBJECTIVE = "def evaluate(params):\n    return sum(params.values())\n"
HALF_WINDOW = 100
PARTS = {"deployments.servers.process": "Prefect server", "bo_campaign.tracking.process": "mirror"}


@dataclass(frozen=True)
class Reading:
    trials: int
    wall: float
    cpu: Counter[str]
    own_megabytes: float
    all_megabytes: float


def take_reading(coordinator: psutil.Process, trials: int) -> Reading:
    cpu, memory = Counter[str](), 0.0
    for process in [coordinator, *coordinator.children(recursive=True)]:
        with suppress(psutil.Error):
            part = next((PARTS[word] for word in process.cmdline() if word in PARTS), "the rest")
            cpu[part] += sum(process.cpu_times()[:4])
            memory += process.memory_info().rss
    own = coordinator.memory_info().rss
    return Reading(trials, time.monotonic(), cpu, own / 2**20, memory / 2**20)


def measure(mode: str, marks: list[int], batch_size: int) -> None:
    edges = [mark + side for mark in marks for side in (-HALF_WINDOW, HALF_WINDOW)]
    readings: dict[int, Reading] = {}
    with scratch_folder() as folder:
        campaign = write_campaign(
            folder,
            OBJECTIVE,
            mode=mode,
            strategy={"name": "random", "batch_size": batch_size},
            budget={"trials": max(edges) + 24},
            pools={"cpu": {"workers": 1}},
        )
        run = Command("run", campaign.path)
        while run.poll() is None and len(readings) < len(set(edges)):
            time.sleep(0.25)
            done = campaign.ledger.counts()["completed"]
            for edge in edges:
                if done >= edge and edge not in readings:
                    readings[edge] = take_reading(psutil.Process(run.pid), done)
                    if (mark := edge - HALF_WINDOW) in marks:
                        print_row(mode, mark, readings[mark - HALF_WINDOW], readings[edge])
        run.succeed()


def print_row(mode: str, mark: int, first: Reading, last: Reading) -> None:
    count, cpu = last.trials - first.trials, last.cpu - first.cpu
    parts = ", ".join(f"{part} {1000 * cpu[part] / count:.0f}" for part in sorted(cpu))
    print(
        f"| {mode} | {mark} | {1000 * (last.wall - first.wall) / count:.0f} ms "
        f"| {1000 * cpu.total() / count:.0f} ms ({parts}) | {last.own_megabytes:.0f} MB "
        f"| {last.all_megabytes:.0f} MB | {machine()} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--at", type=int, nargs="+", default=[200, 2000], metavar="TRIAL")
    parser.add_argument("--modes", nargs="+", default=["batch", "async"])
    parser.add_argument("--batch-size", type=int, default=8)
    options = parser.parse_args()
    print("| Mode | Around trial | Time a trial | CPU a trial | Coordinator | In all | Machine |")
    print("|---|---|---|---|---|---|---|")
    for mode in options.modes:
        measure(mode, options.at, options.batch_size)


if __name__ == "__main__":
    main()
