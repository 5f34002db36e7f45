"""The warm process that loads the objective once and evaluates trial after trial."""

from __future__ import annotations

import errno
import faulthandler
import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bo_workers.job import Evaluation, Job, encode
from bo_workers.tracking import end_open_runs, tracking_environment
from objectives.loading import load
from objectives.outcomes import read_outcomes
from objectives.trial import Trial, TrialError, with_tail

_OURS = tuple(
    str(Path(__file__).parents[1] / name) + os.sep for name in ("objectives", "bo_workers")
)


def main() -> None:
    """Answer each job with {"ready"} once the objective is loaded, then with {"evaluation"}."""
    channel = socket.socket(fileno=int(sys.argv[1]))
    channel.set_inheritable(False)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    faulthandler.enable()
    evaluate: Callable[[Trial], Any] | None = None
    messages = channel.makefile("rb")
    for line in messages:
        job = Job.decode(line)
        reusable = True
        with _trial_environment(job):
            try:
                os.chdir(job.objective.folder)
                evaluate = evaluate or load(job.objective)
                channel.sendall(encode({"ready": True}))
                messages.readline()  # the keeper first notes which processes precede the trial
                outcomes = read_outcomes(evaluate(job.trial), job.objective.wanted)
                evaluation = Evaluation("completed", outcomes)
            except TrialError as error:
                evaluation, reusable = Evaluation.from_error(error), evaluate is not None
            except BaseException as error:
                # A CUDA error sticks to its process, and a failed allocation leaves memory held.
                evaluation, reusable = _explain(error, loaded=evaluate is not None), False
            end_open_runs()
        for stream in (sys.stdout, sys.stderr):
            with suppress(Exception):
                stream.flush()
        channel.sendall(encode({"evaluation": asdict(evaluation), "reusable": reusable}))


@contextmanager
def _trial_environment(job: Job) -> Iterator[None]:
    variables = {
        "BOFLOW_TRIAL_ID": str(job.trial.id),
        "BOFLOW_TRIAL_DIR": job.trial.folder,
        "BOFLOW_SEED": str(job.trial.seed),
        **tracking_environment(job),
    }
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    yield
    for name in variables:
        os.environ.pop(name, None)
    os.environ.update(before)


def _explain(error: BaseException, loaded: bool) -> Evaluation:
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith((*_OURS, "<frozen")):
        frames = frames.tb_next
    trace = "".join(traceback.format_exception(type(error), error, frames))
    output = trace.encode(errors="replace")
    os.write(2, output)
    what = f"{type(error).__name__}: {error}".splitlines()[0][:300].removesuffix(": ")
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        status, summary = "lost", f"The objective stopped on a full disk: {what}"
    elif loaded:
        status, summary = "failed", f"The objective raised {what}"
    else:
        status, summary = "broken", f"The objective cannot be loaded: {what}"
    return Evaluation.from_error(TrialError(with_tail(summary, output), status))
