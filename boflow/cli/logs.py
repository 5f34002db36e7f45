"""What one trial wrote, and its steps as they come."""

from __future__ import annotations

import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from boflow.api import Campaign
from boflow.api.values import show_pairs
from boflow.cli.output import File, printable, warn

POLL_SECONDS = 0.3


def logs(
    file: File,
    trial_id: Annotated[int, typer.Argument(metavar="ID")],
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Go on, with its steps, until the trial ends.")
    ] = False,
) -> None:
    """Print what one trial wrote."""
    campaign = Campaign(file)
    printed, last_step = 0, (0, 0)  # bytes; an attempt and a step
    while True:
        trial = campaign.trial(trial_id)
        goes_on = follow and trial.is_open and campaign.is_running()
        printed = _print_from(campaign.log_of(trial_id), printed)
        for step in campaign.curve(trial_id) if follow else ():
            if (trial.attempts, step.number) > last_step:
                last_step = trial.attempts, step.number
                line = f"[step {step.number}: {show_pairs(step.outcomes)}]"
                print(printable(line), file=sys.stderr, flush=True)
        if not goes_on:
            break
        time.sleep(POLL_SECONDS)
    if not printed:
        print(f"Trial {trial_id} ({trial.status}) has written nothing.", file=sys.stderr)
    if trial.error:
        warn(f"trial {trial_id} is recorded as {trial.status}: {trial.error}")


def _print_from(log: Path, position: int) -> int:
    """Returns the new position. A log whose middle was dropped is taken up at its end."""
    with suppress(FileNotFoundError, IsADirectoryError), log.open("rb") as stream:
        stream.seek(min(position, log.stat().st_size))
        shutil.copyfileobj(stream, sys.stdout.buffer)
        sys.stdout.flush()
        return stream.tell()
    return position


COMMANDS: dict[str, Callable[..., None]] = {"logs": logs}
