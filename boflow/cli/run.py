"""Starting, resuming and stopping a campaign."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Annotated

import typer

from boflow.api import Campaign
from boflow.api.system import has_own_mlflow, shell_line
from boflow.api.values import EndReason, counted, trial_ids
from boflow.cli.best import print_best
from boflow.cli.output import File, say


def run(
    file: File,
    batches: Annotated[
        int | None, typer.Option(min=0, help="Total batches after the initial one.")
    ] = None,
    trials: Annotated[int | None, typer.Option(min=0, help="Total trials.")] = None,
) -> None:
    """Start or resume a campaign. The options replace the budget's totals."""
    from boflow.api import serving
    from boflow.cli.progress import progress_display

    name = shell_line(file)
    try:
        with progress_display() as display:
            end = serving.run(file, batches, trials, display)
    except KeyboardInterrupt as interrupt:
        print(f"Interrupted. Every result is kept: `boflow run {name}` resumes.", file=sys.stderr)
        raise typer.Exit(143 if isinstance(interrupt, serving.Terminated) else 130) from None
    ending = end.ending
    resume = "" if ending.reason is EndReason.FINISHED else f" `boflow run {name}` resumes."
    print(f"{ending.describe()}{resume}\n", file=sys.stderr)
    if ending.reason is EndReason.CANCELLED:
        raise typer.Exit(1)
    campaign = Campaign(file)
    if end.way_on:
        print(f"To go on, {end.way_on} in the file.\n", file=sys.stderr)
    print_best(campaign, campaign.best())
    when = "" if has_own_mlflow() else f", while `boflow ui {name}` runs"
    print(f"\nThe trials in MLflow, best first{when}:\n  {campaign.mlflow_page()}")
    print(f"`boflow report {name}` sums them up on one page.")


def stop(
    file: File,
    wait: Annotated[bool, typer.Option("--wait", help="Return once the run has ended.")] = False,
    trial: Annotated[
        int | None, typer.Option(metavar="ID", help="End only this trial, as stopped.")
    ] = None,
) -> None:
    """Let the running trials finish, then stop, and pause any schedule. `boflow run` resumes."""
    from boflow.api import serving

    say = partial(print, flush=True)
    if trial is None:
        serving.stop(Campaign(file), wait, say)
    else:
        serving.stop_trial(Campaign(file), trial, wait, say)


def continue_(
    file: File,
    trials: Annotated[
        list[str], typer.Argument(metavar="ID...", help="Numbers, or ranges such as 8-15.")
    ],
) -> None:
    """Run stopped trials on to their end, in their folders. No rule stops them again."""
    from boflow.api import serving
    from boflow.cli.progress import progress_display

    with Campaign.open(file) as campaign:
        queued = counted(len(serving.queue_to_continue(campaign, trial_ids(trials))), "trial")
        if campaign.is_lab or campaign.is_running():
            taker = "`optimize`" if campaign.is_lab else "The run that is under way"
            say(f"Queued {queued}. {taker} takes them up.")
            return
    with progress_display() as display:
        serving.run_waiting(file, display)
    print_best(campaign := Campaign(file), campaign.best())


def watch(file: File) -> None:
    """Show the live display of a run in another terminal, until it ends."""
    from boflow.api import serving
    from boflow.cli.progress import progress_display

    campaign = Campaign(file)
    with progress_display() as display:
        serving.watch(campaign, display)
    say(f"'{campaign.name}' is not running. {campaign.status().next}")


COMMANDS: dict[str, Callable[..., None]] = {
    "run": run,
    "stop": stop,
    "continue": continue_,
    "watch": watch,
}
