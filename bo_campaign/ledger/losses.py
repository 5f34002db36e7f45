"""What a restored ledger lacks, as far as the witness and the legible remains can tell."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from bo_campaign.ledger import database
from bo_campaign.ledger.backups import JournalEntry, Witness
from bo_campaign.ledger.checksums import Head, Row, checksum, select
from bo_campaign.ledger.export import trial_table
from bo_campaign.record.trial import Trial
from bo_campaign.remedies import Mend
from bo_campaign.text import as_csv, write_whole
from bo_campaign.wording import show_pairs
from bo_core.messages import Message

LISTED = 20


@dataclass(frozen=True)
class Losses:
    """`gone` are the ids of the trials that are no longer there, and `next_trial` comes after them.

    `undecided` are the trials that are open now, and may have had a result. `legible` has the lost
    results that could still be read, and `table` is their CSV file. Without a witness, `is_certain`
    is false: more may be missing, or nothing.
    """

    gone: list[int]
    next_trial: int
    undecided: list[int]
    legible: list[Trial]
    is_certain: bool
    table: Path | None = None

    def describe(self) -> list[str]:
        lines = [
            "What was recorded after that is missing, corrections included."
            if self.is_certain
            else "Whether more was recorded after that cannot be told. Compare with your records."
        ]
        if self.gone:
            lines.append(f"Missing trials: {_ranges(self.gone)}. Their ids are not used again.")
        if self.undecided:
            lines.append(f"Open trials that may have had a result: {_ranges(self.undecided)}.")
        if self.legible:
            where = f", and are listed in {self.table}" if self.table else ""
            lines.append(f"These missing results could still be read{where}:")
            lines += [
                f"  trial {trial.id}: {show_pairs(trial.outcomes, 15) or trial.status}"
                for trial in self.legible[:LISTED]
            ]
            if len(self.legible) > LISTED:
                lines.append(f"  … and {len(self.legible) - LISTED:,} more")
        lines.append(Message(Mend.ENTER_AGAIN, " MLflow keeps any runs that it has of them."))
        return lines

    def saved_in(self, folder: Path) -> Losses:
        if not self.legible:
            return self
        table = folder / "missing-results.csv"
        write_whole(table, as_csv(*trial_table(self.legible, ())).encode(errors="replace"))
        return replace(self, table=table)


def count_losses(
    restored: sqlite3.Connection,
    head: Head,
    damaged: Path,
    witness: Witness | None,
    entries: Sequence[JournalEntry],
) -> Losses | None:
    """None if the `restored` ledger, whose `head` this is, is known to lack nothing."""
    cursor = head.last_ids.get("changes", 0)
    later = [entry for entry in entries if entry.number > head.commits]
    inserted = [edit[1:] for entry in later for edit in entry.edits if edit[0] == "insert"]
    changes = [tuple(row) for table, *row in inserted if table == "changes"]
    changes += _legible_changes(damaged, cursor)
    went_further = witness and witness.commits >= head.commits and witness.link != head.link
    is_behind = bool(later or changes or went_further)
    if witness and not is_behind:
        return None
    lost = _newest(changes)
    folders = [int(f.name) for f in damaged.parent.glob("trials/*") if f.name.isdecimal()]
    last = max([head.next_trial - 1, *lost, *folders, witness.next_trial - 1 if witness else -1])
    held = _newest(select(restored, "changes"))
    legible = [trial for _, trial in sorted(lost.items()) if trial.is_result]
    known = {trial.id for trial in legible}
    return Losses(
        gone=list(range(head.next_trial, last + 1)),
        next_trial=last + 1,
        undecided=[
            key for key, trial in sorted(held.items()) if trial.is_open and key not in known
        ],
        legible=legible,
        is_certain=is_behind,
    )


def _legible_changes(path: Path, cursor: int) -> Iterator[Row]:
    """Those after `cursor`, from each end of the table, as far as the damage lets them be read."""
    for order in ("ASC", "DESC"):
        sql = f"SELECT * FROM changes WHERE id > ? ORDER BY id {order}"
        with suppress(sqlite3.Error, ValueError), closing(database.connect(path)) as connection:
            for row in connection.execute(sql, [cursor]):
                if checksum(row[:-1]) == row[-1]:
                    yield row[:-1]


def _newest(changes: Iterable[Row]) -> dict[int, Trial]:
    """Each trial as its newest change has it. What only the table `trials` says is left blank."""
    trials = {}
    rows = {row[1]: row for row in sorted(changes, key=lambda row: row[0])}
    for change, trial_id, _, changed, state in rows.values():
        fields = {key: value for key, value in json.loads(state).items() if key != "typed"}
        trials[trial_id] = Trial(trial_id, 0, 0, {}, "", {}, changed, change, changed, **fields)
    return trials


def _ranges(ids: Sequence[int]) -> str:
    """Such as `3, 5-9`."""
    runs = [[*run] for _, run in groupby(enumerate(ids), key=lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{r[0][1]}-{r[-1][1]}" if len(r) > 1 else str(r[0][1]) for r in runs)
