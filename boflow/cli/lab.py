"""The lab's commands: sheets out and in, earlier results, and corrections."""

from __future__ import annotations

import shlex
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bo_campaign.errors import CampaignError
from bo_campaign.wording import counted
from bo_core.records import Value
from boflow.cli.output import File, print_table, say, warn

if TYPE_CHECKING:
    from bo_campaign.campaign import Campaign
    from bo_campaign.ledger.reader import Ledger
    from bo_campaign.sheets.changes import Changes
    from bo_campaign.sheets.importing import Import
    from bo_campaign.sheets.layout import ReadingOptions

PREVIEW_LINES = 100
IMPORT_PREVIEW_LINES = 10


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


def suggest(
    file: File,
    count: Annotated[
        int | None,
        typer.Option("-n", "--count", min=1, help="At most this many new settings."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="SHEET", help="A .xlsx or .csv file.")
    ] = None,
    repeat: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Run this trial's setting again.")
    ] = None,
    recipe: Annotated[
        list[str] | None,
        typer.Option(metavar="SETTINGS", help="A recipe of your own: 'name=value, name=value'."),
    ] = None,
    more: Annotated[
        bool, typer.Option("--more", help="A further batch, though the last has no result yet.")
    ] = False,
    pending: Annotated[
        bool, typer.Option("--pending", help="No new batch: a sheet of all pending trials.")
    ] = False,
) -> None:
    """Write the next batch of recipes to a sheet."""
    from bo_campaign.campaign import Campaign
    from bo_campaign.sheets.suggesting import Request, suggest_sheet
    from bo_campaign.tracking import Mirror

    campaign = Campaign.open(file)
    request = Request(count, repeat or (), recipe or (), more, pending)
    with campaign.writing() as ledger, Mirror(campaign):
        suggestion = suggest_sheet(campaign, ledger, request, out)
        _warn(suggestion.warnings)
        trials, path = suggestion.trials, suggestion.path
        if not trials:
            say(f"No sheet was written: {suggestion.reason}.")
            say(_next_step(campaign, ledger, "best"))
            return
        if not suggestion.is_new and not pending:
            say(
                f"Batch {trials[0].batch} has no result yet, so this is the same batch. "
                "For a further one, add --more."
            )
        names = list(campaign.problem.space.parameters)
        rows = [[trial.id, *(trial.params.get(name, "") for name in names)] for trial in trials]
        print_table(["trial", *names], rows, indent=2)
        size = counted(len(trials), "trial")
        if suggestion.kept:
            say(f"{path} already holds {size}, and is left as it is.")
        else:
            say(f"Wrote {size} to {path}.")
        say(f"Next: fill in the results, then `{_command('tell', campaign, path)}`.")
        sys.stdout.flush()


def tell(
    file: File,
    sheet: Annotated[Path, typer.Argument(metavar="SHEET", help="The filled-in sheet.")],
    dry_run: DryRun = False,
    yes: Yes = False,
    mapping: Map = None,
    worksheet: Worksheet = None,
    decimal: Decimal = None,
    trust: Annotated[
        bool, typer.Option("--trust", help="Accept a sheet that seems to be another campaign's.")
    ] = False,
) -> None:
    """Record a filled-in sheet: all of it, or none."""
    from bo_campaign.sheets.telling import read_sheet

    options = _options(mapping, worksheet, decimal)

    def plan(campaign: Campaign, ledger: Ledger) -> Changes:
        return _show(read_sheet(campaign, ledger, sheet, options, trust=trust))

    _carry_out(file, plan, dry_run, ask=not yes)


def import_(
    file: File,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A .xlsx or .csv of results.")],
    mapping: Map = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Also record this column, as a further outcome."),
    ] = None,
    again: Annotated[
        bool, typer.Option("--again", help="Also add rows that equal recorded trials.")
    ] = False,
    worksheet: Worksheet = None,
    decimal: Decimal = None,
) -> None:
    """Add earlier results from a table of your own."""
    from bo_campaign.sheets.importing import read_import

    options = _options(mapping, worksheet, decimal)

    def plan(campaign: Campaign, ledger: Ledger) -> Import:
        found = read_import(campaign, ledger, table, options, keep=keep or (), again=again)
        _list(found.notes, PREVIEW_LINES)
        lines = [
            f"{_assignments(row.params)} → {_assignments(row.outcomes) or row.status}"
            for row in found.trials
        ]
        _list(lines, IMPORT_PREVIEW_LINES)
        _warn(found.warnings)
        if found.empty:
            say(f"Skipped {counted(found.empty, 'row')} without a result.")
        if found.known:
            say(f"Skipped {counted(found.known, 'row')} already recorded; --again adds such rows.")
        if found.trials:
            say(f"{counted(len(lines), 'result')} at {counted(found.settings, 'setting')}.")
        return found

    _carry_out(file, plan, dry_run, ask=not yes)


