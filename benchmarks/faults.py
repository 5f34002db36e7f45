"""A campaign under seeded faults, against real servers: `python -m benchmarks.faults` (Linux).

The seed fixes the faults' order and the number of results at which each falls due. One whose
target is down waits for it, and the budget grows if the campaign would end first.
"""

from __future__ import annotations

import argparse
import json
import os
import random
import shutil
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

from benchmarks import fault_clock, fault_objective
from benchmarks.dask_cluster import DaskCluster
from benchmarks.fault_audit import MEASURED, Testimony, audit_ledger, audit_mlflow, audit_processes
from benchmarks.fault_client import Client
from benchmarks.scratch import Command, machine, scratch_folder, write_campaign
from bo_campaign.system.files import write_whole
from bo_campaign.system.home import silence_telemetry
from bo_workers.process.tree import MARKER
from deployments.servers import LocalServer

MIX = {
    "coordinator": 16,
    "local worker": 48,
    "Dask worker": 6,
    "Prefect server": 2,
    "MLflow server": 2,
    "segfault": 30,
    "hang": 8,
    "full disk": 10,
    "vanished data": 30,
    "expired licence": 6,
    "suspension": 10,
    "clock step": 40,
}
"""Faults for 2,000 trials. The cheap ones are many: each new run spends seconds on imports."""

TIMEOUT_SECONDS = 10
STALL_SECONDS = 400
DISK_FULL_SECONDS = (2, 18)
RESULTS_PER_VISIT = 25
"""How often other processes ask and tell, and add."""
DISK_TROUBLE = "cannot be written"
OUTAGE = "worked before fail now"


