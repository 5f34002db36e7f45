"""Commands for trials of the user's own: asking for them, adding them and running them again."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import typer

from bo_campaign.campaign import Campaign
from bo_campaign.ledger.export import curve_json, trial_json
from bo_campaign.sheets.assignments import read_recipe, read_settings, trial_ids
from bo_campaign.wording import counted
from bo_core.errors import InputError
from boflow.cli.output import File, print_json, say, warn, working
from boflow.cli.recording import At, Recipes, Repeats, print_recipes, say_next, show_changes


def ask(
    file: File,
    count: Annotated[int, typer.Option("-n", "--count", min=1, help="How many settings.")] = 1,
    at: At = None,
) -> None:
    """Print new trials as JSON, for a program of your own to evaluate and tell."""
    with Campaign.open(file) as campaign:
        with working("Choosing the trials"):
            chosen = campaign.ask(count, read_settings(campaign.layout, at or ()))
        for text in chosen.batch.warnings:
            warn(text)
        if chosen.stop:
            warn(f"there is no new trial: {chosen.stop.text}.")
        print_json([trial_json(trial) | curve_json(()) for trial in chosen.trials])


def add(
    file: File,
    recipe: Recipes = None,
    repeat: Repeats = None,
    best: Annotated[
        int | None, typer.Option(min=1, metavar="K", help="Run the K best settings again.")
    ] = None,
    times: Annotated[int, typer.Option(min=1, help="How often to run each setting.")] = 1,
) -> None:
    """Queue settings of your own, or repeats with new seeds, also during a run."""
    with Campaign.open(file) as campaign:
        recipes = [read_recipe(campaign.layout, text) for text in recipe or ()]
        repeats = trial_ids(repeat or ())
        changes = campaign.add(recipes=recipes, repeats=repeats, best=best, times=times)
        for text in changes.warnings:
            warn(text)
        print_recipes(campaign, changes.added)
        say(f"Queued {counted(len(changes), 'trial')}.")
        say_next(campaign)


def retry(
    file: File,
    trials: Annotated[
        list[str] | None, typer.Argument(metavar="ID...", help="Numbers, or ranges such as 8-15.")
    ] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Every trial that failed.")] = False,
) -> None:
    """Run failed or lost trials again, and forget the failure."""
    if bool(trials) == failed:
        raise InputError("Give the numbers of the trials, or else --failed.")
    with Campaign.open(file) as campaign:
        changes = campaign.retry(trial_ids(trials) if trials else None)
        show_changes(changes)
        say(f"Queued {counted(len(changes), 'trial')}." if changes else "No trial has failed.")
        say_next(campaign)


COMMANDS: dict[str, Callable[..., None]] = {"ask": ask, "add": add, "retry": retry}
