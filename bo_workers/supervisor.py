"""The process that supervises one slot. It reads jobs from stdin and answers on stdout.

The end of stdin, whether the coordinator closed it or was killed, ends everything in the slot.
"""

from __future__ import annotations

import math
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from dataclasses import replace

import psutil

from bo_campaign import system
from bo_campaign.running.events import Evaluation, Progress, TrialError
from bo_campaign.system.clock import Stopwatch
from bo_workers.logfile import LogFile
from bo_workers.messages import (
    Job,
    Message,
    Ready,
    Retiring,
    StopTrial,
    encode,
    python_running,
    take_message,
)
from bo_workers.process.exits import explain_exit
from bo_workers.process.tree import GRACE_SECONDS, MARKER, end_all, is_suspended
from objectives.command.arguments import fixed_variables
from objectives.trial import ObjectiveSpec, with_tail

LOADING_SECONDS = 120.0
"""Imports are not charged to a trial's time-out. They get that long again, or at least this."""

TICK = 0.1
STDIN = 0


class Supervisor:
    """Keeps one worker warm, and replaces it after any trial that leaves it in doubt."""

    def __init__(self) -> None:
        system.keep_descendants()
        self.is_orphaned = system.watch_parent(MARKER)
        self.dismissed = False
        self.stopwatch = Stopwatch()
        self.log = LogFile(os.devnull)
        self.worker: subprocess.Popen[bytes] | None = None
        self.resources = ExitStack()
        self.residents: set[psutil.Process] | None = None  # the worker and what its imports began
        # Open descriptors, each with what it has sent; the worker's output goes to the log.
        self.inboxes: dict[int, bytearray] = {STDIN: bytearray()}
        self.channel = self.output = -1

    def serve(self) -> None:
        while not self.dismissed:
            if isinstance(job := self._take(STDIN), Job):
                self._report(self._run(job))
            elif job is None:
                self._listen(1)

    def end_worker(self, grace: float = GRACE_SECONDS) -> None:
        end_all(self._processes, self._listen, grace)
        self._listen(0)
        self.resources.close()
        self.inboxes = {STDIN: self.inboxes.get(STDIN, bytearray())}
        self.worker = self.residents = None

    def _run(self, job: Job) -> Evaluation:
        self._listen(0)
        if self.worker and self.worker.returncode is not None:
            self.end_worker()  # it died while idle, which is no fault of this trial
        self.log = LogFile(job.log)
        self.stopwatch = Stopwatch()
        try:
            evaluation, reusable = self._supervise(job)
        except TrialError as error:
            evaluation, reusable = Evaluation.from_error(error), False
        except OSError as error:
            evaluation, reusable = Evaluation("lost", error=f"No worker: {error}"), False
        seconds = self.stopwatch.seconds()
        self._listen(0)
        # Ending only the stragglers could leave the worker with a broken process pool.
        if not reusable or self._processes() - (self.residents or set()):
            self.end_worker()
        if evaluation.error:
            self.log.note(f"{evaluation.status}. {evaluation.error.splitlines()[0]}")
        return replace(evaluation, seconds=seconds)

    def _supervise(self, job: Job) -> tuple[Evaluation, bool]:
        """The evaluation, and whether the worker is fit for another trial."""
        worker = self.worker or self._start_worker(job.objective)
        earlier_memory_kills = system.memory_kills()
        timeout = job.objective.timeout or math.inf
        limit, ready, reusable = max(timeout, LOADING_SECONDS), False, True
        has_curve, is_ordered, stopping = False, False, ""
        self._send(job)
        while not self.dismissed:
            while message := self._take(self.channel):
                match message:
                    case Ready():
                        self.residents = self.residents or self._processes()
                        self.stopwatch, limit, ready = Stopwatch(), timeout, True
                        self._send(Ready())
                    case Progress():
                        has_curve = True
                        self._report(message)
                    case Retiring():
                        reusable = False
                    case Evaluation():
                        if stopping and message.status != "completed":
                            message = Evaluation("stopped", error=stopping)
                        return message, reusable
            left = limit - self.stopwatch.seconds()
            if left <= 0 and not stopping and any(map(is_suspended, self._processes())):
                raise TrialError("It was suspended from outside until its time was up.", "lost")
            is_ordered |= isinstance(self._take(STDIN), StopTrial)
            if ready and not stopping and (is_ordered or (left <= 0 and has_curve)):
                stopping = "It was stopped." if is_ordered else f"Timed out after {limit:g} s."
                if not has_curve and job.objective.kind != "command":
                    self.end_worker(job.objective.grace)  # A function hears only signals.
                    return Evaluation("stopped", error=stopping), False
                self._send(StopTrial())
                limit, left = self.stopwatch.seconds() + job.objective.grace, TICK
            if stopping and (left <= 0 or worker.returncode is not None):
                return Evaluation("stopped", error=stopping), False
            if worker.returncode is not None:
                self._listen(0)
                subject = "The objective" if ready else "Loading the objective"
                error = explain_exit(
                    subject, worker.returncode, self.log.tail, earlier_memory_kills
                )
                if not ready and error.status == "failed":
                    error.status = "broken"
                raise error
            if left <= 0:
                summary = f"{'Timed out' if ready else 'Loading timed out'} after {limit:g} s."
                raise TrialError(with_tail(summary, self.log.tail), "failed" if ready else "broken")
            self._listen(min(left, TICK if self.channel in self.inboxes else 0.01))
        raise TrialError("The campaign stopped while the trial ran.", "interrupted")

    def _send(self, message: Message) -> None:
        assert self.worker and self.worker.stdin
        # If the worker has died, its exit code says more.
        with suppress(OSError), open(self.worker.stdin.fileno(), "wb", closefd=False) as orders:
            orders.write(encode(message))

    def _report(self, message: Message) -> None:
        try:
            if not self.dismissed:
                sys.stdout.buffer.write(encode(message))
                sys.stdout.buffer.flush()
        except OSError:
            self.dismissed = True

    def _start_worker(self, objective: ObjectiveSpec) -> subprocess.Popen[bytes]:
        # PYTHONPATH and its like are read at the start, and a function runs in the worker itself.
        own = {} if objective.kind == "command" else fixed_variables(objective)
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        group = system.child_group(
            python_running("bo_workers.worker"),
            cwd=objective.folder if own else None,
            env={**os.environ, **own},
            **pipes,
        )
        worker = self.worker = self.resources.enter_context(group)
        assert worker.stdin and worker.stdout and worker.stderr
        for pipe in (worker.stdin, worker.stdout, worker.stderr):
            self.resources.enter_context(pipe)
        self.channel, self.output = worker.stdout.fileno(), worker.stderr.fileno()
        self.inboxes |= {self.channel: bytearray(), self.output: bytearray()}
        return worker

    def _listen(self, seconds: float) -> None:
        """Wait for input of any kind, and take note of processes that have exited."""
        for descriptor, data in system.read_ready(self.inboxes, seconds):
            if not data:
                del self.inboxes[descriptor]
            elif descriptor == self.output:
                self.log.write(data)
            else:
                self.inboxes[descriptor] += data
        self.stopwatch.seconds()
        # A fork of the coordinator may hold its end of stdin open after its death.
        self.dismissed |= STDIN not in self.inboxes or self.is_orphaned()
        system.reap_children(self.worker)

    def _take(self, descriptor: int) -> Message | None:
        return take_message(self.inboxes.get(descriptor, bytearray()))

    def _processes(self) -> set[psutil.Process]:
        return system.descendants(MARKER, os.environ[MARKER])


def main() -> None:
    supervisor = Supervisor()
    for number in system.ENDING_SIGNALS:
        signal.signal(number, lambda *_: setattr(supervisor, "dismissed", True))
    try:
        supervisor.serve()
    finally:
        supervisor.end_worker()
    os._exit(0)  # stdout may be a broken pipe, which the interpreter would complain of