class Ordeal:
    """Each fault is a method that says whether it found its target."""

    def __init__(self, folder: Path, stack: ExitStack, options: argparse.Namespace) -> None:
        self.folder, self.budget, self.random = folder, options.trials, random.Random(options.seed)
        self.modes = ["async", "batch"] if options.mode == "both" else [options.mode]
        self.lay_out_world()
        prefect = stack.enter_context(LocalServer("prefect"))
        mlflow = stack.enter_context(LocalServer("mlflow"))
        self.cluster = stack.enter_context(DaskCluster(folder / "dask"))
        self.dask_worker = self.cluster.add_worker(2, "SLOT=2")
        self.campaign = write_campaign(
            folder,
            Path(fault_objective.__file__).read_text(),
            TIMEOUT_SECONDS,
            shared=["clock", "dask", "data", "home"],
            seed=options.seed,
            strategy={"name": options.strategy, "batch_size": 10},
            early_stopping={"max_step": fault_objective.STEPS},
            budget={"trials": self.budget},
            pools={
                "cpu": {"workers": 3},
                "far": {"dask": self.cluster.address, "resources": {"SLOT": 1}, "workers": 2},
            },
        )
        prefect_url, self.mlflow, self.mlflow_url = prefect.wait(), mlflow, mlflow.wait()
        self.store = {"MLFLOW_TRACKING_URI": self.mlflow_url}
        os.environ["MLFLOW_TRACKING_TOKEN"] = mlflow.secret
        self.clients = {
            name: Client(self.campaign.path, options.seed, self.store) for name in ("ask", "add")
        }
        for client in self.clients.values():
            stack.callback(client.wait)
            stack.callback(client.kill)
        self.faults: dict[str, Callable[[], bool]] = {
            "coordinator": self.kill_coordinator,
            "local worker": self.kill_local_worker,
            "Dask worker": self.kill_dask_worker,
            "Prefect server": partial(self.kill_server, prefect, f"{prefect_url}/api/health"),
            "MLflow server": partial(self.kill_server, mlflow, f"{self.mlflow_url}/health"),
            "segfault": partial(self.order, "segfault"),
            "hang": partial(self.order, "hang"),
            "full disk": self.fill_disk,
            "vanished data": self.hide_data,
            "expired licence": self.expire_licence,
            "suspension": self.suspend,
            "clock step": self.step_clock,
        }
        self.testimony = Testimony()
        self.struck: Counter[str] = Counter()
        self.endings: Counter[str] = Counter()
        self.violations: list[str] = []
        self.runs = self.results = self.visited = 0
        self.start()
        stack.callback(lambda: self.run.kill())

    def lay_out_world(self) -> None:
        for name in ("data", "defects", "clock"):
            (self.folder / name).mkdir()
        (self.folder / "data" / "seats").write_text("1")
        self.clock, self.offset = self.folder / "clock" / "offset", 0.0
        self.clock.write_bytes(fault_clock.OFFSET.pack(self.offset))
        shutil.copy(fault_clock.__file__, self.clock.with_name("sitecustomize.py"))
        search = filter(None, [str(self.clock.parent), os.environ.get("PYTHONPATH")])
        os.environ |= {"PYTHONPATH": os.pathsep.join(search), fault_clock.VARIABLE: str(self.clock)}

    def start(self) -> None:
        """Runs take turns with the modes."""
        edit = {"mode": self.modes[self.runs % len(self.modes)], "budget": {"trials": self.budget}}
        write_whole(self.campaign.path, json.dumps(self.campaign.document.data | edit).encode())
        self.runs += 1
        self.excuses: set[str] = set()  # what this run may give up for, if it can be resumed
        self.run = Command("run", self.campaign.path, **self.store)

    @property
    def holds_campaign(self) -> bool:
        """A run that has let go of it may still be waiting for MLflow."""
        return self.campaign.holder() is not None

    @property
    def is_at_work(self) -> bool:
        """A fault should meet a run that has had a result, and is not about to end."""
        has_result = any(line.startswith("  trial ") for line in self.run.lines)
        return has_result and self.holds_campaign and self.results < self.budget - 5

    def observe(self) -> None:
        results = self.campaign.ledger.results()
        self.results = len(results)
        for trial in results:
            if trial.status in MEASURED:
                self.testimony.seen.setdefault(trial.id, trial)

    def endure(self, mix: dict[str, int]) -> None:
        kinds = list(Counter(mix).elements())
        self.random.shuffle(kinds)
        moments = sorted(self.random.randint(5, int(0.8 * self.budget)) for _ in kinds)
        plan = list(zip(moments, kinds, strict=True))
        progress, progressed = 0, time.monotonic()
        while plan or self.run.poll() != 0:
            time.sleep(random.uniform(0.1, 0.5))
            self.observe()
            if self.results > progress:
                progress, progressed = self.results, time.monotonic()
            if time.monotonic() - progressed > STALL_SECONDS:
                raise RuntimeError(f"The campaign has stalled:\n{self.run.tail()}")
            if self.run.poll():
                self.note_early_end()
                self.start()
            elif self.run.poll() == 0 and plan:
                self.budget += 10 + 5 * len(plan)
                self.start()
            elif self.is_at_work:
                self.visit()
                for due, kind in plan:
                    if due <= self.results and self.is_at_work and self.faults[kind]():
                        print(f"{self.results:4} results: {kind}", file=sys.stderr, flush=True)
                        self.struck[kind] += 1
                        plan.remove((due, kind))
                        break

    def note_early_end(self) -> None:
        self.run.finish()
        said = "".join(self.run.lines[-60:])
        excuse = next((text for text in sorted(self.excuses) if text in said), None)
        if excuse and self.run.returncode == 1:
            self.endings[excuse] += 1
        else:
            self.violations.append(f"a run ended with {self.run.returncode}:\n{said}")
            print(self.violations[-1], file=sys.stderr, flush=True)

    def visit(self) -> None:
        """Not near the end, where a trial that is added could exceed the budget."""
        if self.visited <= self.results < self.budget - 30:
            self.visited = self.results + RESULTS_PER_VISIT
            for order, client in self.clients.items():
                if client.is_idle:
                    client.order(order)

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
        self.excuses.add(DISK_TROUBLE)
        before = coordinator.rlimit(psutil.RLIMIT_FSIZE)
        coordinator.rlimit(psutil.RLIMIT_FSIZE, (0, before[1]))
        time.sleep(self.random.uniform(*DISK_FULL_SECONDS))
        with suppress(psutil.Error):
            for process in [coordinator, *coordinator.children(recursive=True)]:
                with suppress(psutil.Error):
                    process.rlimit(psutil.RLIMIT_FSIZE, before)
        return any(DISK_TROUBLE in line for line in self.run.lines[told:])

    def hide_data(self) -> bool:
        """Mostly for a moment, and now and then until the run has given up."""
        hidden = (self.folder / "data").rename(self.folder / "unmounted")
        struck = self.await_outage(self.random.choice([1, 1, 1, 2, 2, 3, 4, 6, 1000]))
        hidden.rename(self.folder / "data")
        return struck

    def expire_licence(self) -> bool:
        """For a streak: a single error that points at nothing else counts against its setting."""
        write_whole(self.folder / "data" / "seats", b"0")
        struck = self.await_outage(self.random.choice([6, 7, 1000]))
        write_whole(self.folder / "data" / "seats", b"1")
        return struck

    def await_outage(self, failures: int) -> bool:
        def count() -> int:
            return (self.folder / "journal").read_bytes().count(b'"outage"')

        self.excuses.add(OUTAGE)
        before, deadline = count(), time.monotonic() + STALL_SECONDS / 2
        while count() < before + failures and self.holds_campaign:
            if time.monotonic() > deadline:
                self.violations.append(f"a run went on through an outage:\n{self.run.tail()}")
                break
            time.sleep(0.2)
        return count() > before

    def suspend(self) -> bool:
        """The coordinator and all below it, in mid-trial, for longer than the time-out."""
        if not self.busy_workers(self.run.pid):
            return False
        tree = [psutil.Process(self.run.pid)]
        for process in tree:  # Parents first, so that no new child is missed.
            with suppress(psutil.Error):
                process.suspend()
                tree += process.children()
        time.sleep(TIMEOUT_SECONDS + 2)
        for process in self.random.sample(tree, len(tree)):
            with suppress(psutil.Error):
                process.resume()
        return True

    def step_clock(self) -> bool:
        """By 10 to 60 s, forward or back. `status` must still know that the campaign runs."""
        client = self.clients["add"]
        if not client.is_idle:
            return False
        self.offset += self.random.uniform(10, 60) * (-1 if self.offset > 0 else 1)
        with self.clock.open("r+b") as file:
            file.write(fault_clock.OFFSET.pack(self.offset))
        client.order("status")
        while not client.is_idle:
            time.sleep(0.05)
        if client.answers[-1] != {"state": "running"} and self.holds_campaign:
            self.violations.append(f"after a clock step, status gave {client.answers[-1]}")
        return True

    def audit(self) -> None:
        ledger, testimony = self.campaign.ledger, self.testimony
        testimony.journal = list(
            map(json.loads, (self.folder / "journal").read_text().splitlines())
        )
        defects = [mark.name.split(".") for mark in (self.folder / "defects").iterdir()]
        testimony.defective = {int(trial) for trial, _ in defects}
        for fault in fault_objective.DEFECTS:
            if sum(defect == fault for _, defect in defects) != self.struck[fault]:
                self.violations.append(f"a {fault} was ordered but did not happen")
        clocks = [entry["clock"] for entry in testimony.journal if entry["event"] == "start"]
        if self.struck["clock step"] and max(clocks) - min(clocks) < 9:
            self.violations.append("the trials saw no clock step")
        for answer in (answer for client in self.clients.values() for answer in client.answers):
            testimony.told |= {int(key): params for key, params in answer.get("told", {}).items()}
            testimony.added |= {int(key): params for key, params in answer.get("added", {}).items()}
            if "refused" in answer:
                self.violations.append(f"another process was refused: {answer['refused']}")
        self.violations += audit_processes(MARKER)
        self.violations += audit_ledger(ledger, testimony, self.budget)
        self.mlflow.wait()
        Command("sync", self.campaign.path, **self.store).succeed()
        self.violations += audit_mlflow(ledger, self.mlflow_url, self.campaign.name)

    def figures(self) -> dict[str, object]:
        ledger, journal = self.campaign.ledger, self.testimony.journal
        return {
            "trials": ledger.counts(),
            "steps": ledger.steps_used(),
            "attempts": sum(entry["event"] == "start" for entry in journal),
            "met an outage": sum(entry["event"] == "outage" for entry in journal),
            "told": len(self.testimony.told),
            "added": len(self.testimony.added),
            "runs": self.runs,
            "runs that gave up": self.endings,
            "faults": self.struck,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--each", type=int, help="faults of each kind, in place of the usual mix")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--mode", default="both", choices=["async", "batch", "both"])
    parser.add_argument("--strategy", default="sobol")
    parser.add_argument("--keep", type=Path, help="a new folder for a copy of the campaign")
    options = parser.parse_args()
    began = time.monotonic()
    silence_telemetry()
    with scratch_folder() as folder:
        with ExitStack() as stack:
            if options.keep:
                stack.callback(shutil.copytree, folder, options.keep)
            ordeal = Ordeal(folder, stack, options)
            ordeal.endure(dict.fromkeys(MIX, options.each) if options.each is not None else MIX)
            ordeal.audit()
        report = {
            **ordeal.figures(),
            "violations": [*ordeal.violations, *audit_processes("BOFLOW_HOME")],
            "seconds": round(time.monotonic() - began),
            "machine": machine(),
        }
    print(json.dumps(report, indent=2))
    sys.exit(bool(report["violations"]))


if __name__ == "__main__":
    main()
