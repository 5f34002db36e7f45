"""The thread on which batches are chosen, so that the event loop goes on recording results."""

from __future__ import annotations

import contextvars
import ctypes
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

from bo_campaign.campaign import NextBatch


@dataclass(frozen=True)
class Chosen:
    """The event that a choice is over: its trials are committed, or it raised."""

    outcome: NextBatch | BaseException


class Chooser:
    """Makes one choice at a time, in the context (a flow run's, say) in which it was created."""

    def __init__(self, events: SimpleQueue[Any]) -> None:
        self._events = events
        self._choices: SimpleQueue[Callable[[], NextBatch] | None] = SimpleQueue()
        in_context = contextvars.copy_context().run
        self._thread = threading.Thread(target=in_context, args=[self._serve], daemon=True)
        self._thread.start()

    def begin(self, choose: Callable[[], NextBatch]) -> None:
        self._choices.put(choose)

    def close(self) -> None:
        """End the thread. A choice can take minutes, so it is interrupted as by Ctrl-C."""
        thread_id, interrupt = self._thread.ident or 0, ctypes.py_object(KeyboardInterrupt)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread_id), interrupt)
        self._choices.put(None)
        self._thread.join()

    def _serve(self) -> None:
        with suppress(KeyboardInterrupt):
            while choose := self._choices.get():
                try:
                    self._events.put(Chosen(choose()))
                except BaseException as error:
                    self._events.put(Chosen(error))
