"""The command that adds earlier results."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from bo_campaign.campaign import Campaign
from bo_campaign.sheets.importing import read_import
from boflow.cli.lab import Decimal, DryRun, Map, Worksheet, Yes, reading_options
from boflow.cli.output import File
from boflow.cli.recording import carry_out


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
    with Campaign.open(file) as campaign:
        options = reading_options(mapping, worksheet, decimal)
        read = partial(read_import, campaign.layout, campaign.ledger, table, options)
        carry_out(campaign, partial(read, keep=keep or (), again=again), dry_run, ask=not yes)


COMMANDS: dict[str, Callable[..., None]] = {"import": import_}
