"""Opening the ledger: finding it whole, and creating or upgrading it."""

from __future__ import annotations

import json
import sqlite3
import uuid
from contextlib import closing
from pathlib import Path

from bo_campaign.errors import CampaignError
from bo_campaign.ledger import checksums, database, formats
from bo_campaign.ledger.backups import Backups, Witness
from bo_campaign.ledger.checksums import Head, UncheckedCopy
from bo_campaign.ledger.database import Damage

THOROUGH_BYTES = 1_000_000
"""A ledger up to this size has all its rows checked at each command, and not only those read."""

_TRACES = ("ledger.*", "backups/*", "trials/*", "view-*.json", "mirror-*.lock")
"""What a state folder holds only once it has had a ledger."""


def exists(path: Path) -> bool:
    """Whether the campaign has a ledger. One that it had, and has no more, is damage."""
    if path.exists():
        return True
    had_one = any(any(path.parent.glob(trace)) for trace in _TRACES)
    if had_one and not path.exists():  # Another process may just have created it.
        raise Damage("it is missing from its folder")
    return had_one


def check(connection: sqlite3.Connection, path: Path, witness: Witness | None) -> Head | None:
    """The checks that cost the same at any size. Returns the head, in a format that has one.

    The `witness` must have been read before the connection's view began.
    """
    version = formats.version_of(connection)
    (page_size,) = connection.execute("PRAGMA page_size").fetchone()
    if not version:
        raise Damage("it is empty")
    # SQLite fills a short last page with zeros. With a log, that page may be in the log.
    if database.size_of(path) % page_size and not database.log_size(path):
        raise Damage("it was cut short")
    if version < 0 or (witness and witness.format <= formats.newest() < version):
        raise Damage("its format's number was overwritten")
    if version > formats.newest():
        raise CampaignError(
            f"{path}: this ledger has format {version}, and this boflow reads formats up to "
            f"{formats.newest()}. Upgrade boflow."
        )
    head = checksums.read_head(connection) if version >= formats.FIRST_WITH_CHECKSUMS else None
    if witness:
        if not head or head.origin != witness.origin:
            raise Damage("it was replaced by another")
        if head.commits < witness.commits:
            raise Damage("it has lost the latest that was recorded")
        if head.commits == witness.commits and head.link != witness.link:
            raise Damage("it was replaced by another")
    return head


def audit(connection: sqlite3.Connection, path: Path) -> None:
    """For a ledger in the newest format. Its time grows with the trials, not with their steps."""
    size = database.size_of(path) + database.log_size(path)
    checksums.audit(connection, thorough=size <= THOROUGH_BYTES)


def upgraded_copy(connection: sqlite3.Connection | None) -> UncheckedCopy:
    """An older ledger, or else an empty one, in memory and in the newest format."""
    copy = sqlite3.connect(":memory:", factory=UncheckedCopy, check_same_thread=False)
    try:
        if connection:
            connection.backup(copy)
            check_older(copy)
        formats.begin_migration(copy)
        copy.commit()
    except BaseException:
        copy.close()
        raise
    return copy


def check_older(connection: sqlite3.Connection) -> None:
    """All that can be checked without checksums."""
    checksums.check_structure(connection)
    with database.decoding():
        if connection.execute("PRAGMA foreign_key_check").fetchone():
            raise Damage("some of its rows are missing")
        for sql in ("SELECT value FROM facts", "SELECT data FROM revisions"):
            for (text,) in connection.execute(sql):
                json.loads(text)


def upgrade(connection: sqlite3.Connection) -> None:
    """Take a ledger to the newest format, all the way or not at all."""
    version, head = formats.version_of(connection), Head()
    if version >= formats.FIRST_WITH_CHECKSUMS:
        checksums.audit(connection, thorough=True)  # New checksums would hide any damage.
        head = checksums.read_head(connection)
    elif version:
        check_older(connection)
    if version:  # No journal leads across an upgrade.
        head.link, head.journal_bytes = uuid.uuid4().hex[:16], -1
    formats.begin_migration(connection)
    checksums.seal(connection, head)
    connection.commit()


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Create the ledger, or bring it to the newest format. One process at a time may call it."""
    if not exists(path):
        _create(path)
    witness = Backups(path).witness()
    connection = database.connect(path)
    try:
        with database.one_view(connection):
            check(connection, path, witness)
        if formats.version_of(connection) < formats.newest():
            upgrade(connection)
            database.use_write_ahead_log(connection, path)
        connection.execute("PRAGMA foreign_keys = ON")
    except BaseException:
        connection.close()
        raise
    return connection


def _create(path: Path) -> None:
    """It is built under another name, so that an empty ledger is always a damaged one."""
    with database.draft_of(path) as draft:
        with closing(database.connect(draft, "mode=rwc")) as connection:
            upgrade(connection)
            database.use_write_ahead_log(connection, path)
        draft.replace(path)
