"""The user interfaces, and Prefect deployments."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import sleep
from typing import Annotated

import typer

from boflow.api import Campaign
from boflow.cli.output import File

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="The campaign files.")]
Cron = Annotated[str | None, typer.Option(help="When to run, such as '0 22 * * *'.")]
Every = Annotated[str | None, typer.Option(help="The time between runs, such as 30m.")]
Timezone = Annotated[str | None, typer.Option(help="The zone of --cron. Default: the local one.")]
Batches = Annotated[int | None, typer.Option(min=1, help="Batches per run. Default: 1.")]
Time = Annotated[str | None, typer.Option(help="How long a run starts trials for, such as 8h.")]
Port = Annotated[int | None, typer.Option(min=1, max=65535, help="Default: a free port.")]

_say = partial(print, flush=True)
_progress = partial(print, file=sys.stderr, flush=True)


def ui(
    file: Annotated[
        Path | None, typer.Argument(help="The campaign to link to. Default: the last one tracked.")
    ] = None,
    mlflow_port: Port = None,
    prefect_port: Port = None,
) -> None:
    """Serve the MLflow and Prefect UIs on this machine, until Ctrl-C."""
    from boflow.api.serving import sigterm_interrupts, user_interfaces

    campaign = Campaign(file) if file else None
    _progress("Starting the servers…")
    with (
        suppress(KeyboardInterrupt),
        sigterm_interrupts(),
        user_interfaces(mlflow_port, prefect_port, campaign) as urls,
    ):
        _say("\n".join(f"{name + ':':9}{url}" for name, url in urls.items()))
        _progress("Ctrl-C ends.")
        while True:
            sleep(60)


def serve(
    files: Files,
    cron: Cron = None,
    every: Every = None,
    timezone: Timezone = None,
    batches: Batches = None,
    time: Time = None,
) -> None:
    """Advance campaigns on a schedule, or when triggered, until Ctrl-C."""
    from boflow.api import serving

    schedule, step = serving.Schedule(cron, every, timezone), serving.Step(batches, time)
    with suppress(KeyboardInterrupt):
        serving.serve(files, schedule, step, _say)


def deploy(
    files: Files,
    pool: Annotated[str, typer.Option(help="A process work pool; created if new.")] = "boflow",
    cron: Cron = None,
    every: Every = None,
    timezone: Timezone = None,
    batches: Batches = None,
    time: Time = None,
) -> None:
    """Hand campaigns to a process work pool on an existing Prefect server."""
    from boflow.api import serving

    schedule, step = serving.Schedule(cron, every, timezone), serving.Step(batches, time)
    serving.deploy(files, schedule, step, pool, _say)


def trigger(
    file: File,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Show its log until it ends.")
    ] = False,
    batches: Annotated[int | None, typer.Option(min=1, help="Batches in this run.")] = None,
    time: Time = None,
) -> None:
    """Start a run of a served or deployed campaign now."""
    from boflow.api import serving

    _say(serving.trigger(Campaign(file), serving.Step(batches, time), follow, _progress))


COMMANDS: dict[str, Callable[..., None]] = {
    "ui": ui,
    "serve": serve,
    "deploy": deploy,
    "trigger": trigger,
}
