"""The writer's connection and its transactions, each of which also goes into the journal."""

from __future__ import annotations

import json
import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from bo_campaign.errors import CampaignError
from bo_campaign.ledger import database, opening
from bo_campaign.ledger.checksums import RowEdits, read_head, write_head
from bo_campaign.ledger.journal import Journal, advance
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.upgrading import old_backups

BASE_RETRY_SECONDS = 60


class WritableLedger(Ledger):
    """A ledger with a connection to write through. `LedgerWriter` knows what to write."""

    def __init__(self, path: Path, today: Mapping[str, Any] | None = None) -> None:
        super().__init__(path, today)
        self._journal = Journal.of(path)
        self._users = 0
        self._writing = False
        self._origin: float | None = None
        self._next_base = 0.0

    @property
    def is_open(self) -> bool:
        return self._users > 0

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Connect until the last block ends: a connection must not outlast a fork."""
        with self._lock, database.explained(self.path):
            if not self._users:
                self._db = opening.open_for_writing(self.path)
                try:
                    self._file = self.path.stat()
                    with database.one_view(self._db):
                        self._adopt(self._db, read_head(self._db))
                except BaseException:
                    self._db.close()
                    raise
                self._connection = self._db
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._db.close()
                    self._connection = None

    def start_clock(self) -> None:
        """Count the time from now on as the campaign's running time."""
        self._origin = time.monotonic() - self.elapsed()

    def stop_clock(self) -> None:
        self._origin = None

    def elapsed(self) -> float:
        return super().elapsed() if self._origin is None else time.monotonic() - self._origin

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Record all that the block writes, or none of it. No other process writes meanwhile."""
        with self._lock, database.explained(self.path):
            if not self._users:
                raise CampaignError(f"{self.path}: the ledger was closed before this was recorded.")
            if self._writing:
                yield
                return
            try:
                self._db.rollback()  # An enclosing snapshot may be out of date.
                self._db.execute("BEGIN IMMEDIATE")
                self._edits, self._writing = RowEdits(self._db), True
                self._is_here()  # Another ledger's journal is not this one's to mend.
                self._is_in_step = self._journal.is_in_step(self._db, self._edits.head)
                yield
                if self._origin is not None:
                    self.remember("elapsed", self.elapsed())
                self._commit()
            except BaseException:
                if self._writing and self._edits.listed:  # What was read may hold these edits.
                    self._forget()
                self._db.rollback()
                raise
            finally:
                self._writing = False

    def add_base(self) -> None:
        """Have this transaction's line in the journal hold all rows."""
        self._is_in_step = False

    def _commit(self) -> None:
        edits, is_here = self._edits, self._is_here()
        needs_base = not self._is_in_step and is_here and time.monotonic() >= self._next_base
        if needs_base or (edits.listed and self._is_in_step):
            self._commit_with_line(needs_base)
        else:
            if edits.listed:
                advance(edits.head, as_json(edits.listed).encode())
                write_head(self._db, edits.head)
            self._db.commit()
        edits.listed.clear()

    def _commit_with_line(self, as_base: bool) -> None:
        with self._journal.recording(self._db, self._edits, as_base) as failure:
            write_head(self._db, self._edits.head)
            self._db.commit()
        if failure:
            self._next_base = time.monotonic() + BASE_RETRY_SECONDS
            logging.getLogger(__name__).warning(
                "Warning: no backup could be written to %s (%s). The ledger itself goes on.",
                self._journal.path,
                failure,
            )
        elif as_base:
            for file in old_backups(self.path):
                with suppress(OSError):
                    file.unlink()

    def _is_here(self) -> bool:
        """If not, it was moved and the connection has gone along, or else it was deleted and the
        journal goes on. Raises CampaignError if another file has taken its place."""
        try:
            if os.path.samestat(self._file, self.path.stat()):
                return True
        except OSError:
            return False
        raise CampaignError(
            f"{self.path}: the ledger was replaced before this was recorded. "
            "Give the command again."
        )

    def remember(self, key: str, value: Any) -> None:
        """Keep a small JSON value, in place of any earlier one."""
        with self.transaction():
            fact = (key, as_json(value))
            if self._select("facts", "WHERE key = ?", key) != [fact]:
                self._edits.delete("facts", "key", key)
                self._edits.insert("facts", *fact)

    def forget(self, key: str) -> None:
        with self.transaction():
            self._edits.delete("facts", "key", key)


def as_json(value: object) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"))


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return vars(value)
    return dict(value) if isinstance(value, Mapping) else value.tolist()
