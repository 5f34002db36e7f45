"""A table under `learn_from`, as plain rows. It may lack columns, and have any settings."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from bo_campaign.sheets.layout import Layout
from bo_campaign.sheets.sheet import MAX_SHEET_ROWS, Sheet
from bo_campaign.tables import read_table
from bo_core.problem.sources import STATUS_COLUMNS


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
    sheet = Sheet(layout, table, columns, lenient=parameters)
    reader = sheet.reader
    reader.check_units(columns)
    rows = []
    for row in range(len(table.rows)):
        entry = sheet.entry(row)
        filled = [name for name in parameters if reader.cell(row, name) != ""]
        cells: dict[str, Any] = {name: reader.setting(row, name) for name in filled}
        if entry.status:
            cells[STATUS_COLUMNS[0]] = entry.status.value
        rows.append(cells | entry.numbers)
    reader.finish()
    return rows