def amend(
    file: File,
    trial: Annotated[int, typer.Argument(metavar="ID", help="The trial's number.")],
    values: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME=VALUE...", help="An outcome, a setting, the status or the notes."
        ),
    ],
    reason: Reason = "",
    dry_run: DryRun = False,
) -> None:
    """Correct a trial's record. Its old values stay in the history."""
    from bo_campaign.sheets.corrections import amendment

    def plan(campaign: Campaign, ledger: Ledger) -> Changes:
        return _show(amendment(campaign, ledger, trial, values, reason))

    _carry_out(file, plan, dry_run)


def exclude(
    file: File,
    trials: Annotated[
        list[str], typer.Argument(metavar="ID...", help="Trial numbers, or ranges such as 8-15.")
    ],
    reason: Reason = "",
    dry_run: DryRun = False,
) -> None:
    """Keep trials on record, but learn nothing from them."""
    from bo_campaign.sheets.corrections import exclusion

    _carry_out(file, lambda _, ledger: _show(exclusion(ledger, trials, reason)), dry_run)


def undo(file: File) -> None:
    """Take back the last tell, import, amend or exclude."""
    from bo_campaign.campaign import Campaign
    from bo_campaign.sheets.changes import Change

    campaign = Campaign.open(file)
    with campaign.writing() as ledger:
        before = {trial.id: trial for trial in ledger.trials()}
        operation, trials = ledger.undo()
        standing = [trial for trial in trials if trial.status != "withdrawn"]
        _list((Change(before[trial.id], trial).describe() for trial in standing), PREVIEW_LINES)
        say(f"Undid '{operation.description}' ({counted(len(trials), 'trial')}).")
        _mirror(campaign)


def _carry_out(
    file: Path,
    plan: Callable[[Campaign, Ledger], Changes | Import],
    dry_run: bool,
    ask: bool = False,
) -> None:
    """Show what `plan` works out, and then record it."""
    from bo_campaign.campaign import Campaign

    campaign = Campaign.open(file)
    if dry_run:
        count = len(plan(campaign, campaign.ledger))
        say(f"Dry run: {counted(count, 'trial')} would change. Nothing was recorded.")
        return
    with campaign.writing() as ledger:
        planned = plan(campaign, ledger)
        if not planned:
            say("No change: there is nothing new to record.")
            return
        at_terminal = sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
        if ask and at_terminal and not typer.confirm("Record this?", default=True, err=True):
            raise CampaignError("Nothing was recorded.")
        planned.record(ledger)
        totals = Counter(trial.status for trial in ledger.trials())
        say(
            f"Recorded {counted(len(planned), 'trial')}. In all: "
            f"{', '.join(f'{count:,} {status}' for status, count in sorted(totals.items()))}."
        )
        say(_next_step(campaign, ledger, "suggest" if campaign.is_lab else "run"))
        _mirror(campaign)


def _mirror(campaign: Campaign) -> None:
    """Bring MLflow up to date, once the user has seen that the record is safe."""
    from bo_campaign.tracking import Mirror

    sys.stdout.flush()
    with Mirror(campaign):
        pass


def _options(
    mapping: Sequence[str] | None, worksheet: str | None, decimal: DecimalMark | None
) -> ReadingOptions:
    from bo_campaign.sheets.layout import ReadingOptions

    marks = {DecimalMark.point: ".", DecimalMark.comma: ",", None: None}
    return ReadingOptions(mapping or (), worksheet, marks[decimal])


def _show(changes: Changes) -> Changes:
    _list(changes.notes, PREVIEW_LINES)
    _list((change.describe() for change in changes.changes), PREVIEW_LINES)
    _warn(changes.warnings)
    return changes


def _list(lines: Iterable[str], limit: int) -> None:
    every = list(lines)
    for line in every[:limit]:
        say(f"  {line}")
    if len(every) > limit:
        say(f"  … and {len(every) - limit:,} more")


def _warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        warn(warning)


def _assignments(values: Mapping[str, Value]) -> str:
    from bo_campaign.sheets.tables.cells import text_of

    return ", ".join(f"{name} = {text_of(value)}" for name, value in values.items())


def _command(name: str, campaign: Campaign, *words: object) -> str:
    return shlex.join(["boflow", name, campaign.document.name, *map(str, words)])


def _next_step(campaign: Campaign, ledger: Ledger, command: str) -> str:
    waiting = " tell the pending results when they come, or" if ledger.trials("pending") else ""
    return f"Next:{waiting if campaign.is_lab else ''} `{_command(command, campaign)}`."


COMMANDS: dict[str, Callable[..., None]] = {
    "suggest": suggest,
    "tell": tell,
    "import": import_,
    "amend": amend,
    "exclude": exclude,
    "undo": undo,
}
