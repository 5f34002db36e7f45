"""A table under `learn_from`, as plain rows. It may lack columns, and have any settings."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from bo_campaign.sheets.layout import STATUS_WORDS, Layout
from bo_campaign.sheets.sheet import MAX_SHEET_ROWS, Sheet
from bo_campaign.sheets.tables import Reader, read_table
from bo_campaign.sheets.tables.cells import text_of
from bo_campaign.sheets.tables.names import fold
from bo_campaign.sheets.tables.values import has_no_value
from bo_core.problem.sources import STATUS_COLUMNS

_STATUSES: dict[str, str] = {**STATUS_WORDS, "stopped": "stopped"}
_STATUSES |= dict.fromkeys(("pending", "running"), "pending")


def read_source(layout: Layout, path: Path) -> list[dict[str, Any]]:
    """Each row's settings and outcomes that are filled in, and its status if it states one."""
    names = [*layout.parameters, *layout.outcomes]
    table = read_table(path, [*names, layout.status], max_rows=MAX_SHEET_ROWS)
    columns = table.columns([*names, layout.status], units=layout.unit_of)
    for kind, wanted in (("parameters", list(layout.parameters)), ("outcomes", layout.outcomes)):
        if not any(name in columns for name in wanted):
            mend = f"A source needs one of the campaign's {kind} at least. Rename a column."
            raise table.missing(wanted, mend)
    # Whole numbers here need not have been whole there.
    parameters = {
        name: replace(parameter, kind="float") if parameter.kind == "int" else parameter
        for name, parameter in layout.parameters.items()
        if name in columns
    }
    reader = Reader(table, columns, parameters, lenient=True, prose=[layout.status])
    reader.check_units(parameters)
    sheet = Sheet(layout, table, {name: columns[name] for name in names if name in columns})
    rows = []
    for row in range(len(table.rows)):
        entry = sheet.entry(row)
        filled = [name for name in parameters if reader.cell(row, name) != ""]
        cells: dict[str, Any] = {name: reader.setting(row, name) for name in filled}
        if status := _status(reader, row, layout.status) or entry.status:
            cells[STATUS_COLUMNS[0]] = status
        rows.append(cells | entry.outcomes)
    reader.finish()
    sheet.reader.finish()
    return rows


def _status(reader: Reader, row: int, name: str) -> str | None:
    cell = reader.cell(row, name)
    word = fold(text_of(cell))
    if word not in _STATUSES and not has_no_value(cell):
        mend = "Use completed, failed, lost or nothing, or rename the column."
        reader.fault(row, name, f"'{text_of(cell)[:80]}' is not a status. {mend}")
    return _STATUSES.get(word)
