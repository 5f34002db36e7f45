"""The warm process that loads the objective once and evaluates trial after trial."""

from __future__ import annotations

import faulthandler
import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable, Generator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from bo_campaign.running.events import Evaluation, TrialError, summary_of
from bo_workers.command import run_command
from bo_workers.environment import environment
from bo_workers.messages import Job, Ready, Retiring
from bo_workers.reporting import Channel, StepReporter
from bo_workers.tracking import end_open_runs, tracking_environment
from objectives.command.arguments import variables
from objectives.function import import_function
from objectives.trial import ObjectiveSpec, TrialSpec, with_tail

Evaluate = Callable[[TrialSpec, StepReporter], Any]
_OURS = tuple(
    str(Path(__file__).parents[1] / name) + os.sep for name in ("objectives", "bo_workers")
)


def main() -> None:
    """Answer each job as `messages` describes."""
    channel = _take_channel()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    faulthandler.enable()
    evaluate: Evaluate | None = None
    while job := channel.receive():
        if not isinstance(job, Job):
            continue  # An order to stop that came after the trial's end.
        reusable = True
        with environment(_trial_variables(job)):
            try:
                os.chdir(job.objective.folder)
                evaluate = evaluate or _load(job.objective)
                steps = StepReporter(channel, job)
                channel.send(Ready())
                channel.receive()  # the supervisor first notes which processes precede it
                reported = evaluate(job.trial, steps)
                if isinstance(reported, Generator):
                    reported = steps.drain(reported)
                evaluation = Evaluation("completed", steps.result(reported))
            except TrialError as error:
                evaluation, reusable = Evaluation.from_error(error), evaluate is not None
            except BaseException as error:
                # A CUDA error sticks to its process, and a failed allocation leaves memory held.
                evaluation, reusable = _explain(error, loaded=evaluate is not None), False
            end_open_runs()
        for stream in (sys.stdout, sys.stderr):
            with suppress(Exception):
                stream.flush()
        if not reusable:
            channel.send(Retiring())
        channel.send(evaluation)


def _take_channel() -> Channel:
    """Keep stdin and stdout for messages. The trial gets no input, and prints to its log."""
    channel = Channel(orders=os.dup(0), answers=os.dup(1))
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return channel


def _load(objective: ObjectiveSpec) -> Evaluate:
    """An objective of any kind as one function. Each kind imports only what it needs."""
    folder = Path(objective.folder)
    if objective.kind == "command":
        return partial(run_command, objective)
    if objective.kind == "python":
        imported = import_function(objective.target, folder)
        return lambda trial, _: imported(trial)
    if objective.kind == "builtin":
        from objectives import builtin

        function = builtin.load(objective.target, objective.options, folder)
    else:
        from bo_core.problem.space import parse_parameters
        from objectives import table

        path = folder / os.path.expanduser(objective.target)
        function = table.load(path, parse_parameters(objective.parameters))
    return lambda trial, _: function(trial.params, trial.seed)


def _trial_variables(job: Job) -> dict[str, str]:
    own = variables(job.objective, job.trial)
    # The trial's run is not in a store that the file gives the script.
    tracking = {} if "MLFLOW_TRACKING_URI" in own else tracking_environment(job)
    return {
        "BOFLOW_TRIAL_ID": str(job.trial.id),
        "BOFLOW_TRIAL_DIR": job.trial.folder,
        "BOFLOW_SEED": str(job.trial.seed),
        "BOFLOW_PORT": str(port := _free_port()),
        "PET_MASTER_PORT": os.environ.get("PET_MASTER_PORT", str(port)),  # torchrun's default
        **tracking,
        **own,
    }


def _free_port() -> int:
    """Trials that run side by side cannot all meet on torch's usual one."""
    with suppress(OSError), socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
    return 0


def _explain(error: BaseException, loaded: bool) -> Evaluation:
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith((*_OURS, "<frozen")):
        frames = frames.tb_next
    trace = "".join(traceback.format_exception(type(error), error, frames))
    output = trace.encode(errors="replace")
    os.write(2, output)
    status, summary = summary_of(error, loaded)
    return Evaluation.from_error(TrialError(with_tail(summary, output), status))
