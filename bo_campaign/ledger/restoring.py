"""Rebuilding a damaged ledger by replaying its journal.

The ledger itself may be sound and only old, and a syncing program may have left other copies. The
history that reaches furthest is restored, and what the others add to it is merged in or named.
"""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bo_campaign.errors import CampaignError, LedgerDamaged
from bo_campaign.folder import DAMAGED_NAME
from bo_campaign.ledger import checksums, conflicts, database, formats, upgrading
from bo_campaign.ledger.checksums import Head, RowEdits, read_head, write_head
from bo_campaign.ledger.journal import Journal, Line, advance, last_change
from bo_campaign.ledger.losses import Losses, Remains, count_losses, merge
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.transactions import WritableLedger
from bo_campaign.remedies import Mend
from bo_campaign.wording import counted
from bo_core.messages import Message

CLOSING_SECONDS = 3
"""How long to wait for other programs to close the ledger, on a system that insists."""

_COUNT = """
    SELECT count(*) FROM changes WHERE id IN (SELECT max(id) FROM changes GROUP BY trial)
        AND instr(state, '"status":"withdrawn"') = 0
"""


@dataclass(frozen=True)
class Restoration:
    """What a restore did, or would do. `damage` is empty if the ledger was sound.

    `trials` is the number that it holds now, of which `merged` have their state from another copy.
    `losses` is None if it lacks nothing. What it replaced is in the folder `kept`.
    """

    damage: str = ""
    trials: int = 0
    losses: Losses | None = None
    kept: Path | None = None
    merged: int = 0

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
        if self.merged:
            lines.append(f"Later changes to {counted(self.merged, 'trial')} were merged in.")
        if self.kept:
            lines.append(f"What was replaced is kept in {self.kept}.")
        return lines


def restore(path: Path, dry_run: bool = False) -> Restoration:
    """Replace the ledger if it is damaged. The caller keeps other writers from opening it."""
    journal, damage = Journal.of(path), _find_damage(path)
    if not damage:
        if not dry_run and not _is_whole(journal.lines()):
            _renew(path)
        return Restoration(trials=len(Ledger(path).trials()))
    with database.explained(path), database.draft_of(path) as draft:
        with ExitStack() as stack:
            restored, restoration, is_replay = _rebuild(path, damage, stack)
            if dry_run:
                return restoration
            with closing(database.connect(draft, "mode=rwc")) as file:
                restored.backup(file)
                database.use_write_ahead_log(file, path)
        # Until the journal agrees with the new ledger, a restore that is cut short can be repeated.
        kept = _new_folder(path.with_name(DAMAGED_NAME))
        parts = (path.with_name(path.name + end) for end in ("", *database.LOG_SUFFIXES, "-shm"))
        _put_aside(parts, kept)
        draft.replace(path)
    losses = restoration.losses and restoration.losses.saved_in(kept)
    others = [other.path for other in conflicts.other_journals(path)]
    _put_aside([*conflicts.other_ledgers(path), *others, *upgrading.old_backups(path)], kept)
    if not is_replay:
        _put_aside([journal.path], kept)
        _renew(path)
    return replace(restoration, losses=losses, kept=kept)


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


def _is_whole(lines: Iterable[Line | None]) -> bool:
    """Whether the lines lead from a base to their end. So do none at all."""
    is_whole, link = True, ""
    for line in lines:
        is_whole = bool(line and (line.last_ids is not None or (is_whole and line.after == link)))
        link = line.witness.link if line else ""
    return is_whole


def _renew(path: Path) -> None:
    ledger = WritableLedger(path)
    with ledger.connected(), ledger.transaction():
        ledger.add_base()


