"""Rebuilding a damaged ledger from its newest sound backup and the journals since."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from bo_campaign.errors import CampaignError, LedgerDamaged
from bo_campaign.ledger import checksums, database, formats, opening
from bo_campaign.ledger.backups import Backups, JournalEntry, copy_database
from bo_campaign.ledger.checksums import Head, RowEdits, read_head, write_head
from bo_campaign.ledger.losses import Losses, count_losses
from bo_campaign.ledger.reader import Ledger
from bo_campaign.remedies import Mend
from bo_campaign.wording import counted
from bo_core.messages import Message

CLOSING_SECONDS = 3
"""How long to wait for other programs to close the ledger, on a system that insists."""


@dataclass(frozen=True)
class Restoration:
    """What a restore did, or would do. `damage` is empty if the ledger was sound.

    `trials` is the number that it holds now, and `losses` is None if it lacks nothing. What it
    replaced is in the folder `kept`.
    """

    damage: str = ""
    trials: int = 0
    losses: Losses | None = None
    kept: Path | None = None

    def describe(self) -> list[str]:
        """Sentences for the user."""
        trials = counted(self.trials, "trial")
        if not self.damage:
            return [f"The ledger is sound and holds {trials}. There is nothing to restore."]
        lines = [f"The ledger was found damaged: {self.damage}."]
        if self.losses is None:
            lines.append(f"The backups hold all of it: {trials}. No result is missing.")
        else:
            lines += [f"The backups hold {trials}.", *self.losses.describe()]
        if self.kept:
            lines.append(f"What was replaced is kept in {self.kept}.")
        return lines


@dataclass(frozen=True)
class _Route:
    """A sound database, or else an empty one, and the transactions that lead on from it."""

    start: Path | None
    head: Head
    entries: list[JournalEntry] = field(default_factory=list)

    @property
    def commits(self) -> int:
        return self.head.commits + len(self.entries)

    def passes(self, link: str) -> bool:
        return link in (self.head.link, *(entry.link for entry in self.entries))


def restore(path: Path, dry_run: bool = False) -> Restoration:
    """Replace the ledger if it is damaged. The caller keeps other writers from opening it."""
    damage = _find_damage(path)
    if not damage:
        return Restoration(trials=len(Ledger(path).trials()))
    backups = Backups(path)
    witness, entries = backups.witness(), list(backups.entries())
    route = _best_route(backups, {entry.after: entry for entry in entries})
    with database.explained(path), database.draft_of(path) as draft:
        with closing(database.connect(draft, "mode=rwc")) as connection:
            head = _rebuild(connection, route)
            losses = count_losses(connection, head, path, witness, entries)
            if losses:
                head.origin = Head().origin
                head.last_ids["trials"] = losses.next_trial - 1
            elif witness:
                head.origin = witness.origin
            write_head(connection, head)
            trials = connection.execute(_COUNT).fetchone()[0]
            database.use_write_ahead_log(connection, path)
        restoration = Restoration(damage, trials, losses)
        if dry_run:
            return restoration
        # Until the witness agrees with the new ledger, a restore that is cut short can be repeated.
        kept = _put_aside(path)
        draft.replace(path)
    backups.write_witness(head)
    if losses:
        with suppress(OSError):
            backups.folder.rename(kept / backups.folder.name)
            losses = losses.saved_in(kept)
    _back_up(backups)
    return replace(restoration, losses=losses, kept=kept)


_COUNT = """
    SELECT count(*) FROM changes WHERE id IN (SELECT max(id) FROM changes GROUP BY trial)
        AND instr(state, '"status":"withdrawn"') = 0
"""


def _find_damage(path: Path) -> str:
    try:
        ledger = Ledger(path)
        with ledger.snapshot() as connection:
            if not isinstance(connection, checksums.UncheckedCopy):
                checksums.audit(connection, thorough=True)
            ledger.history()
    except LedgerDamaged as error:
        return error.why
    return ""


def _best_route(backups: Backups, following: Mapping[str, JournalEntry]) -> _Route:
    """The first that leads to where the ledger last was, or else the one that leads furthest."""
    witness, routes = backups.witness(), []
    for start, head in _sound_starts(backups):
        route, link = _Route(start, head), head.link
        while entry := following.get(link):
            route.entries.append(entry)
            link = entry.link
        if witness and route.passes(witness.link):
            return route
        if start or route.entries:
            routes.append(route)
    if not routes:
        raise CampaignError(
            Message(
                f"{backups.path}: the ledger is damaged and has no sound backup, so nothing was "
                f"changed. Put back a copy of the whole folder {backups.path.parent.name}. Or move "
                "that folder away, and bring the results in from your sheets or from MLflow ",
                Mend.IMPORT,
                ".",
            )
        )
    return max(routes, key=lambda route: route.commits)


def _sound_starts(backups: Backups) -> Iterator[tuple[Path | None, Head]]:
    """The backups, newest first; the ledger, which may only lack its end; and an empty ledger."""
    witness = backups.witness()
    for path in (*map(backups.copy, reversed(backups.numbers())), backups.path):
        head = None
        options = "mode=rw" if path == backups.path else "immutable=1"
        with suppress(sqlite3.Error), closing(database.connect(path, options)) as connection:
            if formats.version_of(connection) == formats.newest():
                checksums.audit(connection, thorough=True)
                head = read_head(connection)
        if head and (not witness or head.origin == witness.origin or path != backups.path):
            yield path, head
    yield None, Head()


def _rebuild(connection: sqlite3.Connection, route: _Route) -> Head:
    if route.start is None:
        opening.upgrade(connection)
    else:
        with closing(database.connect_to_read(route.start)) as start:
            copy_database(start, connection)
    connection.execute("BEGIN")
    edits = RowEdits(connection)
    for entry in route.entries:
        edits.repeat(entry.edits)
        edits.head.commits, edits.head.link = entry.number, entry.link
    edits.head.journal_bytes = -1
    write_head(connection, edits.head)
    checksums.audit(connection, thorough=True)
    connection.commit()
    return edits.head


def _put_aside(path: Path) -> Path:
    """Move the ledger's files to a new folder. The main one goes first, since it may be held."""
    stamp, number = time.strftime("%Y-%m-%d-%H%M%S"), 1
    while (kept := path.with_name("damaged") / f"{stamp}-{number}").exists():
        number += 1
    kept.mkdir(parents=True)
    deadline = time.monotonic() + CLOSING_SECONDS
    for name in (path.name + suffix for suffix in ("", *database.LOG_SUFFIXES, "-shm")):
        while path.with_name(name).exists():
            try:
                path.with_name(name).rename(kept / name)
            except PermissionError:  # Windows does not move a file that is open.
                if time.monotonic() > deadline:
                    with suppress(OSError):
                        kept.rmdir()
                    raise CampaignError(
                        f"{path.with_name(name)} is open in another program, or may not be moved. "
                        "Close that program, and restore again."
                    ) from None
                time.sleep(0.1)
    return kept


def _back_up(backups: Backups) -> None:
    """If this fails, the next write takes the backup."""
    with suppress(OSError, sqlite3.Error), closing(database.connect(backups.path)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        head = read_head(connection)
        backups.take(head)
        write_head(connection, head)
        connection.commit()
