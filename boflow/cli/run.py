"""Starting, resuming and stopping a campaign."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Annotated

import typer

from bo_campaign.campaign import Campaign
from bo_campaign.locks import Holder, last_holder, request_stop
from bo_campaign.running.budget import Budget
from bo_campaign.serving import schedule_of
from bo_campaign.system import shell_line
from bo_core.status import Status
from boflow.cli.output import File
from boflow.status import WAYS_ON


def run(
    file: File,
    batches: Annotated[
        int | None, typer.Option(min=0, help="Total batches after the initial one.")
    ] = None,
    trials: Annotated[int | None, typer.Option(min=0, help="Total trials.")] = None,
) -> None:
    """Start or resume a campaign. The options replace the budget's totals."""
    from bo_campaign.addresses import has_own_mlflow, mlflow_page
    from bo_campaign.running.ending import EndReason
    from boflow.cli.best import print_best
    from boflow.cli.progress import progress_display
    from deployments import launch
    from flows.assignment import Terminated

    name = shell_line(file)
    try:
        with progress_display() as display:
            ending = launch.run(file, batches, trials, display)
    except KeyboardInterrupt as interrupt:
        print(f"Interrupted. Every result is kept: `boflow run {name}` resumes.", file=sys.stderr)
        raise typer.Exit(143 if isinstance(interrupt, Terminated) else 130) from None
    resume = "" if ending.reason is EndReason.FINISHED else f" `boflow run {name}` resumes."
    print(f"{ending.describe()}{resume}\n", file=sys.stderr)
    if ending.reason is EndReason.CANCELLED:
        raise typer.Exit(1)
    campaign = Campaign(file)
    if ending.reason is EndReason.FINISHED and (
        stop := Budget(campaign, batches, trials).ended(campaign.ledger)
    ):
        print(f"To go on, {WAYS_ON[stop.reason]} in the file.\n", file=sys.stderr)
    print_best(campaign)
    when = "" if has_own_mlflow() else f", while `boflow ui {name}` runs"
    print(f"\nThe trials in MLflow, best first{when}:\n  {mlflow_page(campaign.state)}")
    print(f"`boflow report {name}` sums them up on one page.")


def stop(
    file: File,
    wait: Annotated[bool, typer.Option("--wait", help="Return once the run has ended.")] = False,
    trial: Annotated[
        int | None, typer.Option(metavar="ID", help="End only this trial, as stopped.")
    ] = None,
) -> None:
    """Let the running trials finish, then stop, and pause any schedule. `boflow run` resumes."""
    from deployments.pause import pause

    campaign = Campaign(file)
    if trial is not None:
        campaign.stop_trial(trial)
        print(f"Trial {trial} is told to save and end. The run goes on.", flush=True)
        while wait and campaign.holder() and campaign.ledger.trial(trial).status is Status.RUNNING:
            time.sleep(0.2)
        return
    holder = request_stop(campaign)
    print(_what_stops(campaign, holder), flush=True)
    if paused := pause(campaign):
        print(paused, flush=True)
    while wait and holder and campaign.holder() == holder:
        time.sleep(0.2)


def _what_stops(campaign: Campaign, holder: Holder | None) -> str:
    name = f"'{campaign.name}'"
    if holder and not holder.is_local:
        return f"{name} on {holder.host} stops once its running trials have finished."
    if holder:
        running = len(campaign.ledger.trials(Status.RUNNING))
        return f"{name} stops once its running trials ({running}) have finished."
    if (last := last_holder(campaign)) and not last.is_local:
        return (
            f"{name} is not running, though {last} never signed off. If this folder's locks do "
            "not reach across machines, that run may be alive, so it has been told to stop. "
            f"`boflow status` on {last.host} knows for sure."
        )
    if (schedule := schedule_of(campaign)) and schedule.state != "ended":
        return f"{name} is between two steps."
    return f"{name} is not running."


COMMANDS: dict[str, Callable[..., None]] = {"run": run, "stop": stop}
