"""Printing. Users' text is never read as markup, and never reaches the terminal as escape codes."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from bo_campaign.ledger.export import json_safe
from bo_campaign.wording import show

File = Annotated[Path, typer.Argument(help="The campaign file.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "�", text)


def say(text: str = "") -> None:
    print(printable(text))


def warn(text: str) -> None:
    print(f"Warning: {printable(text)}", file=sys.stderr)


def print_json(value: Any) -> None:
    print(json.dumps(json_safe(value), indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], indent: int = 0) -> None:
    """Aligned columns. Lines are never wrapped or cut, so that values can be copied."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def column(cells: Iterable[Any]) -> Text:
        lines = (re.sub(r"\s", " ", printable(show(cell))) for cell in cells)
        return Text("\n".join(lines), no_wrap=True, overflow="ignore")

    table = Table(box=None, show_header=bool(header), pad_edge=False)
    for name in header:
        table.add_column(column([name]))
    if rows := list(rows):
        # One row of tall cells looks like many rows, and Rich lays it out three times as fast.
        table.add_row(*map(column, zip(*rows, strict=True)))
    console = Console(width=10**9, force_jupyter=False)
    with console.capture() as capture:
        console.print(table)
    for line in capture.get().rstrip().splitlines():
        print((" " * indent + line).rstrip())
