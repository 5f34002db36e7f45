"""A user's data set as a data frame, parsed by `pandas.read_csv`."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.errors import EmptyDataError, ParserError, ParserWarning

from bo_campaign.tables.cells import MAX_CELLS, MAX_COLUMNS, too_large
from bo_campaign.tables.names import split_unit
from bo_campaign.tables.numbers import readings
from bo_campaign.tables.table import Table, read_as_csv
from bo_campaign.tables.values import has_no_value
from bo_campaign.wording import fold
from bo_core.errors import InputError

MAX_ROWS = 1_000_000
# Not 1,250, which may also be a thousand.
_DECIMAL_COMMA = r"-?(0,\d+|\d+,(\d\d?|\d{4,}))"


def read_frame(path: Path, wanted: Sequence[str] = ()) -> pd.DataFrame:
    """Numeric columns as numbers (NaN where empty), and the others as text.

    Columns that match a `wanted` name get that name. A column without a header is left out.
    """
    text, separator = read_as_csv(path, wanted, MAX_ROWS)
    edge = '"' if separator == "," else f'["\\n{re.escape(separator)}]'
    decimal = "," if re.search(edge + _DECIMAL_COMMA + edge, text) else "."
    parse: Callable[..., Any] = partial(
        pd.read_csv,
        sep=separator,
        keep_default_na=False,
        skipinitialspace=True,
        index_col=False,
        low_memory=False,
    )
    try:
        header = parse(io.StringIO(text), header=None, dtype=str, nrows=1).iloc[0].str.strip()
        if len(header) > MAX_COLUMNS:
            raise too_large(path, MAX_COLUMNS, "columns")
        most = min(MAX_ROWS, MAX_CELLS // len(header))
        # pandas only warns when it cuts a row that is longer than the header.
        with warnings.catch_warnings(action="error", category=ParserWarning):
            frame = parse(io.StringIO(text), decimal=decimal, na_values=[""], nrows=most + 1)
    except (EmptyDataError, ParserError, ParserWarning) as error:
        raise InputError(
            f"{path}: this is not a table ({str(error).strip()}). Give it a header, close each "
            f"quotation mark, and quote the cells that contain {separator!r}."
        ) from None
    if len(frame) > most:
        raise too_large(path, most, f"rows of {len(header):,} columns")
    for name, column in Table(path, list(header), [], []).columns(wanted).items():
        header[column] = name
    frame = frame.set_axis(list(header), axis=1).drop(columns="", errors="ignore")
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{path}: two columns are named '{name}'. Rename one.")
    frame = frame.dropna(how="all")
    if frame.size and str(frame.iloc[-1, 0]).casefold() == "total":  # A spreadsheet's last row.
        frame = frame.iloc[:-1]
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = _numbers_or_text(frame[name].astype("string").str.strip(), path, decimal)
    if (infinite := frame.isin([math.inf, -math.inf]).any()).any():
        raise InputError(f"{path}: column '{infinite.idxmax()}' holds an infinity. Type a number.")
    return frame


def _numbers_or_text(column: pd.Series, path: Path, decimal: str) -> pd.Series:
    """pandas leaves numbers as text if one cell is `?` or a slip, and text would become one-hot."""
    units = (None, "%", fold(split_unit(str(column.name))[1] or ""))
    found = {cell: readings(cell) for cell in column.dropna().unique() if not has_no_value(cell)}
    numeric = {
        cell: options for cell, options in found.items() if options and options[0].unit in units
    }
    if column.isin(numeric).sum() <= column.isin(found).sum() / 2:
        return column
    for cell, options in found.items():
        if cell not in numeric or (len(options) > 1 and options[0].decimal != decimal):
            row = column.index[column.isin([cell])][0] + 1
            raise InputError(
                f"{path}: '{cell}' in column '{column.name}', row {row} "
                "below the header, is not a plain number. Type one without thousands marks."
            )
    return column.map({cell: options[0].value for cell, options in numeric.items()}).astype(float)
