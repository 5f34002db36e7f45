"""The one place that reads a user's table: CSV, TSV, gzipped CSV or an Excel workbook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bo_campaign.sheets.tables.reader import Reader
from bo_campaign.sheets.tables.table import Table, read_table
from bo_core.errors import InputError
from bo_core.records import Point

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter

__all__ = ["Reader", "Table", "read_rows", "read_table"]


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
    columns = table.columns(names, units={n: p.unit for n, p in parameters.items() if p.unit})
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
