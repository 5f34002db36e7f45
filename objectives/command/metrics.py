"""The metrics file that a script writes, read while it grows: JSON, JSON lines or CSV."""

from __future__ import annotations

import csv
import glob
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

from objectives.command.output import CHUNK, ObjectReader, Row
from objectives.outcomes import as_number, flatten
from objectives.trial import TrialError

MAX_JSON_BYTES = 64 * 2**20
TABLE_SUFFIXES = (".csv", ".tsv")


class MetricsFile:
    """Each row that names an outcome in `wanted` is a step. `pattern` may hold wildcards.

    The files of an earlier attempt are renamed first, so that none of their rows counts twice.
    """

    def __init__(self, pattern: str, wanted: Sequence[str]) -> None:
        self.pattern, self._wanted = pattern, set(wanted)
        for path in self._paths():
            path.replace(path.with_name(f".{path.name}.previous"))
        self._lines = ObjectReader(wanted)
        self._stamp: tuple[int, int] | None = None
        self._offset = self._taken = 0
        self._header: list[str] = []
        self._latest: Row = {}

    def take(self, final: bool = False) -> list[Row]:
        """The steps since the last call. With `final`, the script has ended."""
        rows: list[Row] = []
        with suppress(FileNotFoundError):
            for path in self._paths()[:1]:
                stamp = (path.stat().st_size, path.stat().st_mtime_ns)
                if final or stamp != self._stamp:
                    self._stamp, rows = stamp, self._new_rows(path, final)
        for row in rows:
            self._latest |= row
        return [row for row in rows if not self._wanted.isdisjoint(row)]

    def finish(self) -> Row:
        """The last value of each column."""
        self._lines.finish()
        return self._latest

    def _paths(self) -> list[Path]:
        return [Path(name) for name in sorted(glob.glob(self.pattern)) if os.path.isfile(name)]

    def _new_rows(self, path: Path, final: bool) -> list[Row]:
        if path.suffix.lower() in TABLE_SUFFIXES:
            return self._table_rows(path, final)
        if path.suffix.lower() == ".json" and not self._offset:
            document = _json_rows(path, final)
            if document is not None:
                rows, self._taken = document[self._taken :], max(len(document), self._taken)
                return rows
        with path.open("rb") as file:
            file.seek(self._offset)
            while data := file.read(CHUNK):
                self._lines.feed(data)
            self._offset = file.tell()
        return [dict(flatten(row)) for row in self._lines.take(final)]

    def _table_rows(self, path: Path, final: bool) -> list[Row]:
        with path.open("rb") as file:
            first = file.readline().decode("utf-8-sig", errors="replace")
            separator = max(",;\t", key=first.count)
            header = [name.strip() for name in next(csv.reader([first], delimiter=separator), [])]
            if header != self._header:  # Lightning writes the file anew when a column is added.
                self._header, skipped = header, self._taken
            else:
                skipped = 0
                file.seek(max(self._offset, file.tell()))
            start = file.tell()
            lines = [line for line in file if final or line.endswith(b"\n")]
        self._offset = start + sum(map(len, lines))
        cells = csv.reader((line.decode(errors="replace") for line in lines), delimiter=separator)
        rows = [row for row in cells if row and [cell.strip() for cell in row] != header][skipped:]
        self._taken += len(rows)
        return [
            {name: _cell(text) for name, text in zip(header, row, strict=False) if text.strip()}
            for row in rows
        ]


def _cell(text: str) -> float | str:
    number = as_number(text)
    return text if number is None else number


def _json_rows(path: Path, final: bool) -> list[Row] | None:
    """A list of objects, an object of lists, or one object. None if the file holds JSON lines."""
    if path.stat().st_size > MAX_JSON_BYTES:
        raise TrialError(f"{path} is over {MAX_JSON_BYTES // 2**20} MB. Write JSON lines instead.")
    try:
        data: Any = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        if getattr(error, "msg", "") == "Extra data":
            return None
        if final:
            raise TrialError(f"{path} is not valid JSON: {error}") from None
        return []  # It is being written.
    if isinstance(data, list):
        return [dict(flatten(row)) for row in data if isinstance(row, dict)]
    values = dict(flatten(data)) if isinstance(data, dict) else {}
    columns = {name: column for name, column in values.items() if isinstance(column, list)}
    rows = [
        {name: value for name, value in zip(columns, row, strict=True) if value is not None}
        for row in zip_longest(*columns.values())
    ]
    # One object may be written again and again, so only its last state counts.
    single = {name: value for name, value in values.items() if name not in columns}
    return [*rows, single] if final and single else rows
