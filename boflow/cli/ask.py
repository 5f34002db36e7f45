"""Commands for trials of the user's own: asking for them, adding them and running them again."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import typer

from bo_core.errors import InputError
from boflow.api import Campaign, as_json
from boflow.api.values import Changes, counted, curve_json, trial_ids
from boflow.cli.output import File, print_json, say, warn, working
from boflow.cli.recording import At, Recipes, Repeats, print_recipes, say_next, show_changes


def ask(
    file: File,
    count: Annotated[int, typer.Option("-n", "--count", min=1, help="How many settings.")] = 1,
    at: At = None,
    lease: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="A trial that is not heard of for so long is lost."),
    ] = None,
) -> None:
    """Print new trials as JSON, for a program of your own to evaluate and tell."""
    with Campaign.open(file) as campaign:
        with working("Choosing the trials"):
            chosen = campaign.ask(count, campaign.settings_in(at or ()), lease)
        for text in chosen.warnings:
            warn(text)
        if chosen.reason:
            warn(f"there is no new trial: {chosen.reason}.")
        print_json([as_json(trial) | curve_json(()) for trial in chosen.trials])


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
        recipes = [campaign.recipe_in(text) for text in recipe or ()]
        repeats = trial_ids(repeat or ())
        changes = campaign.add(recipes=recipes, repeats=repeats, best=best, times=times)
        _show_queued(campaign, changes)


def confirm(
    file: File,
    count: Annotated[int, typer.Option("-n", "--count", min=1, help="How many runs.")] = 3,
    recommended: Annotated[
        bool, typer.Option("--recommended", help="Run the model's recommendation instead.")
    ] = False,
) -> None:
    """Queue repeats of the answer. Once their results are in, `best` gives the verdict."""
    with Campaign.open(file) as campaign:
        with working("Finding the answer"):
            changes = campaign.confirm(count, recommended)
        _show_queued(campaign, changes)


def _show_queued(campaign: Campaign, changes: Changes) -> None:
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


COMMANDS: dict[str, Callable[..., None]] = {
    "ask": ask,
    "add": add,
    "confirm": confirm,
    "retry": retry,
}
