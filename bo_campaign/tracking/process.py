"""The mirror's child process. Its arguments are the ledger's path and its idle seconds.

It takes the orders of `Order` on stdin, and reports in JSON lines on stdout. Unless it was told to
finish alone, it ends at once when stdin closes, and so does not outlive a killed parent.
"""

from __future__ import annotations

import gc
import json
import os
import sys
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import filelock

from bo_campaign import system
from bo_campaign.ledger.reader import Ledger
from bo_campaign.masking import without_password
from bo_campaign.system import home
from bo_campaign.system.addresses import is_database
from bo_campaign.tracking.last_copy import LastCopy, mirror_file, version_of
from bo_campaign.tracking.mirror import Order
from bo_campaign.tracking.store import artifact_advice, connect, root_cause

POLL_SECONDS = 1.0
RETRY_SECONDS = 5.0
SUMMARY_SHARE = 0.05
"""The curves take time in proportion to the ledger's size, so they get this share of it."""
STEPS_SHARE = 0.1
"""A call to MLflow costs as much as fifty steps, so those of running trials go in batches."""


class Orders:
    """What the parent has said so far. One that is silent for `idle_seconds` has said FINISH."""

    def __init__(self, idle_seconds: float) -> None:
        self.wake, self._finish = threading.Event(), threading.Event()
        self._idle_seconds, self._heard = idle_seconds, time.monotonic()
        self._given: set[int] = set()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        while orders := system.read_ready([0], None)[0][1]:
            self._given.update(orders)
            self._heard = time.monotonic()
            if self.has(Order.FINISH) or self.has(Order.FINISH_ALONE):
                self._finish.set()
            self.wake.set()
        if not self.has(Order.FINISH_ALONE):
            os._exit(1)

    def has(self, order: Order) -> bool:
        return order.value[0] in self._given

    def is_last_round(self) -> bool:
        is_silent = time.monotonic() - self._heard > self._idle_seconds
        return self._finish.is_set() or (is_silent and not self.has(Order.STAY))

    def pause(self, seconds: float) -> None:
        self._finish.wait(seconds)


class Copier:
    """One process copies a campaign to a store at a time, and sees to the others' changes too."""

    def __init__(self, ledger: Ledger, orders: Orders) -> None:
        self.ledger, self.orders = ledger, orders
        self._note, writing, following = (
            mirror_file(ledger, home.destination_digest(), suffix)
            for suffix in ("json", "lock", "following.lock")
        )
        self._writing, self._following = filelock.FileLock(writing), filelock.FileLock(following)
        self._channel = os.dup(1)
        os.dup2(2, 1)  # MLflow prints a link for every run that ends
        self._has_relay = False

    def report(self, **message: object) -> None:
        with suppress(OSError):  # The parent may have left.
            os.write(self._channel, json.dumps(message).encode() + b"\n")

    def run(self) -> None:
        while True:
            last = self.orders.is_last_round()
            try:
                self.ledger.path.stat()  # The lock would make a folder that was moved away anew.
                with self._writing.acquire(timeout=0.5):
                    copy, version = self._follow()
                    copy.write(self._note)
                # A process that found the lock taken meanwhile counts on this one for its changes.
                if version == version_of(self.ledger):
                    return self.report(done=True, version=version)
            except filelock.Timeout:
                if self.orders.has(Order.FINISH_ALONE) or (last and self._is_followed()):
                    return self.report(done=True, busy=True)
                if last:
                    self.report(left=0)
            except Exception as error:
                # A call that failed may still have arrived, so the next try reads the store afresh.
                cause = without_password(root_cause(error))
                LastCopy(error=cause).write(self._note)
                self.report(error=cause)
                if last:
                    return None
                self.orders.pause(RETRY_SECONDS)

    def _is_followed(self) -> bool:
        """Whether another process is copying, with no end in sight."""
        try:
            with self._following.acquire(timeout=0):
                return False
        except filelock.Timeout:
            return True

    def _follow(self) -> tuple[LastCopy, str]:
        """Copy until the last round. Also gives the version that this began with."""
        from bo_campaign.tracking.replay import Replay  # It loads MLflow.

        def on_run(trial: int, attempt: int, run: str) -> None:
            self.report(trial=trial, attempt=attempt, run=run)

        replay = Replay(connect(), self.ledger, on_run)
        copy = LastCopy(advice=artifact_advice(replay.client, replay.runs.experiment))
        copy.write(self._note)
        gc.enable()
        next_summary = next_steps = 0.0
        with ExitStack() as following:
            if not self.orders.is_last_round():
                following.enter_context(self._following)
            while True:
                last = self.orders.is_last_round()
                if last:
                    following.close()
                self.orders.wake.clear()
                version = version_of(self.ledger) if last else ""
                self._offer_relay()
                left = replay.step()
                self.report(left=left)
                if left:
                    continue
                if last or time.monotonic() > next_steps:
                    began = time.monotonic()
                    replay.follow_running()
                    next_steps = _next_turn(began, STEPS_SHARE)
                if last or time.monotonic() > next_summary:
                    began = time.monotonic()
                    replay.summarise(final=last, on_progress=lambda: self.report(left=0))
                    next_summary = _next_turn(began, SUMMARY_SHARE)
                if last:
                    failure = without_password(replay.artifacts.failure)
                    held = "" if failure else version
                    return replace(copy, version=held, artifacts_error=failure), version
                self.orders.wake.wait(POLL_SECONDS)

    def _offer_relay(self) -> None:
        if self.orders.has(Order.RELAY) and not self._has_relay:
            self._has_relay = True
            if is_database(home.tracking_uri()):
                from bo_campaign.tracking.server import Relay  # It loads a web server.

                self.report(relay=Relay().uri)


def _next_turn(began: float, share: float) -> float:
    """When to repeat the work that has just ended, for it to take `share` of the time."""
    return began + max((time.monotonic() - began) / share, POLL_SECONDS)


if __name__ == "__main__":
    gc.disable()  # importing MLflow makes many objects and no garbage
    Copier(Ledger(Path(sys.argv[1])), Orders(float(sys.argv[2]))).run()
    os._exit(0)
