"""The ledger's formats, and the steps from each to the next."""

from __future__ import annotations

import sqlite3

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
]
FIRST_WITH_CHECKSUMS = 3

COLUMNS: dict[str, tuple[type, ...]] = {
    "facts": (str, str),
    "revisions": (int, float, str, str),
    "operations": (int, float, str, str, str, int),
    "batches": (int, str, float, int, str, int, str, str, str, int),
    "walkers": (int, str),
    "trials": (int, int, int, str, str, str, float),
    "changes": (int, int, int, float, str),
    "steps": (int, int, int, float, str),
    "curves": (int, int),
    "copies": (str, int, str),
}
"""The newest format's tables, with the types of the columns that come before `checksum`."""


def newest() -> int:
    return len(MIGRATIONS)


def version_of(connection: sqlite3.Connection) -> int:
    return connection.execute("PRAGMA user_version").fetchone()[0]


def begin_migration(connection: sqlite3.Connection) -> None:
    """Bring the tables to the newest format, in a transaction that the caller commits."""
    steps = ";".join(MIGRATIONS[version_of(connection) :])
    connection.executescript(f"BEGIN IMMEDIATE; {steps}; PRAGMA user_version = {newest()}")
