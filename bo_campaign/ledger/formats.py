"""The ledger's formats, and the steps from each to the next."""

from __future__ import annotations

import json
import sqlite3
from contextlib import closing
from functools import cache

# MIGRATIONS[n] takes format n to n + 1. Append to it; never edit a step that was released.
MIGRATIONS: list[str] = [
    """
    CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE revisions (
        number INTEGER PRIMARY KEY, created REAL NOT NULL, text TEXT NOT NULL, data TEXT NOT NULL);
    CREATE TABLE operations (
        id INTEGER PRIMARY KEY, created REAL NOT NULL, kind TEXT NOT NULL,
        description TEXT NOT NULL, details TEXT NOT NULL, undoes INTEGER REFERENCES operations);
    CREATE TABLE batches (
        number INTEGER PRIMARY KEY, kind TEXT NOT NULL, created REAL NOT NULL,
        revision INTEGER NOT NULL REFERENCES revisions, strategy TEXT NOT NULL,
        size INTEGER NOT NULL, model TEXT NOT NULL, warnings TEXT NOT NULL, seconds TEXT NOT NULL,
        exhausted INTEGER NOT NULL, state TEXT);
    CREATE TABLE trials (
        id INTEGER PRIMARY KEY, batch INTEGER NOT NULL REFERENCES batches, seed INTEGER NOT NULL,
        planned TEXT NOT NULL, reason TEXT NOT NULL, prediction TEXT NOT NULL,
        created REAL NOT NULL);
    CREATE TABLE changes (
        id INTEGER PRIMARY KEY, trial INTEGER NOT NULL REFERENCES trials,
        operation INTEGER REFERENCES operations, created REAL NOT NULL, state TEXT NOT NULL);
    CREATE INDEX changes_by_trial ON changes (trial, id);
    CREATE INDEX changes_by_operation ON changes (operation)
    """,
    # From here on, a state in `changes` may also be `stopped`, and hold further keys.
    """
    CREATE TABLE steps (
        id INTEGER PRIMARY KEY AUTOINCREMENT, trial INTEGER NOT NULL REFERENCES trials,
        number INTEGER NOT NULL, created REAL NOT NULL, outcomes TEXT NOT NULL,
        UNIQUE (trial, number));
    CREATE TABLE copies (
        key TEXT NOT NULL, revision INTEGER NOT NULL REFERENCES revisions, content TEXT NOT NULL,
        PRIMARY KEY (key, revision))
    """,
    # Each row gets a checksum. The walkers get a table, so that listing batches need not read them.
    """
    CREATE TABLE walkers (batch INTEGER PRIMARY KEY REFERENCES batches, state TEXT NOT NULL,
        checksum INTEGER);
    INSERT INTO walkers SELECT number, state, NULL FROM batches WHERE state IS NOT NULL;
    CREATE TABLE new_batches (
        number INTEGER PRIMARY KEY, kind TEXT NOT NULL, created REAL NOT NULL,
        revision INTEGER NOT NULL REFERENCES revisions, strategy TEXT NOT NULL,
        size INTEGER NOT NULL, model TEXT NOT NULL, warnings TEXT NOT NULL, seconds TEXT NOT NULL,
        exhausted INTEGER NOT NULL, checksum INTEGER);
    INSERT INTO new_batches SELECT number, kind, created, revision, strategy, size, model,
        warnings, seconds, exhausted, NULL FROM batches;
    DROP TABLE batches;
    ALTER TABLE new_batches RENAME TO batches;
    CREATE TABLE curves (trial INTEGER PRIMARY KEY REFERENCES trials, length INTEGER NOT NULL,
        checksum INTEGER);
    INSERT INTO curves SELECT trial, count(*), NULL FROM steps GROUP BY trial;
    CREATE TABLE head (state TEXT NOT NULL, checksum INTEGER);
    ALTER TABLE facts ADD checksum INTEGER;
    ALTER TABLE revisions ADD checksum INTEGER;
    ALTER TABLE operations ADD checksum INTEGER;
    ALTER TABLE trials ADD checksum INTEGER;
    ALTER TABLE changes ADD checksum INTEGER;
    ALTER TABLE steps ADD checksum INTEGER;
    ALTER TABLE copies ADD checksum INTEGER
    """,
    # Changes say who made them and why. A trial keeps the steps of all its attempts.
    """
    CREATE TABLE attempts (
        id INTEGER PRIMARY KEY, trial INTEGER NOT NULL REFERENCES trials, number INTEGER NOT NULL,
        started REAL NOT NULL, pool TEXT NOT NULL, details TEXT NOT NULL, checksum INTEGER,
        UNIQUE (trial, number));
    INSERT INTO attempts
        SELECT NULL, trial, field(state, 'attempts'), coalesce(field(state, 'started'), created),
            coalesce(field(state, 'pool'), ''), '{}', NULL
        FROM changes WHERE id IN (
            SELECT min(id) FROM changes WHERE field(state, 'attempts') > 0
            GROUP BY trial, field(state, 'attempts'))
        ORDER BY id;

    CREATE TABLE new_steps (
        id INTEGER PRIMARY KEY AUTOINCREMENT, trial INTEGER NOT NULL REFERENCES trials,
        number INTEGER NOT NULL, created REAL NOT NULL, outcomes TEXT NOT NULL,
        attempt INTEGER NOT NULL, checksum INTEGER, UNIQUE (trial, attempt, number));
    UPDATE sqlite_sequence SET name = 'new_steps' WHERE name = 'steps';
    INSERT INTO new_steps SELECT id, trial, number, created, outcomes,
        (SELECT coalesce(max(a.number), 0) FROM attempts a WHERE a.trial = steps.trial), NULL
        FROM steps;
    DROP TABLE steps;
    ALTER TABLE new_steps RENAME TO steps;

    CREATE TABLE new_revisions (
        number INTEGER PRIMARY KEY, created REAL NOT NULL, text TEXT NOT NULL, data TEXT NOT NULL,
        who TEXT NOT NULL, why TEXT NOT NULL, checksum INTEGER);
    INSERT INTO new_revisions SELECT number, created, text, data, '', '', NULL FROM revisions;
    DROP TABLE revisions;
    ALTER TABLE new_revisions RENAME TO revisions;

    CREATE TABLE new_operations (
        id INTEGER PRIMARY KEY, created REAL NOT NULL, kind TEXT NOT NULL,
        description TEXT NOT NULL, details TEXT NOT NULL, undoes INTEGER REFERENCES operations,
        who TEXT NOT NULL, why TEXT NOT NULL, checksum INTEGER);
    INSERT INTO new_operations
        SELECT id, created, kind, description, details, undoes, '', '', NULL FROM operations;
    DROP TABLE operations;
    ALTER TABLE new_operations RENAME TO operations;

    CREATE TABLE new_changes (
        id INTEGER PRIMARY KEY, trial INTEGER NOT NULL REFERENCES trials,
        operation INTEGER REFERENCES operations, created REAL NOT NULL, state TEXT NOT NULL,
        who TEXT NOT NULL, why TEXT NOT NULL, checksum INTEGER);
    INSERT INTO new_changes SELECT id, trial, operation, created, state, '', '', NULL FROM changes;
    DROP TABLE changes;
    ALTER TABLE new_changes RENAME TO changes;
    CREATE INDEX changes_by_trial ON changes (trial, id);
    CREATE INDEX changes_by_operation ON changes (operation)
    """,
]
FIRST_WITH_CHECKSUMS = 3

