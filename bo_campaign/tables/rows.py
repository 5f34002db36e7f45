"""A whole table as typed rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bo_campaign.tables.reader import Reader
from bo_campaign.tables.table import Table, read_table
from bo_campaign.text import escape
from bo_core.errors import InputError
from bo_core.records import Point, as_scalar

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter


def read_rows(
    path: str | Path,
    parameters: Mapping[str, Parameter],
    outcomes: Sequence[str] | None = None,
    *,
    strict: bool = False,
    encoding: str | None = None,
    say: Callable[[str], None] | None = None,
) -> list[tuple[Point, dict[str, float]]]:
    """Each row's settings, typed by parameter, and those of its outcomes that are filled in.

    `outcomes=None` takes every other numeric column. Settings outside the parameters' ranges and
    choices come back as they are; `strict` refuses unknown choices and values far out of range.
    `say` gets the notes on how the table was read.
    """
    names = [*parameters, *(outcomes or ())]
    table = read_table(path, names, encoding=encoding)
    columns = table.columns(names, units={n: p.unit for n, p in parameters.items() if p.unit})
    optional = {name for name, parameter in parameters.items() if parameter.when}
    if missing := [name for name in names if name not in columns and name not in optional]:
        raise table.missing(missing)
    named = list(columns)
    if outcomes is None:
        others = [text for text in table.header if text and text not in parameters]
        taken = set(columns.values())
        columns |= {name: c for name, c in table.columns(others).items() if c not in taken}
    drop_remarks(table, columns, parameters)

    reader = Reader(table, columns, parameters, lenient=not strict)
    reader.check_units(named)
    if outcomes is None:
        outcomes = [name for name in columns if name not in parameters and reader.is_numeric(name)]
    rows = [(reader.point(row), reader.numbers(row, outcomes)) for row in range(len(table.rows))]
    if say:
        for note in (*table.notes, *reader.notes):
            say(note)
    reader.finish()
    if not rows:
        raise InputError(f"{table.source}: there are no rows below the header. Add some.")
    return rows


def drop_remarks(
    table: Table, columns: Mapping[str, int], parameters: Mapping[str, Parameter]
) -> None:
    """Take the remarks and totals out of a table whose `columns` hold experiments."""
    if len(columns) > 1:
        words = [str(as_scalar(choice)) for p in parameters.values() for choice in p.choices or ()]
        always = [
            c for name, c in columns.items() if name in parameters and not parameters[name].when
        ]
        table.drop_remarks(always or list(columns.values()), [*words, *map(escape, words)])
