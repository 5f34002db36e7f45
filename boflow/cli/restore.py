"""The way back from a damaged ledger."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import typer

from boflow.api import Campaign
from boflow.cli.output import File, say
from boflow.cli.recording import command


def restore(
    file: File,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what it would cost; change nothing.")
    ] = False,
) -> None:
    """Check the ledger, and rebuild it from its backups if it is damaged."""
    campaign = Campaign(file)
    restoration = campaign.restore(dry_run)
    for line in restoration.describe():
        say(line)
    if restoration.damage and dry_run:
        say("Dry run: nothing was changed.")
    elif restoration.damage:
        say(f"Restored. Next: `{command('status', campaign)}`.")


COMMANDS: dict[str, Callable[..., None]] = {"restore": restore}
