"""Who changed what, and the way back."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from typing import Annotated

import typer

from boflow.api import Campaign
from boflow.api.values import counted
from boflow.cli.output import File, Json, print_json, print_table, say
from boflow.cli.recording import print_lines

MAX_DETAILS = 5


def log(file: File, as_json: Json = False) -> None:
    """List each change of the record and each edit of the file: who, when and why."""
    entries = Campaign(file).log()
    if as_json:
        print_json(entries)
        return
    rows: list[list[object]] = []
    for entry in entries:
        when = f"{datetime.fromtimestamp(entry.time):%Y-%m-%d %H:%M}"
        why = f" ({entry.why})" if entry.why and entry.why not in entry.description else ""
        what = f"{entry.description}{why}{', undone' if entry.undone else ''}"
        rows.append([str(entry.number or "–"), when, entry.who or "–", what])
        details = entry.details()
        if len(details) > MAX_DETAILS:
            details[MAX_DETAILS:] = [f"… and {len(details) - MAX_DETAILS:,} more"]
        rows += (["", "", "", f"  {line}"] for line in details)
    if rows:
        print_table(["number", "when", "who", "what"], rows)
    else:
        say("Nothing has been recorded yet.")


def undo(
    file: File,
    number: Annotated[
        int | None,
        typer.Argument(help="As `boflow log` has it. Default: the last, if it is yours."),
    ] = None,
    reason: Annotated[str, typer.Option(help="Why; it is kept in the history.")] = "",
) -> None:
    """Take back a tell, import, add, retry, amend or exclude."""
    with Campaign.open(file) as campaign:
        undone = campaign.take_back(number, reason)
        print_lines(one.describe() for one in undone.changes if one.after.status.is_listed)
        whose = f", by {undone.operation.who}" if number and undone.operation.who else ""
        trials = counted(len(undone.changes), "trial")
        say(f"Undid '{undone.operation.description}' ({trials}){whose}.")


COMMANDS: dict[str, Callable[..., None]] = {"log": log, "undo": undo}
