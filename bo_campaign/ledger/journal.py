"""The journal: a line for each commit, from which the ledger can be built again.

A line is `EDITS <tab> WITNESS <tab> CHECKSUM`. It is written just before its commit, and gets its
line break just after. So the last whole line says how far the ledger has got, which a ledger that
has lost its end cannot say itself. A *base* is a line with all rows. One comes first, and another
wherever the ledger has gone on without the journal, as after a power cut: only a base is synced.
"""

from __future__ import annotations

import hashlib
import json
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from bo_campaign.folder import JOURNAL_NAME
from bo_campaign.ledger import checksums, formats
from bo_campaign.ledger.checksums import Head, RowEdits
from bo_campaign.ledger.database import Damage

_WITNESS_BYTES = 256
_CHUNK_BYTES = 2**16


class Witness(NamedTuple):
    """A ledger after some commit: its format, part of its `Head`, and its last change."""

    format: int
    origin: str
    commits: int
    link: str
    next_trial: int
    change: int = 0
    changed: float = 0.0

    def check(self, connection: sqlite3.Connection, head: Head | None) -> None:
        """Raise Damage unless the ledger is the one that this saw, or has gone on from it."""
        if not head or head.origin != self.origin:
            raise Damage("it was replaced by another")
        if head.commits < self.commits:
            raise Damage("it has lost the latest that was recorded")
        is_other = head.commits == self.commits and head.link != self.link
        if is_other or not has_change(connection, self.change, self.changed):
            raise Damage("it was replaced by a copy that has gone another way")


def has_change(connection: sqlite3.Connection, change: int, changed: float) -> bool:
    """Two ledgers that agree on when a change was made share their past up to it."""
    sql = "SELECT 1 FROM changes WHERE id = ? AND created = ?"
    return not change or bool(connection.execute(sql, (change, changed)).fetchone())


def last_change(connection: sqlite3.Connection) -> tuple[int, float]:
    sql = "SELECT id, created FROM changes ORDER BY id DESC LIMIT 1"
    return connection.execute(sql).fetchone() or (0, 0.0)


class Line(NamedTuple):
    """The `edits` that led on from the link `after`. Only a base has `last_ids`."""

    witness: Witness
    after: str
    edits: list[list[Any]]
    last_ids: dict[str, int] | None


class Journal:
    """The journal in the file at `path`."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def of(cls, ledger: Path) -> Journal:
        return cls(ledger.parent / JOURNAL_NAME)

    def witness(self) -> Witness | None:
        """That of the last line which is known to be committed, if it is legible."""
        with suppress(OSError), self.path.open("rb") as file:
            return _witness_before(file, _end_of_lines(file) - 1)
        return None

    def lines(self) -> Iterator[Line | None]:
        """None stands for a line that is not legible."""
        with suppress(OSError), self.path.open("rb") as file:
            yield from map(_parsed, file)

    def is_in_step(self, connection: sqlite3.Connection, head: Head) -> bool:
        """Whether the journal ends where the ledger does. Call it first in a write transaction.

        It deals with what another writer has left unfinished. Raises Damage if it is ahead.
        """
        with suppress(OSError), self.path.open("r+b") as file:
            end, size = _end_of_lines(file), file.tell()
            if end < size:
                pending = _witness_before(file, size)
                if pending and pending.link == head.link:
                    file.seek(size)
                    end = size + file.write(b"\n")  # Its writer may be about to write it too.
                else:
                    file.truncate(end)
            if witness := _witness_before(file, end - 1):
                if witness.link == head.link:
                    return witness.format == formats.newest()
                witness.check(connection, head)
        return False

    @contextmanager
    def recording(
        self, connection: sqlite3.Connection, edits: RowEdits, as_base: bool
    ) -> Iterator[OSError | None]:
        """Advance the head, and add a line for the commit that the block makes.

        Gives the error that kept the line from being written, for which no result must wait.
        """
        line, failure = _next_line(connection, edits, as_base), None
        try:
            end = self._append(line, as_base)
        except OSError as error:
            failure = error
        yield failure
        if not failure:
            with suppress(OSError), self.path.open("r+b") as file:
                if file.seek(0, os.SEEK_END) == end:
                    file.write(b"\n")

    def _append(self, line: bytes, as_base: bool) -> int:
        """The file is closed before the commit, so that another machine then sees the line."""
        if as_base:
            self.path.parent.mkdir(exist_ok=True)
            # Git would take the journal back along with the ledger, and nothing could tell.
            self.path.with_name(".gitignore").write_text("*\n")
        with self.path.open("ab") as file:
            file.write(line)
            file.flush()
            if as_base:
                os.fsync(file.fileno())
            return file.tell()


def advance(head: Head, content: bytes) -> None:
    head.commits += 1
    head.link = _link(head.link, content)


def _link(after: str, content: bytes) -> str:
    return hashlib.sha256(after.encode() + content).hexdigest()[:16]


def _next_line(connection: sqlite3.Connection, edits: RowEdits, as_base: bool) -> bytes:
    head, listed = edits.head, edits.listed
    if as_base:
        checksums.write_head(connection, head)
        checksums.audit(connection, thorough=True)
        listed = [
            ("insert", table, *row[:-1])
            for table in formats.tables_of(connection)
            for row in connection.execute(f"SELECT * FROM {table}")
        ]
    content = _as_json([head.link, listed, head.last_ids if as_base else None])
    advance(head, content)
    state = formats.newest(), head.origin, head.commits, head.link, head.next_trial
    witness = _as_json(Witness(*state, *last_change(connection)))
    return b"%s\t%s\t%08x" % (content, witness, zlib.crc32(witness))


def _as_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _parsed(line: bytes) -> Line | None:
    content = line.partition(b"\t")[0]
    with suppress(ValueError, TypeError, AttributeError):
        after, edits, last_ids = json.loads(content)
        witness = _witness_in(line[len(content) :].rstrip(b"\n"))
        if witness and witness.link == _link(after, content):
            return Line(witness, after, edits, last_ids)
    return None


def _witness_in(ending: bytes) -> Witness | None:
    start, _, checksum = ending.rpartition(b"\t")
    text = start.rpartition(b"\t")[2]
    return Witness(*json.loads(text)) if text and checksum == b"%08x" % zlib.crc32(text) else None


def _witness_before(file: IO[bytes], end: int) -> Witness | None:
    start = file.seek(max(end - _WITNESS_BYTES, 0))
    return _witness_in(file.read(max(end - start, 0)))


def _end_of_lines(file: IO[bytes]) -> int:
    """The place after the last line break. The file is left at its end."""
    size = end = file.seek(0, os.SEEK_END)
    step, found = 1, -1  # Nearly always, it is the last byte.
    while end and found < 0:
        start = file.seek(max(end - step, 0))
        found = file.read(end - start).rfind(b"\n")
        end, step = start, _CHUNK_BYTES
    file.seek(size)
    return end + found + 1
