"""The lab's commands: sheets out and in, and corrections."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from bo_core.errors import InputError
from boflow.api import Campaign
from boflow.api.values import Changes, ReadingOptions, SheetRequest, counted, read_amount, trial_ids
from boflow.cli.output import File, print_json, say, warn, working
from boflow.cli.recording import (
    At,
    Recipes,
    Repeats,
    carry_out,
    command,
    print_recipes,
    say_next,
)


class DecimalMark(StrEnum):
    point = "point"
    comma = "comma"


DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what would change; record nothing.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask before recording.")]
Reason = Annotated[str, typer.Option(help="Why; it is kept in the history.")]
Map = Annotated[
    list[str] | None,
    typer.Option("--map", metavar="COLUMN=NAME", help="Read a column as NAME; COLUMN= skips it."),
]
Worksheet = Annotated[str | None, typer.Option(metavar="NAME", help="The worksheet to read.")]
Decimal = Annotated[
    DecimalMark | None, typer.Option(help="The decimal mark, for numbers such as 1.250.")
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="Of a text that is not Unicode, such as cp1251.")
]
SkipHidden = Annotated[
    bool, typer.Option("--skip-hidden", help="Leave out hidden and filtered rows.")
]


def suggest(
    file: File,
    count: Annotated[
        int | None,
        typer.Option("-n", "--count", min=1, help="At most this many new settings."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="SHEET", help="A .xlsx or .csv file.")
    ] = None,
    repeat: Repeats = None,
    recipe: Recipes = None,
    at: At = None,
    more: Annotated[
        bool, typer.Option("--more", help="A further batch, though the last has no result yet.")
    ] = False,
    pending: Annotated[
        bool, typer.Option("--pending", help="No new batch: a sheet of all awaited results.")
    ] = False,
    amount: Annotated[
        str | None, typer.Option(metavar="SIZE", help="How much mixture a trial needs: '250 g'.")
    ] = None,
) -> None:
    """Write the next batch of recipes to a sheet."""
    with Campaign.open(file) as campaign:
        request = SheetRequest(
            count,
            [campaign.trial(number).id for number in trial_ids(repeat or ())],
            [campaign.recipe_in(text) for text in recipe or ()],
            campaign.settings_in(at or ()),
            more,
            pending,
            None if amount is None else read_amount(amount),
        )
        with working("Choosing the batch"):
            suggestion = campaign.suggest(request, out)
        for text in suggestion.warnings:
            warn(text)
        trials, path = suggestion.trials, suggestion.path
        if not trials:
            say(f"No sheet was written: {suggestion.reason}.")
            say_next(campaign, "best")
            return
        if not suggestion.is_new and not pending:
            say(
                f"Batch {trials[0].batch} has no result yet, so this is the same batch. "
                "For a further one, add --more."
            )
        print_recipes(campaign, trials)
        size = counted(len(trials), "trial")
        if suggestion.kept:
            say(f"{path} already holds {size}, and is left as it is.")
        else:
            say(f"Wrote {size} to {path}.")
        say(f"Next: fill in the results, then `{command('tell', campaign, path)}`.")


def tell(
    file: File,
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SHEET | NAME=VALUE...", help="The filled-in sheet, or a trial's outcomes."
        ),
    ] = None,
    trial: Annotated[
        int | None, typer.Option(metavar="ID", help="Record one trial's result, without a sheet.")
    ] = None,
    status: Annotated[
        str | None, typer.Option(help="With --trial: completed, failed or lost.")
    ] = None,
    step: Annotated[
        int | None, typer.Option(help="With --trial: only a step. Prints whether to go on.")
    ] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    mapping: Map = None,
    worksheet: Worksheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    trust: Annotated[
        bool, typer.Option("--trust", help="Accept a sheet that seems to be another campaign's.")
    ] = False,
    amending: Annotated[
        bool, typer.Option("--amend", help="Accept cells that differ from the record.")
    ] = False,
    skip_hidden: SkipHidden = False,
) -> None:
    """Record a filled-in sheet, all of it or none, or the result of one trial."""
    with Campaign.open(file) as campaign:
        if step is not None:
            if trial is None or status or dry_run or amending:
                raise InputError("--step goes with --trial ID and NAME=VALUE, and nothing else.")
            print_json({"go_on": campaign.step(trial, step, campaign.step_in(words or ()))})
            return
        if trial is not None:
            if amending:
                raise InputError("--amend goes with a sheet. For one trial, use `boflow amend`.")
            told = [*(words or ()), *([f"{campaign.layout.status}={status}"] if status else ())]
            carry_out(campaign, partial(campaign.plan_result, trial, told), dry_run)
            return
        if not words or len(words) > 1 or status:
            raise InputError("Give one SHEET, or else --trial ID with NAME=VALUE for each outcome.")
        options = reading_options(mapping, worksheet, decimal, encoding, skip_hidden=skip_hidden)
        read = partial(campaign.plan_sheet, Path(words[0]), options, trust, amending)
        carry_out(campaign, read, dry_run, ask=not yes)


def amend(
    file: File,
    trial: Annotated[int, typer.Argument(metavar="ID", help="The trial's number.")],
    values: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME=VALUE...", help="An outcome, a setting, a record, the status or notes."
        ),
    ],
    reason: Reason = "",
    dry_run: DryRun = False,
) -> None:
    """Correct a trial's record. Its old values stay in the history."""
    with Campaign.open(file) as campaign:
        carry_out(campaign, partial(campaign.plan_correction, trial, values, reason), dry_run)


def exclude(
    file: File,
    trials: Annotated[
        list[str], typer.Argument(metavar="ID...", help="Trial numbers, or ranges such as 8-15.")
    ],
    reason: Reason = "",
    dry_run: DryRun = False,
) -> None:
    """Keep trials on record, but learn nothing from them."""
    with Campaign.open(file) as campaign:

        def work_out() -> Changes:
            return campaign.plan_exclusion(trial_ids(trials), reason)

        carry_out(campaign, work_out, dry_run)


def reading_options(
    mapping: Sequence[str] | None,
    worksheet: str | None,
    decimal: DecimalMark | None,
    encoding: str | None,
    **flags: bool,
) -> ReadingOptions:
    marks = {DecimalMark.point: ".", DecimalMark.comma: ",", None: None}
    return ReadingOptions(mapping or (), worksheet, marks[decimal], encoding, retyped={}, **flags)


COMMANDS: dict[str, Callable[..., None]] = {
    "suggest": suggest,
    "tell": tell,
    "amend": amend,
    "exclude": exclude,
}