_TYPES = {"INTEGER": int, "REAL": float, "TEXT": str}


def newest() -> int:
    return len(MIGRATIONS)


def version_of(connection: sqlite3.Connection) -> int:
    return connection.execute("PRAGMA user_version").fetchone()[0]


def tables_of(connection: sqlite3.Connection) -> dict[str, tuple[type, ...]]:
    """The tables that the ledger's format has, with the types of the columns before `checksum`."""
    return _tables(version_of(connection))


@cache
def _tables(version: int) -> dict[str, tuple[type, ...]]:
    """Read from a new ledger, because a damaged one could claim anything."""
    with closing(sqlite3.connect(":memory:")) as empty:
        begin_migration(empty, version)
        sql = "SELECT name FROM sqlite_master WHERE type = 'table'"
        names = {name for (name,) in empty.execute(sql)} - {"head", "sqlite_sequence"}
        columns = {name: empty.execute(f"PRAGMA table_info({name})").fetchall() for name in names}
    return {name: tuple(_TYPES[one[2]] for one in columns[name][:-1]) for name in sorted(names)}


def begin_migration(connection: sqlite3.Connection, to: int | None = None) -> None:
    """Bring the tables to a format, by default the newest. The caller commits."""
    to = to or newest()
    steps = ";".join(MIGRATIONS[version_of(connection) : to])
    # SQLite's own JSON functions refuse NaN, and are missing from some builds.
    connection.create_function("field", 2, lambda text, key: json.loads(text).get(key))
    connection.executescript(f"BEGIN IMMEDIATE; {steps}; PRAGMA user_version = {to}")
