"""What the commands that change a campaign share: options, the preview and the question."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated

import typer

from bo_core.records import as_scalars
from boflow.api import Campaign
from boflow.api.system import shell_line
from boflow.api.values import CampaignError, Changes, Outdated, Trial, counted
from boflow.cli.output import print_table, say, warn

PREVIEW_LINES = 100
IMPORT_PREVIEW_LINES = 10

At = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Hold a parameter at this value for the batch."),
]
Repeats = Annotated[
    list[str] | None, typer.Option(metavar="ID", help="Run this trial's setting again.")
]
Recipes = Annotated[
    list[str] | None,
    typer.Option(metavar="SETTINGS", help="A recipe of your own: 'name=value, name=value'."),
]


def carry_out(
    campaign: Campaign, work_out: Callable[[], Changes], dry_run: bool, ask: bool = False
) -> None:
    """Show the changes, and then record them."""
    while True:
        changes = work_out()
        show_changes(changes)
        if dry_run:
            say(f"Dry run: {counted(len(changes), 'trial')} would change. Nothing was recorded.")
            return
        if not changes:
            say("No change: there is nothing new to record.")
            return
        at_terminal = sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
        if ask and at_terminal and not typer.confirm("Record this?", default=True, err=True):
            raise CampaignError("Nothing was recorded.")
        try:
            campaign.apply(changes)
            break
        except Outdated:
            say("The campaign has changed meanwhile, so here is the preview again.")
    totals = sorted(campaign.counts().items())
    say(
        f"Recorded {counted(len(changes), 'trial')}. In all: "
        f"{', '.join(f'{count:,} {status}' for status, count in totals)}."
    )
    say_next(campaign)


def show_changes(changes: Changes) -> None:
    print_lines(changes.describe(), IMPORT_PREVIEW_LINES if changes.new else PREVIEW_LINES)
    print_lines(changes.notes)
    sys.stdout.flush()
    for warning in changes.warnings:
        warn(warning)


def print_lines(lines: Iterable[str], limit: int = PREVIEW_LINES) -> None:
    every = list(lines)
    for line in every[:limit]:
        say(f"  {line}")
    if len(every) > limit:
        say(f"  … and {len(every) - limit:,} more")


def print_recipes(campaign: Campaign, trials: Sequence[Trial]) -> None:
    names = list(campaign.config.parameters)
    known = campaign.layout.known_settings
    rows = [[trial.id, *map(as_scalars(known(trial)).get, names)] for trial in trials]
    if any(trial.well for trial in trials):
        names.insert(0, "well")
        rows = [[row[0], trial.well, *row[1:]] for row, trial in zip(rows, trials, strict=True)]
    print_table(["trial", *names], rows, indent=2)


def command(name: str, campaign: Campaign, *words: object) -> str:
    return shell_line("boflow", name, campaign.document.name, *words)


def say_next(campaign: Campaign, name: str | None = None) -> None:
    """The command to give next: `name`, or the one that goes on with the campaign."""
    trials = campaign.trials()
    if campaign.is_running():
        say("The live run takes this into account.")
    elif name or not (trials and trials[-1].asked):  # A program that asks needs no advice.
        step = command(name or ("suggest" if campaign.is_lab else "run"), campaign)
        if campaign.is_lab and any(trial.is_open and not trial.queued for trial in trials):
            say(f"Next: tell the pending results when they come, or `{step}`.")
        else:
            say(f"Next: `{step}`.")
