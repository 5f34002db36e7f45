"""Ending a long fit or search from another thread."""

from __future__ import annotations

import threading
from contextvars import ContextVar

_FLAG: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)


class Cancelled(KeyboardInterrupt):
    """Like Ctrl-C, it passes the handlers that fall back to a simpler model."""


def follow(flag: threading.Event) -> None:
    """Let this flag cancel all further work in the current context."""
    _FLAG.set(flag)


def check() -> None:
    """Raise Cancelled if the flag is set. The inner loops call this."""
    if (flag := _FLAG.get()) and flag.is_set():
        raise Cancelled
