"""A campaign under seeded faults, against real servers: `python -m benchmarks.faults` (Linux).

The seed fixes the faults' order and the number of results at which each falls due. One whose
target is down waits for it, and the budget grows if the campaign would end first.
"""

from __future__ import annotations

import argparse
import json
import os
import random
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import psutil

from benchmarks import fault_objective
from benchmarks.dask_cluster import DaskCluster
from benchmarks.fault_audit import audit_ledger, audit_mlflow, audit_processes
from benchmarks.scratch import Command, machine, scratch_folder, write_campaign
from bo_campaign.home import silence_telemetry
from bo_campaign.ledger.rows import Trial
from bo_workers.process.tree import MARKER
from deployments.servers import LocalServer

TIMEOUT_SECONDS = 10
STALL_SECONDS = 400
DISK_FULL_SECONDS = (2, 20)
DISK_TROUBLE = "cannot be written"


class Ordeal:
    """Each fault is a method that says whether it found its target."""

    def __init__(self, folder: Path, stack: ExitStack, options: argparse.Namespace) -> None:
        self.folder, self.budget, self.random = folder, options.trials, random.Random(options.seed)
        prefect = stack.enter_context(LocalServer("prefect"))
        mlflow = stack.enter_context(LocalServer("mlflow"))
        self.cluster = stack.enter_context(DaskCluster(folder / "dask"))
        self.dask_worker = self.cluster.add_worker(2, "SLOT=2")
        self.campaign = write_campaign(
            folder,
            Path(fault_objective.__file__).read_text(),
            TIMEOUT_SECONDS,
            seed=options.seed,
            mode=options.mode,
            strategy={"name": options.strategy, "batch_size": 10},
            pools={
                "cpu": {"workers": 3},
                "far": {"dask": self.cluster.address, "resources": {"SLOT": 1}, "workers": 2},
            },
        )
        prefect_url, self.mlflow, self.mlflow_url = prefect.wait(), mlflow, mlflow.wait()
        self.faults: dict[str, Callable[[], bool]] = {
            "coordinator": self.kill_coordinator,
            "local worker": self.kill_local_worker,
            "Dask worker": self.kill_dask_worker,
            "Prefect server": partial(self.kill_server, prefect, f"{prefect_url}/api/health"),
            "MLflow server": partial(self.kill_server, mlflow, f"{self.mlflow_url}/health"),
            "segfault": partial(self.order, "segfault"),
            "hang": partial(self.order, "hang"),
            "full disk": self.fill_disk,
        }
        self.seen: dict[int, Trial] = {}
        self.struck: Counter[str] = Counter()
        self.violations: list[str] = []
        self.runs = 0
        self.start()
        stack.callback(lambda: self.run.kill())

    def start(self) -> None:
        self.runs += 1
        self.seen_at_start = len(self.seen)
        self.run = self.boflow("run", "--trials", self.budget)

    def boflow(self, command: str, *options: object) -> Command:
        return Command(command, self.campaign.path, *options, MLFLOW_TRACKING_URI=self.mlflow_url)

    def observe(self) -> None:
        for trial in self.campaign.ledger.results():
            self.seen.setdefault(trial.id, trial)

    def endure(self, rounds: int) -> None:
        kinds = list(self.faults) * rounds
        self.random.shuffle(kinds)
        moments = sorted(self.random.randint(5, int(0.8 * self.budget)) for _ in kinds)
        plan = list(zip(moments, kinds, strict=True))
        progress, progressed = 0, time.monotonic()
        while plan or self.run.poll() != 0:
            time.sleep(self.random.uniform(0.1, 0.5))
            self.observe()
            if len(self.seen) > progress:
                progress, progressed = len(self.seen), time.monotonic()
            if time.monotonic() - progressed > STALL_SECONDS:
                raise RuntimeError(f"The campaign has stalled:\n{self.run.tail()}")
            if self.run.poll() == 1 and DISK_TROUBLE in self.run.tail():
                self.start()  # it may give up on a disk that stays full, if it can be resumed
            elif self.run.poll() is not None:
                self.run.succeed()
                if plan:
                    self.budget += 10 * len(plan)
                    self.start()
            # A fault should meet a campaign that is at work, and has not just ended.
            elif self.seen_at_start < len(self.seen) < self.budget - 5:
                for due, kind in plan:
                    if due <= len(self.seen) and self.faults[kind]():
                        print(f"{len(self.seen):4} results: {kind}", file=sys.stderr, flush=True)
                        self.struck[kind] += 1
                        plan.remove((due, kind))
                        break
        self.run.succeed()

    def kill_coordinator(self) -> bool:
        self.run.kill()
        self.run.wait()
        self.observe()
        self.start()
        return True

    def kill_local_worker(self) -> bool:
        with suppress(psutil.Error):
            for worker in self.busy_workers(self.run.pid):
                worker.kill()
                return True
        return False

    def kill_dask_worker(self) -> bool:
        if not self.busy_workers(self.dask_worker.pid):
            return False
        self.dask_worker.kill()
        self.dask_worker = self.cluster.add_worker(2, "SLOT=2")
        return True

    @staticmethod
    def busy_workers(pid: int) -> list[psutil.Process]:
        """A worker has a `sleep` child for as long as its trial runs."""
        with suppress(psutil.Error):
            below = psutil.Process(pid).children(recursive=True)
            return [psutil.Process(child.ppid()) for child in below if child.name() == "sleep"]
        return []

    def kill_server(self, server: LocalServer, health: str) -> bool:
        """It comes back by itself, as it does under `boflow ui`."""
        pid, _ = server.address()
        try:
            build_opener(ProxyHandler({})).open(health, timeout=2).close()
        except OSError:
            return False
        if pid:
            os.killpg(pid, signal.SIGKILL)
        return bool(pid)

    def order(self, fault: str) -> bool:
        try:
            (self.folder / fault).touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def fill_disk(self) -> bool:
        """With a file size limit of 0, the kernel refuses each of the coordinator's writes."""
        coordinator, told = psutil.Process(self.run.pid), len(self.run.lines)
        before = coordinator.rlimit(psutil.RLIMIT_FSIZE)
        coordinator.rlimit(psutil.RLIMIT_FSIZE, (0, before[1]))
        time.sleep(self.random.uniform(*DISK_FULL_SECONDS))
        with suppress(psutil.Error):
            for process in [coordinator, *coordinator.children(recursive=True)]:
                with suppress(psutil.Error):
                    process.rlimit(psutil.RLIMIT_FSIZE, before)
        return any(DISK_TROUBLE in line for line in self.run.lines[told:])

    def audit(self) -> None:
        ledger = self.campaign.ledger
        journal = list(map(json.loads, (self.folder / "journal").read_text().splitlines()))
        for fault in ("segfault", "hang"):
            if sum(entry["event"] == fault for entry in journal) != self.struck[fault]:
                self.violations.append(f"a {fault} was ordered but did not happen")
        self.violations += audit_processes(MARKER)
        self.violations += audit_ledger(ledger, self.seen, journal, self.budget)
        self.mlflow.wait()
        self.boflow("sync").succeed()
        self.violations += audit_mlflow(ledger, self.mlflow_url, self.campaign.name)
        self.attempts = sum(entry["event"] == "start" for entry in journal)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--rounds", type=int, default=4, help="faults of each of the 8 kinds")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--mode", default="async", choices=["async", "batch"])
    parser.add_argument("--strategy", default="sobol")
    options = parser.parse_args()
    began = time.monotonic()
    silence_telemetry()
    with scratch_folder() as folder:
        with ExitStack() as stack:
            ordeal = Ordeal(folder, stack, options)
            ordeal.endure(options.rounds)
            ordeal.audit()
        report = {
            "trials": ordeal.campaign.ledger.counts(),
            "attempts": ordeal.attempts,
            "runs": ordeal.runs,
            "faults": ordeal.struck,
            "violations": [*ordeal.violations, *audit_processes("BOFLOW_HOME")],
            "seconds": round(time.monotonic() - began),
            "machine": machine(),
        }
    print(json.dumps(report, indent=2))
    sys.exit(bool(report["violations"]))


if __name__ == "__main__":
    main()
