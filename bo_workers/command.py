"""Run an unchanged script for one trial and read its outcomes."""

from __future__ import annotations

import errno
import shlex
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

from bo_workers.process import child_group, memory_kills, read_ready
from bo_workers.process.exits import explain_exit
from objectives.command.arguments import command_line
from objectives.command.output import OutputReader
from objectives.outcomes import listed
from objectives.trial import TAIL_BYTES, ObjectiveSpec, TrialError, TrialSpec, with_tail


def run_command(objective: ObjectiveSpec, trial: TrialSpec) -> dict[str, Any]:
    """What the command reported. Its output passes through to ours, which is the trial's log."""
    arguments = command_line(objective, trial)
    print("$", shlex.join(arguments), flush=True)
    stdout_reader = OutputReader(objective.patterns, objective.wanted)
    stderr_reader = OutputReader(objective.patterns, objective.wanted)
    stdout_tail = stderr_tail = b""
    earlier_memory_kills = memory_kills()
    with ExitStack() as stack:
        try:
            process = stack.enter_context(
                child_group(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
            )
        except OSError as error:
            status = "lost" if error.errno in (errno.EAGAIN, errno.ENOMEM) else "broken"
            raise TrialError(f"Cannot start {arguments[0]}: {error.strerror}.", status) from None
        for stream, data in _output(stack.enter_context(process)):
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
            if stream is process.stdout:
                stdout_reader.feed(data)
                stdout_tail = (stdout_tail + data)[-TAIL_BYTES:]
            else:
                stderr_tail = (stderr_tail + data)[-TAIL_BYTES:]
                if objective.patterns:  # logging and progress bars write to stderr
                    stderr_reader.feed(data)

    if process.returncode:
        tail = stderr_tail or stdout_tail
        raise explain_exit("The command", process.returncode, tail, earlier_memory_kills)
    reported = stderr_reader.finish() | stdout_reader.finish()
    if not reported:
        raise TrialError(with_tail(_nothing_found(objective), stdout_tail + stderr_tail))
    return reported


def _output(process: subprocess.Popen[bytes]) -> Iterator[tuple[IO[bytes], bytes]]:
    """Both streams until the process exits, even if a child of it keeps them open."""
    streams = {stream.fileno(): stream for stream in (process.stdout, process.stderr) if stream}
    while streams:
        exited = process.poll() is not None
        for descriptor, data in read_ready(streams, 0 if exited else 0.2):
            if data:
                yield streams[descriptor], data
            else:
                del streams[descriptor]
        if exited:
            return
    process.wait()


def _nothing_found(objective: ObjectiveSpec) -> str:
    if objective.patterns:
        sought = ", ".join(f"'{name}' as {text}" for name, text in objective.patterns.items())
        return f"The command exited with code 0 but printed no outcome. Looked for {sought}"
    return (
        "The command exited with code 0 but printed no outcome. Looked for a JSON object with "
        f"{listed(objective.wanted)} on stdout: print one with json.dumps, or give patterns "
        "under objective.outcomes."
    )
