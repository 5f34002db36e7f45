"""Stored results: one file of JSON lines for each contender, which several processes may share."""

from __future__ import annotations

import contextlib
import hashlib
import json
import platform
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout
from platformdirs import user_cache_path

RESULTS = Path(__file__).parent / "results"
Record = dict[str, Any]


def machine_stamp() -> str:
    """Scores compare across machines, and times do not.

    Virtual machines from one image share their name and kernel, so the hour of boot counts too.
    """
    facts = (platform.uname(), psutil.boot_time() // 3600)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:6]


MACHINE = machine_stamp()


class Store:
    """Records are keyed by `problem`, `contender` and `seed`. Delete a file to run it again."""

    def __init__(self, folder: Path = RESULTS) -> None:
        self.folder = folder.resolve()

    def file(self, contender: str) -> Path:
        return self.folder / (re.sub(r"[^\w.-]", "_", contender) + ".jsonl")

    def lock(self, *what: object) -> FileLock:
        digest = hashlib.sha256(repr((str(self.folder), what)).encode()).hexdigest()[:16]
        return FileLock(user_cache_path("boflow-benchmarks", ensure_exists=True) / digest)

    def runs(self, problem: str, contender: str) -> dict[int, Record]:
        """The records of one contender on one problem, by seed."""
        file = self.file(contender)
        # What follows the last line end is still being written, or was cut off.
        lines = file.read_text().split("\n")[:-1] if file.exists() else []
        return {r["seed"]: r for r in map(json.loads, lines) if r["problem"] == problem}

    def add(self, problem: str, contender: str, seed: int, figures: Record) -> None:
        record = {"problem": problem, "contender": contender, "seed": seed, "machine": MACHINE}
        record |= figures
        self.folder.mkdir(parents=True, exist_ok=True)
        with self.lock(contender), self.file(contender).open("ab+") as file:
            file.seek(0)
            file.truncate(file.read().rfind(b"\n") + 1)
            file.write(json.dumps(record, separators=(",", ":")).encode() + b"\n")

    @contextlib.contextmanager
    def claim(self, problem: str, contender: str, seed: int) -> Iterator[bool]:
        """Yields whether the run is ours to do: it is not stored, and no other process has it."""
        lock = self.lock(problem, contender, seed)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            yield False
            return
        try:
            yield seed not in self.runs(problem, contender)
        finally:
            lock.release()
