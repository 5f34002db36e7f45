"""The model's work, on a thread of its own, so that pages answer meanwhile."""

from __future__ import annotations

import importlib
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Background:
    """`basis` is what the work starts from, and `stage` the step that it has reached."""

    basis: object
    stage: str = ""
    future: Future[Any] = field(default_factory=Future)
    has_failed: bool = False

    def result(self) -> Any:
        """Waits for it. Once its error has been raised, the work may be tried again."""
        self.has_failed = self.future.exception() is not None
        return self.future.result()


class Jobs:
    """Each campaign's latest job of each kind. One runs at a time: torch's state is global."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "model")
        self._lock = threading.Lock()
        self._jobs: dict[tuple[str, str], Background] = {}

    def warm_up(self) -> None:
        """Load torch while the user finds their way."""
        self._thread.submit(importlib.import_module, "bo_core.steps")

    def start(
        self, name: str, kind: str, basis: object, work: Callable[[Background], Any]
    ) -> Background:
        """The job for this basis, which is started unless it has been."""
        with self._lock:
            job = self._jobs.get((name, kind))
            if job is None or job.basis != basis or job.has_failed:
                job = self._jobs[name, kind] = Background(basis)
                job.future = self._thread.submit(work, job)
            return job

    def run(self, work: Callable[[], Any]) -> Any:
        """Wait for a turn, and then for the work."""
        return self._thread.submit(work).result()

    def get(self, name: str, kind: str) -> Background | None:
        with self._lock:
            return self._jobs.get((name, kind))

    def drop(self, name: str, kind: str) -> None:
        with self._lock:
            self._jobs.pop((name, kind), None)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
