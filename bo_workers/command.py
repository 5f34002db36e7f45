"""Run an unchanged script for one trial, and read its steps and outcomes."""

from __future__ import annotations

import errno
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from bo_campaign import system
from bo_campaign.running.events import NothingReported, TrialError
from bo_campaign.running.outcomes import listed
from bo_workers.process.exits import explain_exit
from bo_workers.process.tree import GRACE_SECONDS
from bo_workers.reporting import StepReporter
from objectives.command.arguments import command_line, metrics_pattern, settings_of
from objectives.command.config import write_config
from objectives.command.metrics import MetricsFile
from objectives.command.output import ObjectReader, OutputReader, PatternReader
from objectives.trial import TAIL_BYTES, ObjectiveSpec, TrialSpec, with_tail

LOOK_SECONDS = 0.05
"""How often new output is searched for steps, and an order to stop is heard."""


class _Sources:
    """Where a command reports. The curve comes from the first source that has a step."""

    def __init__(self, objective: ObjectiveSpec, trial: TrialSpec, steps: StepReporter) -> None:
        self._steps = steps
        self.streams: dict[str, OutputReader] = {}
        self._all: list[OutputReader | MetricsFile] = []
        if objective.metrics:
            self._all.append(
                file := MetricsFile(metrics_pattern(objective, trial), objective.wanted)
            )
            if "{trial_dir}" in objective.metrics:  # Elsewhere they may be another trial's.
                steps.left_behind(file.left_behind())
        if objective.patterns:  # Logging and progress bars write to stderr.
            for name in ("stdout", "stderr"):
                self.streams[name] = PatternReader(objective.patterns, objective.wanted)
        elif not objective.metrics:
            self.streams["stdout"] = ObjectReader(objective.wanted)
        self._all += self.streams.values()
        self._curve: OutputReader | MetricsFile | None = None

    def report(self, final: bool = False) -> None:
        for source in self._all:
            rows = source.take(final)
            self._curve = self._curve or (source if rows else None)
            for row in rows if source is self._curve else ():
                self._steps.add(row)

    def finish(self) -> dict[str, Any]:
        self.report(final=True)
        best, reported = self._steps.best, dict[str, Any]()
        for source in reversed(self._all):
            reported |= source.finish(best) if isinstance(source, MetricsFile) else source.finish()
        return reported


def run_command(objective: ObjectiveSpec, trial: TrialSpec, steps: StepReporter) -> dict[str, Any]:
    """What the command reported last. Its output passes through to ours, the trial's log."""
    arguments = command_line(objective, trial)
    print("$", system.shell_line(*arguments), flush=True)
    if objective.config_name:
        write_config(objective, trial, settings_of(objective, trial))
    sources, tails = _Sources(objective, trial, steps), {"stdout": b"", "stderr": b""}
    earlier_memory_kills, looked, stopped = system.memory_kills(), 0.0, False
    with _ending_put_off() as asked_at, ExitStack() as stack:
        try:
            process = stack.enter_context(
                system.child_group(
                    arguments,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                )
            )
        except OSError as error:
            status = "lost" if error.errno in (errno.EAGAIN, errno.ENOMEM) else "broken"
            raise TrialError(f"Cannot start {arguments[0]}: {error.strerror}.", status) from None
        for stream, data in _output(process, stack):
            if data:
                sys.stdout.buffer.write(data)
                sys.stdout.buffer.flush()
                name = "stdout" if stream is process.stdout else "stderr"
                tails[name] = (tails[name] + data)[-TAIL_BYTES:]
                if name in sources.streams and not stopped:
                    sources.streams[name].feed(data)
            if not stopped and time.monotonic() - looked >= LOOK_SECONDS:
                sources.report()
                looked = time.monotonic()
                if stopped := steps.is_stopped() and process.poll() is None:
                    system.ask_group_to_end(process)
            if asked_at and time.monotonic() - asked_at[0] > GRACE_SECONDS:
                break

    if stopped:
        raise TrialError("It was stopped.", "stopped")
    if process.returncode:
        sources.report()
        tail = tails["stderr"] or tails["stdout"]
        raise explain_exit("The command", process.returncode, tail, earlier_memory_kills)
    if not (reported := sources.finish()):
        summary = _nothing_found(objective, trial)
        raise NothingReported(with_tail(summary, tails["stdout"] + tails["stderr"]))
    return reported


@contextmanager
def _ending_put_off() -> Iterator[list[float]]:
    """Obey a request to end only after the block. Gives the times at which any came.

    The command gets the request too, and our own end would kill it before it has saved.
    """
    asked_at: list[float] = []
    before = signal.signal(system.TERMINATION_SIGNAL, lambda *_: asked_at.append(time.monotonic()))
    try:
        yield asked_at
    finally:
        signal.signal(system.TERMINATION_SIGNAL, before)
        if asked_at:
            signal.raise_signal(system.TERMINATION_SIGNAL)


def _output(
    process: subprocess.Popen[bytes], stack: ExitStack
) -> Iterator[tuple[IO[bytes] | None, bytes]]:
    """Both streams until the process exits, even if a child of it keeps them open.

    While there is no output, it yields none at short intervals.
    """
    pipes = [stack.enter_context(pipe) for pipe in (process.stdout, process.stderr) if pipe]
    streams = {pipe.fileno(): pipe for pipe in pipes}
    exited = False
    while not exited:
        exited = process.poll() is not None
        wait = LOOK_SECONDS if streams else 0.005
        for descriptor, data in system.read_ready(streams, 0 if exited else wait):
            if data:
                yield streams[descriptor], data
            else:
                del streams[descriptor]
        yield None, b""


def _nothing_found(objective: ObjectiveSpec, trial: TrialSpec) -> str:
    if objective.metrics:
        sought = f"{listed(objective.wanted)} in {metrics_pattern(objective, trial)}."
    elif objective.patterns:
        sought = ", ".join(f"'{name}' as {text}" for name, text in objective.patterns.items())
    else:
        sought = (
            f"a JSON object with {listed(objective.wanted)} on stdout: print one with json.dumps, "
            "or give patterns under objective.outcomes."
        )
    return f"The command exited with code 0 but gave no outcome. Looked for {sought}"
