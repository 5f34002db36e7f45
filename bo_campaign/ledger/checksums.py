"""Checksums, which show the damage that SQLite's own integrity check cannot: that inside values.

Each row ends in a checksum of its values, and `select` checks each row that it returns. That no
row is missing is shown by `audit`, from the sums of those checksums in the ledger's head.
"""

from __future__ import annotations

import json
import sqlite3
import uuid
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bo_campaign.ledger.database import Damage, decoding
from bo_campaign.ledger.formats import tables_of

Row = tuple[Any, ...]

BULKY = ("steps", "walkers")
"""Most of a large ledger is in these. A quick audit leaves them to be checked as they are read."""


class UncheckedCopy(sqlite3.Connection):
    """An older ledger that was checked, copied into memory and given today's tables."""

    def __del__(self) -> None:
        self.close()


@dataclass
class Head:
    """The ledger's summary of itself, which each transaction rewrites.

    `origin` is random, and changes at a restore that is no replay. `link` is a digest of all the
    `commits` so far. By table, `sums` add up the checksums, and `last_ids` are the highest ever.
    """

    origin: str = field(default_factory=lambda: uuid.uuid4().hex[:16])
    commits: int = 0
    link: str = "0" * 16
    schema: int = 0
    sums: dict[str, int] = field(default_factory=dict)
    last_ids: dict[str, int] = field(default_factory=dict)

    @property
    def next_trial(self) -> int:
        return self.last_ids.get("trials", -1) + 1


def checksum(values: Row) -> int:
    return zlib.crc32(ascii(values).encode())


def _verified(table: str, row: Row) -> Row:
    values = row[:-1]
    if checksum(values) != row[-1]:
        raise Damage(f"a row of `{table}` is not as it was written")
    return values


def select(
    connection: sqlite3.Connection, table: str, clauses: str = "", arguments: Sequence[Any] = ()
) -> list[Row]:
    """Whole rows, checked, and without their checksums."""
    rows = connection.execute(f"SELECT * FROM {table} {clauses}", arguments)
    if isinstance(connection, UncheckedCopy):
        return [row[:-1] for row in rows]
    return [_verified(table, row) for row in rows]


def read_head(connection: sqlite3.Connection) -> Head:
    with decoding():
        (row,) = connection.execute("SELECT * FROM head")
        stored = json.loads(*_verified("head", row))
        return Head(*(stored[name] for name in Head.__dataclass_fields__))


def write_head(connection: sqlite3.Connection, head: Head) -> None:
    state = json.dumps(vars(head), separators=(",", ":"))
    sql = "INSERT OR REPLACE INTO head (rowid, state, checksum) VALUES (1, ?, ?)"
    connection.execute(sql, (state, checksum((state,))))


def seal(connection: sqlite3.Connection, head: Head) -> None:
    """After a migration, give every row its checksum and the ledger its head."""
    connection.create_function("checksum", -1, lambda *values: checksum(values))
    for table, types in tables_of(connection).items():
        names = [column[1] for column in connection.execute(f"PRAGMA table_info({table})")]
        connection.execute(f"UPDATE {table} SET checksum = checksum({', '.join(names[:-1])})")
        head.sums[table] = _sum(connection, table)
        (last,) = connection.execute(f"SELECT max(rowid) FROM {table}").fetchone()
        if types[0] is int and last is not None:
            head.last_ids[table] = max(last, head.last_ids.get(table, 0))
    # The newest steps may have been deleted, and a follower's cursor may stand on one.
    for (last,) in connection.execute("SELECT seq FROM sqlite_sequence WHERE name = 'steps'"):
        head.last_ids["steps"] = max(last, head.last_ids.get("steps", 0))
    head.schema = _schema(connection)
    write_head(connection, head)


def audit(connection: sqlite3.Connection, thorough: bool) -> None:
    """Raise Damage unless every row is there. A `thorough` audit also reads each one."""
    head = read_head(connection)
    with decoding():
        if _schema(connection) != head.schema:
            raise Damage("its tables are not as they were defined")
        if thorough:
            check_structure(connection)
        for table in tables_of(connection):
            if thorough:
                for row in connection.execute(f"SELECT * FROM {table}"):
                    _verified(table, row)
            elif table in BULKY:
                continue
            else:
                check_structure(connection, table)
            if _sum(connection, table) != head.sums[table]:
                raise Damage(f"rows of `{table}` are missing or changed")


def check_structure(connection: sqlite3.Connection, table: str = "") -> None:
    """SQLite's own check of the pages and indexes: of one table, or of all."""
    with decoding():
        if connection.execute(f"PRAGMA integrity_check({table or 1})").fetchall() != [("ok",)]:
            raise Damage("it fails SQLite's integrity check")


def _sum(connection: sqlite3.Connection, table: str) -> int:
    return connection.execute(f"SELECT coalesce(sum(checksum), 0) FROM {table}").fetchone()[0]


def _schema(connection: sqlite3.Connection) -> int:
    """Tables and views that a database browser has added do no harm, and do not count."""
    ours = tables_of(connection)
    rows = connection.execute("SELECT tbl_name, name, sql FROM sqlite_master ORDER BY name")
    return checksum(tuple(row for row in rows if row[0] in ours))


class RowEdits:
    """The insertions and deletions of one transaction. They keep `head` true, and are `listed`."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self._tables = connection, tables_of(connection)
        connection.execute("PRAGMA defer_foreign_keys = ON")  # A row is replaced in two steps.
        self.head = read_head(connection)
        self.listed: list[Row] = []

    def insert(self, table: str, *values: Any) -> Any:
        """Add a row, and return its first value. None there stands for the table's next id."""
        head, types = self.head, self._tables[table]
        if values[0] is None:
            values = (head.last_ids.get(table, 0) + 1, *values[1:])
        row = tuple(_as_stored(kind, value) for kind, value in zip(types, values, strict=True))
        digest = checksum(row)
        self._connection.execute(f"INSERT INTO {table} VALUES ({'?,' * len(row)}?)", (*row, digest))
        head.sums[table] += digest
        if types[0] is int:
            head.last_ids[table] = max(row[0], head.last_ids.get(table, 0))
        self.listed.append(("insert", table, *row))
        return row[0]

    def delete(self, table: str, column: str, value: int | str) -> None:
        value = value if isinstance(value, str) else int(value)
        if rows := select(self._connection, table, f"WHERE {column} = ?", [value]):
            self._connection.execute(f"DELETE FROM {table} WHERE {column} = ?", [value])
            self.head.sums[table] -= sum(map(checksum, rows))
            self.listed.append(("delete", table, column, value))

    def repeat(self, listed: Sequence[Sequence[Any]]) -> None:
        """Make the edits that a journal lists."""
        for action, *arguments in listed:
            if action == "insert":
                self.insert(*arguments)
            else:
                self.delete(*arguments)
        self.listed.clear()


def _as_stored(kind: type, value: Any) -> Any:
    """The value as SQLite gives it back, which is what its checksum must hold for."""
    if value is None:
        return None
    if kind is str:  # A file's name need not be valid Unicode.
        return value.encode(errors="backslashreplace").decode()
    return float(value) + 0.0 if kind is float else int(value)  # SQLite drops the sign of -0.0.
