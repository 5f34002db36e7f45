"""Ledgers that earlier releases stored, and the witness and backups that format 3 kept."""

from __future__ import annotations

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from bo_campaign.ledger import checksums, database, formats
from bo_campaign.ledger.checksums import Head, RowEdits, UncheckedCopy
from bo_campaign.ledger.database import Damage
from bo_campaign.ledger.journal import Witness


def upgrade(connection: sqlite3.Connection, to: int | None = None) -> None:
    """Take a ledger to a format, by default the newest: all the way or not at all."""
    head = _checked(connection)  # New checksums would hide any damage.
    formats.begin_migration(connection, to)
    checksums.seal(connection, head)
    connection.commit()


def upgraded_copy(connection: sqlite3.Connection | None) -> UncheckedCopy:
    """An older ledger, or else an empty one, in memory and in the newest format."""
    copy = sqlite3.connect(":memory:", factory=UncheckedCopy, check_same_thread=False)
    try:
        if connection:
            connection.backup(copy)
            _checked(copy)
        formats.begin_migration(copy)
        copy.commit()
    except BaseException:
        copy.close()
        raise
    return copy


def _checked(connection: sqlite3.Connection) -> Head:
    """Check all that the ledger's format lets be checked. Returns its head, or a new one."""
    version = formats.version_of(connection)
    if version >= formats.FIRST_WITH_CHECKSUMS:
        checksums.audit(connection, thorough=True)
        return checksums.read_head(connection)
    if version:
        checksums.check_structure(connection)
        with database.decoding():
            if connection.execute("PRAGMA foreign_key_check").fetchone():
                raise Damage("some of its rows are missing")
            for sql in ("SELECT value FROM facts", "SELECT data FROM revisions"):
                for (text,) in connection.execute(sql):
                    json.loads(text)
    return Head()


def old_witness(ledger: Path) -> Witness | None:
    return next((Witness(*fields) for _, fields in _signed_lines(_witness_file(ledger))), None)


def old_backups(ledger: Path) -> list[Path]:
    """Format 3's witness, its numbered copies and their journals, oldest first."""
    files = [_witness_file(ledger), *sorted(ledger.parent.glob("backups/" + "[0-9]" * 6 + ".*"))]
    return [file for file in files if file.exists()]


def check_old_journals(connection: sqlite3.Connection, ledger: Path) -> None:
    """Format 3's witness may have been taken back with its ledger. Its journals then know more."""
    if formats.version_of(connection) == formats.FIRST_WITH_CHECKSUMS:
        last = max((number for _, number, _ in _old_commits(ledger).values()), default=0)
        if last > checksums.read_head(connection).commits + 1:  # The last may not have committed.
            raise Damage("it has lost the latest that was recorded")


def _old_commits(ledger: Path) -> dict[str, tuple[str, int, list[list[Any]]]]:
    """By the link before it, each commit's own link, its number and its edits."""
    return {
        after: (link, number, listed)
        for file in old_backups(ledger)
        if file.suffix == ".journal"
        for link, (number, after, listed) in _signed_lines(file)
    }


def from_old_backups(ledger: Path) -> Iterator[sqlite3.Connection]:
    """In memory, each sound copy of format 3 with all that the journals add to it."""
    following = _old_commits(ledger)
    for file in (file for file in old_backups(ledger) if file.suffix == ".sqlite"):
        with suppress(sqlite3.Error), ExitStack() as unless_sound:
            copy = unless_sound.enter_context(closing(database.in_memory(file, "immutable=1")))
            edits = RowEdits(copy)
            while edits.head.link in following:
                edits.head.link, edits.head.commits, listed = following[edits.head.link]
                edits.repeat(listed)
            checksums.write_head(copy, edits.head)
            unless_sound.pop_all()
            yield copy


def _witness_file(ledger: Path) -> Path:
    return ledger.with_suffix(".witness")


def _signed_lines(file: Path) -> Iterator[tuple[str, Any]]:
    with suppress(OSError), file.open("rb") as lines:
        for line in lines:
            digest, _, data = line.strip().partition(b" ")
            if digest == hashlib.sha256(data).hexdigest()[:16].encode():
                yield digest.decode(), json.loads(data)
