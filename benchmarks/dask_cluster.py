"""A real Dask scheduler and its workers, on loopback."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

DASK = str(Path(sys.executable).with_name("dask"))
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class DaskCluster:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> DaskCluster:
        self.folder.mkdir(parents=True, exist_ok=True)
        details = self.folder / "scheduler.json"
        self.scheduler = self._start(
            [DASK, "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", str(details)]
        )
        while self.scheduler.poll() is None:
            try:
                self.address: str = json.loads(details.read_text())["address"]
                return self
            except (OSError, ValueError):
                time.sleep(0.1)
        raise RuntimeError((self.folder / "dask.log").read_text())

    def __exit__(self, *_: object) -> None:
        for process in self.processes:
            process.kill()
            process.wait()

    def add_worker(
        self, threads: int, resources: str, wrapper: Sequence[str] = (), nanny: bool = False
    ) -> subprocess.Popen[bytes]:
        options = [
            "--nthreads",
            str(threads),
            "--resources",
            resources,
            "--nanny" if nanny else "--no-nanny",
        ]
        options += ["--local-directory", str(self.folder)]
        return self._start([*wrapper, DASK, "worker", self.address, *LOOPBACK, *options])

    def _start(self, command: list[str]) -> subprocess.Popen[bytes]:
        environment = {k: v for k, v in os.environ.items() if k != "PREFECT_API_URL"}
        with open(self.folder / "dask.log", "ab") as log:
            process = subprocess.Popen(
                command, cwd=self.folder, env=environment, stdout=log, stderr=log
            )
        self.processes.append(process)
        return process
