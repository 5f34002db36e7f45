"""The mirror's child process. Its argument is the ledger's path.

It reads `.` (look again) and `F` (catch up and end) on stdin, and ends at once when stdin
closes, so it never outlives its parent. It reports in JSON lines on stdout.
"""

from __future__ import annotations

import gc
import json
import os
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

import filelock

from bo_campaign import home, system
from bo_campaign.ledger.reader import Ledger
from bo_campaign.tracking.store import root_cause

POLL_SECONDS = 1.0
RETRY_SECONDS = 5.0
SUMMARY_SHARE = 0.05
"""The curves take time in proportion to the ledger's size, so they get this share of it."""
STEPS_SHARE = 0.1
"""A call to MLflow costs as much as fifty steps, so those of running trials go in batches."""


def _listen(wake: threading.Event, finish: threading.Event) -> None:
    while signals := system.read_ready([0], None)[0][1]:
        if b"F" in signals:
            finish.set()
        wake.set()
    os._exit(1)


def _follow(
    ledger: Ledger, wake: threading.Event, finish: threading.Event, report: Callable[..., None]
) -> tuple[int, str]:
    """Copy until told to finish.

    Returns the ledger's cursor that the store then holds, and what failed with artifacts, if any.
    """
    from bo_campaign.tracking.replay import Replay
    from bo_campaign.tracking.store import connect

    def on_run(trial: int, attempt: int, run: str) -> None:
        report(trial=trial, attempt=attempt, run=run)

    replay = Replay(connect(), ledger, on_run)
    gc.enable()
    next_summary = next_steps = 0.0
    while True:
        last = finish.is_set()
        wake.clear()
        left = replay.step()
        report(left=left)
        if left:
            continue
        if last or time.monotonic() > next_steps:
            began = time.monotonic()
            replay.follow_running()
            next_steps = _next_turn(began, STEPS_SHARE)
        if last or time.monotonic() > next_summary:
            began = time.monotonic()
            replay.summarise(final=last, on_progress=lambda: report(left=0))
            next_summary = _next_turn(began, SUMMARY_SHARE)
        if last:
            return replay.cursor, replay.artifacts.failure
        wake.wait(POLL_SECONDS)


def _next_turn(began: float, share: float) -> float:
    """When to repeat the work that has just ended, for it to take `share` of the time."""
    return began + max((time.monotonic() - began) / share, POLL_SECONDS)


def main(path: Path) -> None:
    wake, finish = threading.Event(), threading.Event()
    threading.Thread(target=_listen, args=(wake, finish), daemon=True).start()
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # MLflow prints a link for every run that ends
    gc.disable()  # importing MLflow makes many objects and no garbage

    def report(**message: object) -> None:
        print(json.dumps(message), file=channel, flush=True)

    store = home.destination_digest()[:8]
    lock = filelock.FileLock(path.with_name(f"mirror-{store}.lock"))
    ledger, rounds = Ledger(path), 0
    while True:
        last = finish.is_set()
        try:
            path.stat()  # The lock would make a folder that was moved away anew.
            with lock.acquire(timeout=2):
                cursor, artifacts = _follow(ledger, wake, finish, report)
            rounds += 1
            # A process that found the lock taken meanwhile counts on this one for its changes.
            if cursor == ledger.cursor() or rounds == 3:
                report(done=True, cursor=cursor, artifacts=artifacts)
                return
        except filelock.Timeout:
            if last:
                report(done=True, busy=True)
                return
        except Exception as error:
            # A call that failed may still have arrived, so the next try reads the store afresh.
            report(error=root_cause(error))
            if last:
                return
            finish.wait(RETRY_SECONDS)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
    os._exit(0)
