"""The ledger's SQLite file: connecting to it on any system and disk, and its failures."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache
from pathlib import Path, PurePath
from urllib.parse import quote

from bo_campaign.errors import CampaignError, LedgerDamaged
from bo_campaign.remedies import Mend
from bo_campaign.system.home import mount_words
from bo_core.messages import Message

BUSY_SECONDS = 30
LOG_SUFFIXES = ("-wal", "-journal")
"""A file with the ledger's name and one of these is part of the ledger, unless it is empty."""

NETWORK_FILE_SYSTEMS = (
    *("nfs", "cifs", "smb", "afp", "afs", "webdav", "9p", "virtiofs", "vboxsf", "prl_fs", "drvfs"),
    *("lustre", "gpfs", "beegfs", "ceph", "panfs", "weka", "pvfs", "gfs", "ocfs"),
    *("fuse.", "macfuse", "osxfuse"),
)
"""How the names of file systems begin that another machine may also have mounted."""

_NOT_THE_FILES_FAULT = {
    *(sqlite3.SQLITE_PERM, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_NOLFS),
    *(sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL, sqlite3.SQLITE_TOOBIG),
    *(sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL, sqlite3.SQLITE_INTERRUPT),
}


class Damage(sqlite3.DatabaseError):
    """Damage that SQLite does not see itself. The message says what is wrong."""


def _primary_code(error: sqlite3.Error) -> int:
    return (getattr(error, "sqlite_errorcode", None) or 0) & 0xFF


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn the storage's failures into errors that say what is safe and what to do."""
    try:
        yield
    except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
        raise
    except sqlite3.DatabaseError as error:
        if _primary_code(error) not in _NOT_THE_FILES_FAULT:
            why = str(error) if str(error).isprintable() else "it holds bytes that are not text"
            raise LedgerDamaged(path, why[:120]) from error
        mend = "Check the free space and the permissions"
        if _primary_code(error) == sqlite3.SQLITE_BUSY:
            mend = "End the process that holds it, on this machine or another"
        raise CampaignError(
            Message(
                f"{path}: the ledger could not be read or written ({error}). All that was recorded "
                f"before is safe. {mend}, then ",
                Mend.TRY_AGAIN,
                ".",
            )
        ) from error


@contextmanager
def decoding() -> Iterator[None]:
    """For a block that only makes sense of what is stored. Where it cannot, that is damage."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise Damage("part of it is not legible") from error


def sqlite_uri(path: PurePath, options: str) -> str:
    r"""`as_uri` makes a host of \\server\share, which SQLite refuses. This quotes every slash."""
    return f"file:{quote(os.fsencode(path), safe='')}?{options}"


@lru_cache(maxsize=256)
def is_on_network(folder: PurePath) -> bool:
    """Whether a resolved folder is on a network file system."""
    if folder.drive:  # Resolving has turned a mapped drive into its \\server\share.
        return not folder.drive.endswith(":")
    return mount_words(folder)[0].startswith(NETWORK_FILE_SYSTEMS)


def connect(path: Path, options: str = "mode=rw") -> sqlite3.Connection:
    connection = sqlite3.connect(
        sqlite_uri(path.absolute(), options),
        uri=True,
        timeout=BUSY_SECONDS,
        isolation_level=None,
        check_same_thread=False,
    )
    try:
        with decoding():  # SQLite's message about a damaged schema may not be UTF-8.
            if is_on_network(path.absolute().parent):
                _leave_write_ahead_log(connection)
            connection.execute("PRAGMA synchronous = EXTRA")
        # On macOS, a plain fsync leaves the data in the drive's cache.
        connection.execute("PRAGMA fullfsync = ON")
        # Without the write-ahead log, a spill would shut readers out until the commit.
        connection.execute("PRAGMA cache_spill = OFF")
    except BaseException:
        connection.close()
        raise
    return connection


def _leave_write_ahead_log(connection: sqlite3.Connection) -> None:
    """The log's index is shared memory, which ends at the machine. An exclusive user needs none."""
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    connection.execute("PRAGMA journal_mode = DELETE")
    connection.execute("PRAGMA locking_mode = NORMAL")
    connection.execute("PRAGMA user_version")  # The next read lets the lock go.


def use_write_ahead_log(connection: sqlite3.Connection, path: Path) -> None:
    """For a ledger that is new, upgraded or restored. One that has left the log stays without."""
    if not is_on_network(path.absolute().parent):
        connection.execute("PRAGMA journal_mode = WAL")


def connect_to_read(path: Path) -> sqlite3.Connection:
    try:
        connection = connect(path)  # With mode=ro, SQLite would leave its scratch files behind.
    except sqlite3.OperationalError as error:
        if _primary_code(error) == sqlite3.SQLITE_BUSY or log_size(path):
            raise
        # A read-only folder or a full disk has no room for them, and then nobody is writing.
        connection = connect(path, "immutable=1")
    connection.execute("PRAGMA query_only = ON")
    return connection


def in_memory(path: Path, options: str) -> sqlite3.Connection:
    """A copy of a database, which commits each statement by itself."""
    with closing(connect(path, options)) as source, one_view(source), ExitStack() as on_error:
        source.execute("PRAGMA user_version")  # It gives up on a lock, where `backup` would not.
        copy = on_error.enter_context(closing(sqlite3.connect(":memory:", isolation_level=None)))
        source.backup(copy)
        on_error.pop_all()
        return copy


def size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def log_size(path: Path) -> int:
    return sum(size_of(path.with_name(path.name + suffix)) for suffix in LOG_SUFFIXES)


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A place beside `path` to build a database in. Whatever is left there is then removed."""
    draft = path.with_name("draft.sqlite")

    def remove() -> None:
        for suffix in ("", "-shm", *LOG_SUFFIXES):
            draft.with_name(draft.name + suffix).unlink(missing_ok=True)

    remove()
    try:
        yield draft
    finally:
        remove()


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
