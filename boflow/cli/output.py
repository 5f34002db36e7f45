"""Printing. Users' text is never read as markup, and never reaches the terminal as escape codes."""

from __future__ import annotations

import json
import logging
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from boflow.api import as_json
from boflow.api.values import json_safe, show

File = Annotated[Path, typer.Argument(help="The campaign file.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "�", text)


def say(text: str = "") -> None:
    print(printable(text))


def warn(text: str) -> None:
    print(f"Warning: {printable(text)}", file=sys.stderr)


class _Progress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a live display puts its own stream there.
        print(record.getMessage(), file=sys.stderr)


def show_progress() -> None:
    """Print what the core says of a long choice."""
    logger = logging.getLogger("bo_core.progress")
    logger.handlers, logger.propagate = [_Progress()], False
    logger.setLevel(logging.INFO)


def working(activity: str) -> AbstractContextManager[object]:
    """A spinner on a terminal, and nothing elsewhere."""
    from rich.console import Console

    console = Console(stderr=True)
    return console.status(activity) if console.is_terminal else nullcontext()


def print_json(value: Any) -> None:
    print(json.dumps(json_safe(as_json(value)), indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], indent: int = 0) -> None:
    """Aligned columns. Lines are never wrapped or cut, so that values can be copied."""
    from rich.cells import cell_len
    from rich.console import Console
    from rich.segment import Segment, Segments
    from rich.style import Style
    from rich.table import Column, Table

    lines = [header, *rows] if header else list(rows)
    columns = [
        [re.sub(r"\s", " ", printable(show(cell))) for cell in column]
        for column in zip(*lines, strict=True)
    ]
    widths = (Column(width=max(1, *map(cell_len, column))) for column in columns)
    table = Table(*widths, box=None, show_header=False, pad_edge=False)
    # Segments are not parsed or wrapped. Rich lays out one row of tall cells far faster than many.
    if header:
        table.add_row(*(Segments([Segment(column.pop(0), Style(bold=True))]) for column in columns))
    if any(columns):
        table.add_row(*(Segments([Segment("\n".join(column))]) for column in columns))
    console = Console(width=10**9, force_jupyter=False)
    with console.capture() as capture:
        console.print(table)
    for line in capture.get().rstrip().splitlines():
        print((" " * indent + line).rstrip())
