"""The metrics file that a script writes, read while it grows: JSON, JSON lines or CSV."""

from __future__ import annotations

import csv
import glob
import json
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

from bo_campaign.running.events import TrialError
from bo_campaign.running.outcomes import as_number, flatten
from objectives.command.output import CHUNK, ObjectReader, Row

MAX_JSON_BYTES = 64 * 2**20
MAX_EPOCHS = 100_000
_MOST_LEFT = 200
TABLE_SUFFIXES = (".csv", ".tsv")


class MetricsFile:
    """Each row that names an outcome in `wanted` is a step. `pattern` may hold wildcards.

    A file that is there already is left alone, and the rows that it holds then do not count.
    """

    def __init__(self, pattern: str, wanted: Sequence[str]) -> None:
        self.pattern, self._wanted = pattern, wanted
        self._earlier = {path: _EarlierRows(path, wanted) for path in self._paths()}
        self._file: _GrowingFile | None = None
        self._latest: Row = {}
        self._counts: Counter[str] = Counter()
        self._epochs: dict[Any, Row] = defaultdict(dict)  # Lightning gives each several rows.

    def left_behind(self) -> list[Row]:
        """The last steps in the newest of the files that were there already."""
        files = sorted(self._earlier.values(), key=lambda each: each.stamp[1], reverse=True)
        return next((each.last_steps for each in files if each.last_steps), [])

    def take(self, final: bool = False) -> list[Row]:
        """The steps since the last call. With `final`, the script has ended."""
        rows: list[Row] = []
        with suppress(FileNotFoundError):
            self._file = self._file or self._written_file()
            if self._file:
                rows = self._file.take(final)
                if earlier := self._earlier.get(self._file.path):
                    rows = earlier.left_out_of(rows, final)
        for row in rows:
            self._latest |= row
            self._counts.update(row.keys())
            if (
                isinstance(epoch := row.get("epoch"), int | float)
                and len(self._epochs) < MAX_EPOCHS
            ):
                self._epochs[epoch] |= row
        return [row for row in rows if not row.keys().isdisjoint(self._wanted)]

    def finish(self, best: Row | None = None) -> Row:
        """The last value of each column or, beside the `best` step, those that go with it."""
        if self._file:
            self._file.lines.finish()
        if best is None or not self._latest:
            return self._latest
        once = {name: y for name, y in self._latest.items() if self._counts[name] == 1}
        return once | self._epochs.get(best.get("epoch"), {}) | best

    def _paths(self) -> list[Path]:
        return [Path(name) for name in sorted(glob.glob(self.pattern)) if os.path.isfile(name)]

    def _written_file(self) -> _GrowingFile | None:
        for path in self._paths():
            if path not in self._earlier or _stamp(path) != self._earlier[path].stamp:
                return _GrowingFile(path, self._wanted)
        return None


class _EarlierRows:
    """The rows that a file held before the trial. A script may keep them, or write it anew."""

    def __init__(self, path: Path, wanted: Sequence[str]) -> None:
        self._path, self.stamp = path, _stamp(path)
        self._rows: list[str] = []
        self.last_steps: list[Row] = []
        with suppress(TrialError):  # An earlier attempt may have left half a file.
            self._rows = [_content(row) for row in _GrowingFile(path, wanted).take(final=True)]
            whole = _GrowingFile(path, wanted).take(final=False)  # A kill may cut a number short.
            self.last_steps = [r for r in whole if not r.keys().isdisjoint(wanted)][-_MOST_LEFT:]
        self._held: list[Row] = []  # They equal the first of `_rows`, and so may be old or new.

    def left_out_of(self, rows: list[Row], final: bool) -> list[Row]:
        """Those of the file's rows so far that are the trial's own, and have not been given yet."""
        if not self._rows:
            return rows
        has_grown, held, count = bool(self._held and rows), [*self._held, *rows], len(self._rows)
        if any(_content(row) != old for row, old in zip(held, self._rows, strict=False)):
            own = held
        elif len(held) > count:
            own = held[count:]
        elif has_grown or (final and _stamp(self._path)[0] <= self.stamp[0]):
            own = held  # The same setting gives the same rows again.
        else:
            self._held = held
            return []
        self._rows = []
        return own


class _GrowingFile:
    """One file, of which `take` gives each row once."""

    def __init__(self, path: Path, wanted: Sequence[str]) -> None:
        self.path, self.lines, self._wanted = path, ObjectReader(wanted), wanted
        self._stamp: tuple[int, int] | None = None
        self._offset = self._taken = 0
        self._header: list[str] = []

    def take(self, final: bool) -> list[Row]:
        before, self._stamp = self._stamp, _stamp(self.path)
        return self._new_rows(self.path, final) if final or before != self._stamp else []

    def _new_rows(self, path: Path, final: bool) -> list[Row]:
        if path.suffix.lower() in TABLE_SUFFIXES:
            try:
                return self._table_rows(path, final)
            except csv.Error as error:
                raise TrialError(f"{path} is not valid CSV: {error}") from None
        if path.suffix.lower() == ".json" and not self._offset:
            document = _json_rows(path, final, self._wanted)
            if document is not None:
                rows, self._taken = document[self._taken :], max(len(document), self._taken)
                return rows
        with path.open("rb") as file:
            file.seek(self._offset)
            while data := file.read(CHUNK):
                self.lines.feed(data)
            self._offset = file.tell()
        return [dict(flatten(row)) for row in self.lines.take(final)]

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


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _content(row: Row) -> str:
    """Equal for a row that pandas has read and written back, which may move the last digit."""
    return repr(sorted((k, f"{v:.12g}" if isinstance(v, float) else v) for k, v in row.items()))


def _cell(text: str) -> float | str:
    number = as_number(text)
    return text if number is None else number


def _json_rows(path: Path, final: bool, wanted: Sequence[str]) -> list[Row] | None:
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
    for column in columns.values():  # such as the `log_history` of Hugging Face's Trainer
        history = [dict(flatten(row)) for row in column if isinstance(row, dict)]
        if any(name in row and name not in values for row in history for name in wanted):
            return history
    rows = [
        {name: value for name, value in zip(columns, row, strict=True) if value is not None}
        for row in zip_longest(*columns.values())
    ]
    # One object may be written again and again, so only its last state counts.
    single = {name: value for name, value in values.items() if name not in columns}
    return [*rows, single] if final and single else rows
