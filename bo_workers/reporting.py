"""A worker's side of a learning curve: it sends the steps, and listens for the order to stop."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import Any

from bo_campaign.running.events import LEFT_BEHIND, Progress, TrialError
from bo_campaign.running.outcomes import read_step
from bo_campaign.running.steps import StepTally, is_kept
from bo_campaign.system import read_ready
from bo_workers.messages import Job, Message, StopTrial, encode, take_message

VERDICT_SHARE, MAX_VERDICT_SECONDS = 0.02, 0.5
"""A generator waits this share of a step for the order to stop, rather than begin another."""


class Channel:
    """The worker's two pipes to its supervisor."""

    def __init__(self, orders: int, answers: int) -> None:
        self._orders, self._answers, self._received = orders, answers, bytearray()

    def send(self, message: Message) -> None:
        with open(self._answers, "wb", closefd=False) as answers:
            answers.write(encode(message))

    def receive(self, seconds: float | None = None) -> Message | None:
        """None if no message comes in that time, or the supervisor has gone."""
        while not (message := take_message(self._received)):
            arrived = [data for _, data in read_ready([self._orders], seconds)]
            if not any(arrived):
                return None
            self._received += arrived[0]
        return message


class StepReporter:
    """The steps of one attempt."""

    def __init__(self, channel: Channel, job: Job) -> None:
        self._channel, self._objective, self._trial = channel, job.objective, job.trial.id
        self._stopped = False
        goal = None
        if job.objective.best_by is not None:
            from bo_core.problem.goal import Goal

            goal = Goal(*job.objective.best_by)
        self._tally = StepTally(goal, job.trial.params)

    def add(self, reported: Any) -> None:
        """What names no outcome of the goal is no step."""
        if outcomes := read_step(reported, self._objective.wanted):
            self._tally.add(outcomes)
            if is_kept(self._tally.count):
                self._send_last()

    def left_behind(self, rows: Iterable[Any]) -> None:
        """Steps that an earlier attempt wrote down. A kill may have kept some off the record."""
        for row in rows:
            if outcomes := read_step(row, self._objective.wanted):
                self._channel.send(Progress(self._trial, LEFT_BEHIND, outcomes))

    @property
    def best(self) -> dict[str, float] | None:
        """The best step so far, where that is the result."""
        return self._tally.best_step

    def is_stopped(self, seconds: float = 0) -> bool:
        self._stopped = self._stopped or isinstance(self._channel.receive(seconds), StopTrial)
        return self._stopped

    def drain(self, steps: Generator[Any, None, Any]) -> Any:
        """Run a generator to its end, or close it once told to stop. Returns what it gave last."""
        reported, began = None, time.monotonic()
        with closing(steps):
            while True:
                try:
                    reported = next(steps)
                except StopIteration as end:
                    return reported if end.value is None else end.value
                self.add(reported)
                wait = min(VERDICT_SHARE * (time.monotonic() - began), MAX_VERDICT_SECONDS)
                if self.is_stopped(wait if self._objective.stops_early and wait > 0.005 else 0):
                    raise TrialError("It was stopped.", "stopped")
                began = time.monotonic()

    def result(self, at_end: Any) -> dict[str, Any]:
        """The outcomes of a trial that has run to its end, and reported `at_end` last."""
        if not is_kept(self._tally.count):
            self._send_last()
        objective = self._objective
        return self._tally.result(at_end, objective.wanted, objective.worded, objective.optional)

    def _send_last(self) -> None:
        self._channel.send(Progress(self._trial, self._tally.count, self._tally.last))
