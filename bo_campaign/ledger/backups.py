"""What is kept beside the ledger, to notice a loss and to make it good.

A backup is a copy of the ledger, and its journal lists every transaction since. The next backup is
taken when the journal has grown to a share of the ledger, so copying adds a constant to each
write. The witness notes how far the ledger has got, which a ledger that lost its end cannot say.

None of this is synced at each commit: after a power cut the ledger is ahead, which is harmless.
"""

from __future__ import annotations

import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from bo_campaign.ledger import database, formats
from bo_campaign.ledger.checksums import Head, RowEdits, audit

KEPT = 3
JOURNAL_SHARE = 0.25
_WITNESS_BYTES = 128


class Witness(NamedTuple):
    """The ledger's format, and part of its `Head`, after some commit: usually the last."""

    format: int
    origin: str
    commits: int
    link: str
    next_trial: int


class JournalEntry(NamedTuple):
    """The `edits` that took the ledger from the link `after` to `link`, as its commit `number`."""

    link: str
    number: int
    after: str
    edits: list[list[Any]]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _signed(value: object) -> tuple[str, bytes]:
    """A digest of the value, and a line that holds both."""
    data = json.dumps(value, separators=(",", ":")).encode()
    digest = _digest(data)
    return digest, f"{digest} ".encode() + data


def _unsigned(line: bytes) -> tuple[str, Any] | None:
    digest, _, data = line.strip().partition(b" ")
    return (digest.decode(), json.loads(data)) if digest == _digest(data).encode() else None


class Backups:
    """The backups, journals and witness of the ledger at `path`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.folder = path.with_name("backups")
        self.witness_file = path.with_name("ledger.witness")

    def copy(self, number: int) -> Path:
        return self.folder / f"{number:06}.sqlite"

    def journal(self, number: int) -> Path:
        return self.folder / f"{number:06}.journal"

    def numbers(self) -> list[int]:
        """Those of which a copy or a journal is there, oldest first."""
        try:
            stems = {name.partition(".")[0] for name in os.listdir(self.folder)}
        except OSError:
            return []
        return sorted(int(stem) for stem in stems if stem.isdecimal())

    def witness(self) -> Witness | None:
        """None if it is missing or not legible, as it may be while it is written."""
        with suppress(OSError):
            if signed := _unsigned(self.witness_file.read_bytes()):
                return Witness(*signed[1])
        return None

    def write_witness(self, head: Head) -> None:
        """After a commit. It is written in place, which takes no room, even on a full disk."""
        if not (self.path.exists() or self.folder.exists()):
            return  # The campaign was moved, and whatever is in its place is not ours.
        _, line = _signed(
            Witness(formats.newest(), head.origin, head.commits, head.link, head.next_trial)
        )
        flags = os.O_RDWR | os.O_CREAT
        with suppress(OSError), open(os.open(self.witness_file, flags, 0o666), "wb") as file:
            file.write(line.ljust(_WITNESS_BYTES))
            file.truncate()

    def is_due(self, head: Head) -> bool:
        """Whether the journal has grown long, or does not lead from the newest backup to `head`."""
        length = database.size_of(self.journal(head.backup))
        size = database.size_of(self.copy(head.backup))
        is_newest = self.numbers()[-1:] == [head.backup]
        return not (is_newest and head.journal_bytes == length < JOURNAL_SHARE * size)

    def take(self, head: Head) -> None:
        """Copy what is committed, while the caller holds the write lock, and note that in `head`.

        Only a copy that passes a thorough audit displaces the oldest.
        """
        with closing(database.connect(self.path)) as ledger:
            self.folder.mkdir(exist_ok=True)
            numbers = self.numbers()
            number = max(numbers, default=0) + 1
            with database.draft_of(self.copy(number)) as draft:
                with closing(database.connect(draft, "mode=rwc")) as copy:
                    copy_database(ledger, copy)
                    audit(copy, thorough=True)
                draft.replace(self.copy(number))
        head.backup, head.journal_bytes = number, 0
        for old in numbers[: 1 - KEPT]:
            with suppress(OSError):  # Windows keeps a file that is open. The next turn removes it.
                self.copy(old).unlink(missing_ok=True)
                self.journal(old).unlink(missing_ok=True)

    def append(self, edits: RowEdits) -> None:
        """Add a transaction to the journal, just before its commit, and advance its head."""
        head = edits.head
        head.commits += 1
        head.link, line = _signed([head.commits, head.link, edits.listed])
        expected, head.journal_bytes = head.journal_bytes, -1
        with suppress(OSError), self.journal(head.backup).open("ab") as journal:
            is_whole = journal.tell() == expected
            journal.write(b"\n" + line)  # The break comes first, to end a line that was torn.
            journal.flush()
            head.journal_bytes = journal.tell() if is_whole else -1

    def entries(self) -> Iterator[JournalEntry]:
        """The journals' legible entries, oldest first. A few may never have been committed."""
        for number in self.numbers():
            with suppress(OSError), self.journal(number).open("rb") as journal:
                for line in journal:
                    if signed := _unsigned(line):
                        yield JournalEntry(signed[0], *signed[1])


def copy_database(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    """The copy is a single file, which can be read on any disk."""
    with database.one_view(source):
        formats.version_of(source)  # A read gives up on a lock, where `backup` would wait for ever.
        source.backup(target)
    with database.decoding():
        target.execute("PRAGMA journal_mode = DELETE")
