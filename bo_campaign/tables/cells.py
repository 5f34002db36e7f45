"""What a file holds before anything is understood: a grid of cells, and the limits on its size."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from bo_core.errors import InputError

MAX_BYTES = 200 * 2**20
MAX_ROWS = 250_000
MAX_COLUMNS = 5_000
MAX_CELLS = 20_000_000
MAX_WORKBOOK_CELLS = 3_000_000
HEADER_ROWS = 100
"""The header is looked for among this many filled rows."""

CARRIAGE_RETURN = "_x000D_"
"""How Excel stores one in a cell. It also survives in text that programs export from a workbook."""


@dataclass(frozen=True)
class Special:
    """A workbook cell that holds neither a number nor plain text. `text` is what it shows."""

    kind: Literal["date", "error", "formula"]
    text: str


@dataclass(frozen=True)
class Percent:
    """A number that a workbook shows as a percentage; `shown` is 73.5 where 0.735 is stored."""

    shown: float


Cell = str | int | float | bool | Percent | Special
"""Text comes without outer spaces, and an empty cell as ""."""


@dataclass
class Grid:
    """The filled rows of a text file or of one worksheet, with their numbers in a spreadsheet.

    `hidden` has the numbers of the rows that are hidden or filtered out. `struck` has, by a row's
    number, the columns of its cells that are struck through.
    """

    rows: list[list[Cell]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)
    struck: dict[int, set[int]] = field(default_factory=dict)
    worksheet: str | None = None
    separator: str | None = None


def text_of(cell: Cell) -> str:
    """A cell as its user sees it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Special):
        return cell.text
    if isinstance(cell, Percent):
        return f"{cell.shown:.15g}%"
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def column_letters(column: int) -> str:
    """0 → A, 26 → AA."""
    quotient, remainder = divmod(column, 26)
    return (column_letters(quotient - 1) if quotient else "") + chr(ord("A") + remainder)


def too_large(path: Path, limit: int, what: str) -> InputError:
    return InputError(
        f"{path}: it has more than {limit:,} {what}, which is the limit. "
        "Split it, or leave out what the campaign does not use."
    )