def _rebuild(
    path: Path, damage: str, stack: ExitStack
) -> tuple[sqlite3.Connection, Restoration, bool]:
    """The new ledger, in memory, and whether it is just what the journal leads to."""
    own = Journal.of(path)
    journals = [list(journal.lines()) for journal in (own, *conflicts.other_journals(path))]
    histories = [stack.enter_context(closing(one)) for one in _histories(path, journals)]
    if not histories:
        raise CampaignError(
            Message(
                f"{path}: the ledger is damaged and has no sound backup, so nothing was changed. "
                f"Put back a copy of the whole folder {path.parent.name}. Or move that folder "
                "away, and bring the results in from your sheets or from MLflow ",
                Mend.IMPORT,
                ".",
            )
        )
    # Another campaign's ledger may have been put in this one's place.
    began = conflicts.beginning(histories[0])
    histories = [history for history in histories if conflicts.beginning(history) == began]
    restored = max(histories, key=lambda one: (last_change(one)[0], read_head(one).commits))

    edits = RowEdits(restored)
    head, witness = edits.head, own.witness() or upgrading.old_witness(path)
    is_sure = bool(witness) and _is_whole(journals[0])
    reaches = [(read_head(one).commits, read_head(one).next_trial) for one in histories]
    claims = [claim for claim in (witness, _damaged_head(path, head)) if claim]
    is_behind = any(claim.commits > max(reaches)[0] for claim in claims)
    next_trial = max(*(reach[1] for reach in reaches), *(claim.next_trial for claim in claims), 0)

    remains = [*map(Remains.of_ledger, histories), *map(Remains.of_journal, journals)]
    merged, unmerged = merge(remains, restored, edits)
    losses = count_losses(restored, path.parent, next_trial, unmerged, is_behind, is_sure)
    last = journals[0][-1] if journals[0] else None
    is_replay = not (merged or losses) and last is not None and last.witness.link == head.link
    if not is_replay:
        head.origin = Head().origin  # Whoever has read the ledger must begin again.
        head.last_ids["trials"] = (losses.next_trial if losses else head.next_trial) - 1
        advance(head, head.origin.encode())
    write_head(restored, head)
    trials = restored.execute(_COUNT).fetchone()[0]
    return restored, Restoration(damage, trials, losses, merged=merged), is_replay


def _histories(path: Path, journals: list[list[Line | None]]) -> Iterator[sqlite3.Connection]:
    """All that is sound, each in memory and in the newest format. The journal's comes first."""

    def candidates() -> Iterator[sqlite3.Connection]:
        yield from filter(None, map(_replay, journals))
        yield from upgrading.from_old_backups(path)
        for file in (path, *conflicts.other_ledgers(path)):
            with suppress(sqlite3.Error):
                yield database.in_memory(file, "mode=rw" if file == path else "immutable=1")

    for candidate in candidates():
        try:
            with database.decoding():
                if not 0 < formats.version_of(candidate) <= formats.newest():
                    raise database.Damage("its format is not known")
                upgrading.upgrade(candidate)
        except sqlite3.Error:
            candidate.close()
        else:
            yield candidate


def _replay(lines: list[Line | None]) -> sqlite3.Connection | None:
    """The ledger from the last legible base on, up to the first line that does not follow."""
    bases = [(n, line) for n, line in enumerate(lines) if line and line.last_ids is not None]
    if not bases:
        return None
    (start, base), connection = bases[-1], sqlite3.connect(":memory:", isolation_level=None)
    upgrading.upgrade(connection, to=base.witness.format)
    edits = RowEdits(connection)
    head = edits.head
    head.origin, head.link, head.last_ids = base.witness.origin, base.after, base.last_ids or {}
    for line in lines[start:]:
        if line is None or line.after != head.link:
            break
        edits.repeat(line.edits)
        head.commits, head.link = line.witness.commits, line.witness.link
    write_head(connection, head)
    return connection


def _damaged_head(path: Path, restored: Head) -> Head | None:
    """How far the damaged ledger says it had got. A journal that was cut may not know."""
    with suppress(sqlite3.Error), closing(database.connect(path)) as connection:
        head = read_head(connection)
        return head if head.origin == restored.origin else None
    return None


def _new_folder(parent: Path) -> Path:
    stamp, number = time.strftime("%Y-%m-%d-%H%M%S"), 1
    while (folder := parent / f"{stamp}-{number}").exists():
        number += 1
    folder.mkdir(parents=True)
    return folder


def _put_aside(files: Iterable[Path], kept: Path) -> None:
    deadline = time.monotonic() + CLOSING_SECONDS
    for file in files:
        while file.exists():
            try:
                file.rename(kept / file.name)
            except PermissionError:  # Windows does not move a file that is open.
                if time.monotonic() > deadline:
                    with suppress(OSError):
                        kept.rmdir()
                    raise CampaignError(
                        f"{file} is open in another program, or may not be moved. "
                        "Close that program, and restore again."
                    ) from None
                time.sleep(0.1)
