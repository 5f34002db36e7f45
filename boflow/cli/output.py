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
    from rich.cells import cell_len

    lines = [[" ".join(printable(show(cell)).split("\n")) for cell in row] for row in rows]
    if header:
        lines.insert(0, [printable(name) for name in header])
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        cells = (cell + " " * (w - cell_len(cell)) for cell, w in zip(line, widths, strict=True))
        text = " " * indent + "  ".join(cells).rstrip()
        print(
            typer.style(text, bold=True) if header and not number and sys.stdout.isatty() else text
        )
