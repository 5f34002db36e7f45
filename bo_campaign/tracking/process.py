"""The mirror's child process. Its argument is the ledger's path.

It reads `.` (look again) and `F` (catch up and end) on stdin, and ends at once when stdin
closes, so it never outlives its parent. It reports in JSON lines on stdout.
"""

from __future__ import annotations

import gc
import hashlib
import json
import os
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

import filelock

from bo_campaign import home
from bo_campaign.ledger.reader import Ledger

POLL_SECONDS = 1.0
RETRY_SECONDS = 5.0
SUMMARY_SHARE = 0.05
"""The curves take time in proportion to the ledger's size, so they get this share of it."""


def _listen(wake: threading.Event, finish: threading.Event) -> None:
    while signals := os.read(0, 65536):
        if b"F" in signals:
            finish.set()
        wake.set()
    os._exit(1)


def _follow(
    ledger: Ledger, wake: threading.Event, finish: threading.Event, report: Callable[..., None]
) -> int:
    """Copy until told to finish. Returns the ledger's cursor that the store then holds."""
    from bo_campaign.tracking.replay import Replay
    from bo_campaign.tracking.store import connect

    replay = Replay(connect(), ledger, lambda trial, run: report(trial=trial, run=run))
    report(experiment=replay.runs.experiment)
    gc.enable()
    next_summary = 0.0
    while True:
        last = finish.is_set()
        wake.clear()
        left = replay.step()
        report(left=left)
        if left:
            continue
        if last or time.monotonic() > next_summary:
            began = time.monotonic()
            replay.summarise(final=last, on_progress=lambda: report(left=0))
            next_summary = began + max((time.monotonic() - began) / SUMMARY_SHARE, POLL_SECONDS)
        if last:
            return replay.cursor
        wake.wait(POLL_SECONDS)


def main(path: Path) -> None:
    wake, finish = threading.Event(), threading.Event()
    threading.Thread(target=_listen, args=(wake, finish), daemon=True).start()
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # MLflow prints a link for every run that ends
    gc.disable()  # importing MLflow makes many objects and no garbage

    def report(**message: object) -> None:
        print(json.dumps(message), file=channel, flush=True)

    store = hashlib.sha256(home.tracking_uri().encode()).hexdigest()[:8]
    lock = filelock.FileLock(path.with_name(f"mirror-{store}.lock"))
    ledger, rounds = Ledger(path), 0
    while True:
        last = finish.is_set()
        try:
            with lock.acquire(timeout=2):
                cursor = _follow(ledger, wake, finish, report)
            rounds += 1
            # A process that found the lock taken meanwhile counts on this one for its changes.
            if cursor == ledger.cursor() or rounds == 3:
                report(done=True, cursor=cursor)
                return
        except filelock.Timeout:
            if last:
                report(done=True, busy=True)
                return
        except Exception as error:
            # A call that failed may still have arrived, so the next try reads the store afresh.
            report(error=_cause(error))
            if last:
                return
            finish.wait(RETRY_SECONDS)


def _cause(error: BaseException) -> str:
    """The innermost message: `Connection refused`, not three layers of wrapping."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200]


if __name__ == "__main__":
    main(Path(sys.argv[1]))
    os._exit(0)
