"""The command that adds earlier results."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Annotated

import typer

from bo_core.errors import InputError
from boflow.api import Campaign
from boflow.api.values import FaultKind
from boflow.cli.lab import (
    Decimal,
    DryRun,
    Encoding,
    Map,
    SkipHidden,
    Worksheet,
    Yes,
    reading_options,
)
from boflow.cli.output import File
from boflow.cli.recording import carry_out


def import_(
    file: File,
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A .xlsx or .csv of results, an Optuna storage, or an MLflow store or server.",
        ),
    ],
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
    amend: Annotated[
        bool, typer.Option("--amend", help="Correct the trials whose rows have changed since.")
    ] = False,
    worksheet: Worksheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    all_worksheets: Annotated[
        bool, typer.Option("--all-worksheets", help="Read each worksheet that has such a table.")
    ] = False,
    replicates: Annotated[
        bool, typer.Option("--replicates", help="Read 'yield 1' and 'yield 2' as two trials.")
    ] = False,
    given: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A setting or record that rows lack."),
    ] = None,
    skip_incomplete: Annotated[
        bool, typer.Option("--skip-incomplete", help="Leave out rows with an empty setting.")
    ] = False,
    skip_outside: Annotated[
        bool,
        typer.Option("--skip-outside", help="Leave out rows far outside the ranges or choices."),
    ] = False,
    skip_hidden: SkipHidden = False,
    name: Annotated[
        str | None,
        typer.Option("--name", "--study", "--experiment", help="The study or experiment to read."),
    ] = None,
) -> None:
    """Add earlier results from a table of your own, or from Optuna or MLflow."""
    if again and amend:
        raise InputError("Rows are new runs (--again) or corrections (--amend). Give one of them.")
    skip: list[FaultKind] = ["empty"] if skip_incomplete else []
    if skip_outside:
        skip += ["far", "unknown choice"]
    with Campaign.open(file) as campaign:
        options = reading_options(
            mapping,
            worksheet,
            decimal,
            encoding,
            skip_hidden=skip_hidden,
            all_worksheets=all_worksheets,
            replicates=replicates,
        )
        read = partial(
            campaign.plan_import,
            source,
            options,
            keep=keep or (),
            again=again,
            amend=amend,
            given=given or (),
            skip=skip,
            name=name,
        )
        carry_out(campaign, read, dry_run, ask=not yes)


COMMANDS: dict[str, Callable[..., None]] = {"import": import_}
