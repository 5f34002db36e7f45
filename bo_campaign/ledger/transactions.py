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

from bo_campaign.errors import CampaignError, LedgerDamaged
from bo_campaign.ledger import database, opening
from bo_campaign.ledger.backups import Backups
from bo_campaign.ledger.checksums import RowEdits, read_head, write_head
from bo_campaign.ledger.reader import Ledger

BACKUP_RETRY_SECONDS = 60


class WritableLedger(Ledger):
    """A ledger with a connection to write through. `LedgerWriter` knows what to write."""

    def __init__(self, path: Path, parameters: Mapping[str, Any] | None = None) -> None:
        super().__init__(path, parameters)
        self._backups = Backups(path)
        self._users = 0
        self._writing = False
        self._origin: float | None = None
        self._next_backup = 0.0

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
                yield
                if self._origin is not None:
                    self.remember("elapsed", self.elapsed())
                self._commit()
            except BaseException:
                self._forget()
                self._db.rollback()
                raise
            finally:
                self._writing = False

    def _commit(self) -> None:
        edits = self._edits
        if not edits.listed:
            self._db.commit()
            return
        # Without a file here, it was moved and the connection has gone along, or else it was
        # deleted and the journal goes on.
        with suppress(OSError):
            if not os.path.samestat(self._file, self.path.stat()):
                raise CampaignError(
                    f"{self.path}: the ledger was replaced before this was recorded. "
                    "Give the command again."
                )
            self._back_up_if_due()
        self._backups.append(edits)
        write_head(self._db, edits.head)
        self._db.commit()
        self._backups.write_witness(edits.head)
        edits.listed.clear()

    def _back_up_if_due(self) -> None:
        """A result must not wait for room for a backup. A damaged ledger takes no more, though."""
        try:
            if time.monotonic() >= self._next_backup and self._backups.is_due(self._edits.head):
                with database.explained(self.path):
                    self._backups.take(self._edits.head)
        except LedgerDamaged:
            raise
        except (CampaignError, OSError) as error:
            self._next_backup = time.monotonic() + BACKUP_RETRY_SECONDS
            logging.getLogger(__name__).warning(
                "Warning: no backup could be written to %s (%s). The ledger itself goes on.",
                self._backups.folder,
                error.__cause__ or error,
            )

    def remember(self, key: str, value: Any) -> None:
        """Keep a small JSON value, in place of any earlier one."""
        with self.transaction():
            fact = (key, as_json(value))
            if self._select("facts", "WHERE key = ?", key) != [fact]:
                self._edits.delete("facts", "key", key)
                self._edits.insert("facts", *fact)


def as_json(value: object) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"))


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return vars(value)
    return dict(value) if isinstance(value, Mapping) else value.tolist()
