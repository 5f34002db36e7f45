"""Run an unchanged script for one trial and read its outcomes."""

from __future__ import annotations

import errno
import os
import select
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

from objectives.arguments import fill
from objectives.outcomes import listed
from objectives.output import OutputReader
from objectives.tether import tethered
from objectives.trial import (
    TAIL_BYTES,
    Objective,
    Trial,
    TrialError,
    explain_exit,
    memory_kills,
    with_tail,
)

PIPE_BYTES = 2**20


def command_line(objective: Objective, trial: Trial) -> list[str]:
    """The exact arguments. Where PATH has no `python`, ours stands in."""
    arguments = fill(objective, trial)
    if arguments[0] in ("python", "python3") and not shutil.which(arguments[0]):
        arguments[0] = sys.executable
    arguments[0] = os.path.expanduser(arguments[0])
    return arguments


def run_command(objective: Objective, trial: Trial) -> dict[str, Any]:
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
                tethered(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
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
    streams = [stream for stream in (process.stdout, process.stderr) if stream]
    while streams:
        exited = process.poll() is not None
        for stream in select.select(streams, [], [], 0 if exited else 0.2)[0]:
            if data := os.read(stream.fileno(), PIPE_BYTES):
                yield stream, data
            else:
                streams.remove(stream)
        if exited:
            return
    process.wait()


def _nothing_found(objective: Objective) -> str:
    if objective.patterns:
        sought = ", ".join(f"'{name}' as {text}" for name, text in objective.patterns.items())
        return f"The command exited with code 0 but printed no outcome. Looked for {sought}"
    return (
        "The command exited with code 0 but printed no outcome. Looked for a JSON object with "
        f"{listed(objective.wanted)} on stdout: print one with json.dumps, or give patterns "
        "under objective.outcomes."
    )
