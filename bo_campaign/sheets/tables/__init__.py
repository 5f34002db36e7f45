"""The one place that reads a user's table: CSV, TSV, gzipped CSV or an Excel workbook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bo_campaign.sheets.tables.cells import column_letters, text_of
from bo_campaign.sheets.tables.reader import Reader
from bo_campaign.sheets.tables.table import Table, read_table
from bo_campaign.sheets.tables.values import has_no_value
from bo_core.errors import InputError
from bo_core.records import Point

if TYPE_CHECKING:
    import pandas as pd

    from bo_core.problem.parameters import Parameter

__all__ = ["Reader", "Table", "read_frame", "read_rows", "read_table"]

MAX_FRAME_ROWS = 1_000_000


def read_rows(
    path: str | Path,
    parameters: Mapping[str, Parameter],
    outcomes: Sequence[str] | None = None,
    *,
    strict: bool = False,
) -> list[tuple[Point, dict[str, float]]]:
    """Each row's settings, typed by parameter, and those of its outcomes that are filled in.

    `outcomes=None` takes every other numeric column. Settings outside the parameters' ranges and
    choices come back as they are; `strict` refuses unknown choices and values far out of range.
    """
    names = [*parameters, *(outcomes or ())]
    table = read_table(path, names)
    columns = table.columns(names)
    optional = {name for name, parameter in parameters.items() if parameter.when}
    if missing := [name for name in names if name not in columns and name not in optional]:
        raise table.missing(missing)
    named = list(columns)
    if outcomes is None:
        others = [text for text in table.header if text and text not in parameters]
        taken = set(columns.values())
        columns |= {name: c for name, c in table.columns(others).items() if c not in taken}
    reader = Reader(table, columns, parameters, lenient=not strict)
    reader.check_units(named)
    if outcomes is None:
        outcomes = [name for name in columns if name not in parameters and reader.is_numeric(name)]
    rows = [(reader.point(row), reader.numbers(row, outcomes)) for row in range(len(table.rows))]
    reader.finish()
    if not rows:
        raise InputError(f"{table.source}: there are no rows below the header. Add some.")
    return rows


def read_frame(path: str | Path, wanted: Sequence[str] = ()) -> pd.DataFrame:
    """A data set: numeric columns as numbers (NaN where empty), and the others as text.

    Columns that match a `wanted` name get that name. A column without a header is left out.
    """
    import numpy as np
    import pandas as pd

    table = read_table(path, wanted, max_rows=MAX_FRAME_ROWS)
    renamed = {column: name for name, column in table.columns(wanted).items()}
    columns: dict[str, int] = {}
    for column, text in enumerate(table.header):
        name = renamed.get(column, text)
        if name in columns:
            raise InputError(
                f"{table.source}: columns {column_letters(columns[name])} and "
                f"{column_letters(column)} are both named '{name}'. Rename one."
            )
        if name:
            columns[name] = column
    reader = Reader(table, columns, {})
    data: dict[str, object] = {}
    for name, column in columns.items():
        cells = [row[column] for row in table.rows]
        if reader.is_numeric(name):
            # Each different cell is read once: data sets repeat their values.
            where = dict(zip(reversed(cells), range(len(cells) - 1, -1, -1), strict=True))
            values = {cell: reader.number(row, name) for cell, row in where.items()}
            numbers = np.array([values[cell] for cell in cells], dtype=float)
            whole = np.all(np.abs(numbers) < 2**53) and np.all(numbers == np.rint(numbers))
            data[name] = numbers.astype(np.int64) if whole else numbers
        elif all(map(has_no_value, cells)) and len(set(cells)) < 2:
            data[name] = np.full(len(cells), np.nan)
        else:
            data[name] = [text_of(cell) or None for cell in cells]
    reader.finish()
    return pd.DataFrame(data)
