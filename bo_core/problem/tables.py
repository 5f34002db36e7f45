"""Tables that come with a problem, given in Python: DataFrames, or mappings with a row per choice.

A campaign's files arrive here as plain values, once `bo_campaign.config.knowledge` has read them.
"""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

from bo_core import checks
from bo_core.errors import InputError, KeyPath
from bo_core.records import Value, as_scalar

LABEL_COLUMNS = ("choice", "name")
"""After the parameter's own name, the headers under which a table is expected to list choices."""
OWNER_COLUMNS = ("parameter", "factor")
"""In a table for several parameters, the headers under which it says whose a row is."""
MAX_TABLE_ROWS = 20_000
MAX_TABLE_COLUMNS = 5_000


def refuse_path(given: Any, path: KeyPath) -> None:
    if isinstance(given, str | os.PathLike):
        raise InputError(
            f"Give the table itself, as in pandas.read_csv({os.fspath(given)!r}).", path
        )


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty, in any of the ways that Python and pandas have for that."""
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell is None or (isinstance(cell, str) and not cell.strip())


def records(frame: Any) -> list[dict[Any, Any]]:
    """A DataFrame's rows, with None in the empty cells."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def rows_by_choice(given: Any, name: str, path: KeyPath) -> dict[Any, Any]:
    """Choice → its entry in a mapping, or its row of a table as column → cell.

    A table lists the choices under the parameter's `name` or one of LABEL_COLUMNS, else in an index
    of texts or with a name, else in its first column.
    """
    refuse_path(given, path)
    if hasattr(given, "columns") and len(given.columns):
        headers = {str(column).casefold(): column for column in given.columns}
        for owner in (headers[header] for header in OWNER_COLUMNS if header in headers):
            if (own := given[owner] == name).any():
                given = given[own]
        label = next((headers[h] for h in (name.casefold(), *LABEL_COLUMNS) if h in headers), None)
        if label is not None:
            given = given.set_index(label)
        elif given.index.name is None and given.index.dtype.kind == "i":
            given = given.set_index(given.columns[0])
        checks.at_most(given.columns, MAX_TABLE_COLUMNS, "columns", path)
        checks.at_most(given.index, MAX_TABLE_ROWS, "rows", path)
        entries = list(zip(given.index.tolist(), records(given), strict=False))
    elif hasattr(given, "items"):
        entries = list(given.items())
    else:
        raise InputError(
            f"Give a table with a row for each choice, or a mapping from the choices, not "
            f"{checks.shown(given)}.",
            path,
        )
    if not entries:
        raise InputError("This lists nothing for any choice. Fill it in or remove it.", path)
    rows: dict[Any, Any] = {}
    for choice, row in entries:
        if choice in rows:
            raise InputError(f"{choice!r} has two rows. Remove one.", path)
        rows[choice] = row
    return rows


def aligned(rows: Mapping[Any, Any], choices: Sequence[Value]) -> list[Any]:
    """The row of each choice, or None. A key matches as text, since JSON has no other keys."""
    by_text = {str(key): row for key, row in rows.items()}
    return [by_text.get(str(as_scalar(choice))) for choice in choices]
