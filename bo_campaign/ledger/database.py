"""The ledger's SQLite file: its format, its connections and its failures."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from bo_campaign.errors import CampaignError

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
]
BUSY_SECONDS = 30


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn the storage's failures into errors that say what is safe and what to do."""
    try:
        yield
    except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
        raise
    except sqlite3.OperationalError as error:
        raise CampaignError(
            f"{path}: the ledger could not be read or written ({error}). All that was recorded "
            "before is safe. Check the free space and the permissions, then give the command again."
        ) from error
    except sqlite3.DatabaseError as error:
        raise CampaignError(
            f"{path}: the ledger is damaged ({error}). Restore it from a copy, "
            "or move its folder away to start afresh."
        ) from error


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Create the ledger, or bring it to the newest format. One process at a time may call it."""
    connection = _connect(path, "mode=rwc")
    try:
        version = _version(connection, path)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA foreign_keys = ON")
        _migrate(connection, version)
    except BaseException:
        connection.close()
        raise
    return connection


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view of the ledger. A missing or older one is completed in memory."""
    if path.exists():
        with closing(_reader(path)) as connection:
            connection.execute("BEGIN")
            version = _version(connection, path)
            if version == len(MIGRATIONS):
                yield connection
                return
            with closing(sqlite3.connect(":memory:")) as copy:
                connection.backup(copy)
                _migrate(copy, version)
                yield copy
    else:
        with closing(sqlite3.connect(":memory:")) as empty:
            _migrate(empty, 0)
            yield empty


@contextmanager
def one_view(connection: sqlite3.Connection) -> Iterator[None]:
    """Hide what other processes commit while the block reads."""
    if connection.in_transaction:
        yield
        return
    connection.execute("BEGIN")
    try:
        yield
    finally:
        connection.rollback()


def _connect(path: Path, options: str) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.absolute().as_uri()}?{options}",
        uri=True,
        timeout=BUSY_SECONDS,
        isolation_level=None,
        check_same_thread=False,
    )


def _reader(path: Path) -> sqlite3.Connection:
    # With mode=ro, SQLite would leave its two scratch files behind.
    connection = _connect(path, "mode=rw")
    try:
        connection.execute("PRAGMA query_only = ON")
        connection.execute("PRAGMA user_version")
    except sqlite3.DatabaseError:
        connection.close()
        log = path.with_name(path.name + "-wal")
        if log.exists() and log.stat().st_size:
            raise
        # A read-only folder or a full disk has no room for them, and then nobody is writing.
        return _connect(path, "immutable=1")
    return connection


def _version(connection: sqlite3.Connection, path: Path) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > len(MIGRATIONS):
        raise CampaignError(
            f"{path}: this ledger has format {version}, and this boflow reads formats up to "
            f"{len(MIGRATIONS)}. Upgrade boflow."
        )
    return version


def _migrate(connection: sqlite3.Connection, version: int) -> None:
    for number, step in enumerate(MIGRATIONS[version:], version + 1):
        connection.executescript(f"BEGIN; {step}; PRAGMA user_version = {number}; COMMIT")
