"""What a run tells its user while it works."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass


@dataclass(frozen=True)
class RunningTrial:
    """What one slot is doing. `step` is 0 before the first."""

    id: int
    pool: str
    settings: str
    step: int
    values: str


@dataclass(frozen=True)
class Overview:
    """A run at a glance. `share` is the part of the budget that is spent, by the nearest limit."""

    activity: str
    share: float = 0.0
    completed: int = 0
    failed: int = 0
    running: int = 0
    waiting: int = 0
    best: str = ""
    stopped: int = 0
    trials: Sequence[RunningTrial] = ()
    seconds_left: float | None = None


class Display:
    """Plain lines on stderr. Any thread may call it."""

    def say(self, text: str) -> None:
        # A closed pipe or a full disk under stderr is no reason to end a campaign.
        with suppress(OSError, ValueError):
            sys.stderr.write(f"{text}\n")
            sys.stderr.flush()

    def warn(self, text: str) -> None:
        self.say(f"Warning: {text}")

    def update(self, overview: Overview) -> None:
        """Only a live display shows this."""


class WarningsOnly(Display):
    """Says nothing, and passes warnings on."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn

    def say(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        self._warn(text)
