"""The clock that time-outs are measured on."""

from __future__ import annotations

import time


class Stopwatch:
    """Counts the seconds for which this process has been awake.

    `time.monotonic` runs on while a process is suspended, and on Windows while the machine sleeps.
    So of the time between two readings at most `longest_gap` counts: read it more often than that.
    """

    def __init__(self, longest_gap: float = 0.25) -> None:
        self._longest_gap = longest_gap
        self._read_at, self._seconds = time.monotonic(), 0.0

    def seconds(self) -> float:
        now = time.monotonic()
        self._seconds += min(now - self._read_at, self._longest_gap)
        self._read_at = now
        return self._seconds
