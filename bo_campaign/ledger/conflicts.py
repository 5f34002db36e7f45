"""The copies that Dropbox and its like leave beside a file which two machines have changed."""

from __future__ import annotations

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from bo_campaign.ledger import database
from bo_campaign.ledger.journal import Journal, has_change, last_change


def other_ledgers(ledger: Path) -> list[Path]:
    """Such as `ledger (conflicted copy).sqlite`, `ledger-LAPTOP.sqlite` or `ledger 2.sqlite`."""
    return sorted(ledger.parent.glob(f"{ledger.stem}?*{ledger.suffix}"))


def other_journals(ledger: Path) -> list[Journal]:
    own = Journal.of(ledger).path
    return [Journal(file) for file in sorted(own.parent.glob(f"{own.name}?*"))]


def beginning(connection: sqlite3.Connection) -> float | None:
    """When the campaign was first written. All of its copies agree on that."""
    return connection.execute("SELECT min(created) FROM revisions WHERE number = 1").fetchone()[0]


def check(connection: sqlite3.Connection, ledger: Path) -> None:
    """Raise Damage if such a copy holds a change that the ledger lacks."""
    last_changes = {}
    for file in other_ledgers(ledger):
        with suppress(sqlite3.Error), closing(database.connect(file, "immutable=1")) as other:
            if beginning(other) == beginning(connection):
                last_changes[file.name] = last_change(other)
    for journal in other_journals(ledger):
        if witness := journal.witness():
            last_changes[journal.path.name] = witness.change, witness.changed
    for name, change in last_changes.items():
        if not has_change(connection, *change):
            raise database.Damage(f"it lacks what was recorded in the copy '{name}'")
