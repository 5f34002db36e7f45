"""Opening the ledger: finding it whole, and creating or upgrading it."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

from bo_campaign.errors import CampaignError
from bo_campaign.ledger import checksums, conflicts, database, formats
from bo_campaign.ledger.checksums import Head
from bo_campaign.ledger.database import Damage
from bo_campaign.ledger.journal import Journal, Witness
from bo_campaign.ledger.upgrading import check_old_journals, old_witness, upgrade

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


def witness_of(path: Path) -> Witness | None:
    return Journal.of(path).witness() or old_witness(path)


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
        witness.check(connection, head)
    return head


def audit(connection: sqlite3.Connection, path: Path) -> None:
    """For a ledger in the newest format. Its time grows with the trials, not with their steps."""
    size = database.size_of(path) + database.log_size(path)
    checksums.audit(connection, thorough=size <= THOROUGH_BYTES)
    conflicts.check(connection, path)


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Create the ledger, or bring it to the newest format. One process at a time may call it."""
    if not exists(path):
        _create(path)
    witness = witness_of(path)
    connection = database.connect(path)
    try:
        with database.one_view(connection):
            check(connection, path, witness)
            check_old_journals(connection, path)
        if formats.version_of(connection) < formats.newest():
            has_log_choice = formats.version_of(connection) >= formats.FIRST_WITH_CHECKSUMS
            upgrade(connection)
            if (
                not has_log_choice
            ):  # From format 3 on, a ledger that has left the log stays without.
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
