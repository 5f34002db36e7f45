"""A choice of the next batch, and the thread on which it runs beside the trials."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any, NamedTuple

from bo_campaign.record.trial import Trial
from bo_campaign.running.stop_rules import Stop
from bo_core import cancelling
from bo_core.records import Batch

PATIENCE_SECONDS = 3
"""A user's own strategy may never look at the flag. It is left behind, and commits nothing."""


class Steps(NamedTuple):
    """The three functions of `bo_core.steps`, plain or as Prefect tasks."""

    fit: Callable[..., Any]
    sample: Callable[..., Any]
    choose: Callable[..., Batch]


@dataclass(frozen=True)
class NextBatch:
    """The trials that were committed, or else the `stop` that says why there are none.

    `batch` is what the step `choose` returned, and `seconds` is the time of each step.
    """

    trials: list[Trial] = field(default_factory=list)
    stop: Stop | None = None
    batch: Batch = field(default_factory=lambda: Batch([]))
    seconds: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Chosen:
    """The event that a choice is over: its trials are committed, or it raised."""

    outcome: NextBatch | BaseException


class Chooser:
    """Makes one choice at a time, in the context (a flow run's, say) in which it was created."""

    def __init__(self, events: SimpleQueue[Any]) -> None:
        self._events, self._cancelled = events, threading.Event()
        self._choices: SimpleQueue[Callable[[], NextBatch] | None] = SimpleQueue()
        in_context = contextvars.copy_context().run
        self._thread = threading.Thread(target=in_context, args=[self._serve], daemon=True)
        self._thread.start()

    def begin(self, choose: Callable[[], NextBatch]) -> None:
        self._choices.put(choose)

    def close(self) -> None:
        """End the thread. A choice can take minutes, so one that is under way is cancelled."""
        self._cancelled.set()
        self._choices.put(None)
        self._thread.join(PATIENCE_SECONDS)

    def _serve(self) -> None:
        cancelling.follow(self._cancelled)
        while choose := self._choices.get():
            try:
                self._events.put(Chosen(choose()))
            except BaseException as error:
                self._events.put(Chosen(error))
