"""What other copies of a campaign add to a restored ledger, and what it lacks all the same."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from bo_campaign.folder import TRIALS_NAME
from bo_campaign.ledger.checksums import Row, RowEdits, read_head, select
from bo_campaign.ledger.export import trial_table
from bo_campaign.ledger.journal import Line
from bo_campaign.record.trial import Trial
from bo_campaign.remedies import Mend
from bo_campaign.system.files import write_whole
from bo_campaign.text import as_csv
from bo_campaign.wording import show_pairs
from bo_core.messages import Message

LISTED = 20


@dataclass(frozen=True)
class Losses:
    """`gone` are the ids of the trials that are no longer there, and `next_trial` comes after them.

    `undecided` are the trials that are open now, and may have had a result. `legible` has the lost
    results that could still be read, and `table` is their CSV file. Where the journal ends badly,
    `is_certain` is false: more may be missing, or nothing.
    """

    gone: list[int]
    next_trial: int
    undecided: list[int]
    legible: list[Trial]
    is_certain: bool
    table: Path | None = None

    def describe(self) -> list[str]:
        lines = [
            "Some of what was recorded is missing, corrections included."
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


@dataclass(frozen=True)
class Remains:
    """The rows of `changes` in one copy of a campaign, and when it created each trial."""

    changes: list[Row]
    created: dict[int, float]

    @classmethod
    def of_ledger(cls, connection: sqlite3.Connection) -> Remains:
        created = dict(connection.execute("SELECT id, created FROM trials"))
        return cls(select(connection, "changes", "ORDER BY id"), created)

    @classmethod
    def of_journal(cls, lines: Iterable[Line | None]) -> Remains:
        """Also what lies beyond a line that is not legible."""
        rows = [edit[1:] for line in lines if line for edit in line.edits if edit[0] == "insert"]
        changes = {row[0]: tuple(row) for table, *row in rows if table == "changes"}
        created = {row[0]: row[6] for table, *row in rows if table == "trials"}
        return cls([changes[key] for key in sorted(changes)], created)

    def newest(self) -> dict[int, Row]:
        return {row[1]: row for row in self.changes}

    def marks(self) -> set[tuple[int, float]]:
        """A change is known in any copy by its trial and its time."""
        return {(row[1], row[3]) for row in self.changes}


def merge(
    copies: Iterable[Remains], restored: sqlite3.Connection, edits: RowEdits
) -> tuple[int, list[Trial]]:
    """Give a trial the state that a copy has for it, unless both have changed what it measured.

    Returns how many trials that changed, and the results that found no place.
    """
    ours = Remains.of_ledger(restored)
    seen, current, merged, unmerged = ours.marks(), ours.newest(), set(), []
    for copy in copies:
        theirs = copy.marks()
        for trial_id, row in copy.newest().items():
            if (trial_id, row[3]) in seen:
                continue
            seen.add((trial_id, row[3]))
            new, held = _as_trial(row), current.get(trial_id)
            if held and copy.created.get(trial_id) in (None, ours.created[trial_id]):
                old = _as_trial(held)
                if (trial_id, held[3]) in theirs or (old.is_open and new.is_result):
                    current[trial_id] = _append(edits, row, held)
                    merged.add(trial_id)
                    continue
                if old.result == new.result and old.status == new.status:
                    continue
            if new.is_result:
                unmerged.append(new)
    return len(merged), unmerged


def _append(edits: RowEdits, row: Row, held: Row) -> Row:
    """The other copy's operations and batches are not here, so the change names none of them."""
    state = json.loads(row[4])
    state.pop("batch", None)
    state |= {key: value for key, value in json.loads(held[4]).items() if key == "batch"}
    values = row[1], None, row[3], json.dumps(state, separators=(",", ":")), *row[5:]
    return edits.insert("changes", None, *values), *values


def count_losses(
    restored: sqlite3.Connection,
    state: Path,
    next_trial: int,
    unmerged: list[Trial],
    is_behind: bool,
    is_sure: bool,
) -> Losses | None:
    """None if the `restored` ledger is known to lack nothing.

    Other copies have numbered trials up to `next_trial`. It `is_behind` if one is known to have got
    further, and `is_sure` if the journal is there and whole.
    """
    first = read_head(restored).next_trial
    folders = [int(f.name) + 1 for f in state.glob(f"{TRIALS_NAME}/*") if f.name.isdecimal()]
    next_trial = max(first, next_trial, *folders)
    if is_sure and not (is_behind or unmerged or next_trial > first):
        return None
    held = map(_as_trial, Remains.of_ledger(restored).newest().values())
    return Losses(
        gone=list(range(first, next_trial)),
        next_trial=next_trial,
        undecided=sorted(t.id for t in held if t.is_open) if is_behind or not is_sure else [],
        legible=sorted(unmerged, key=lambda trial: trial.id),
        is_certain=is_behind or is_sure,
    )


def _as_trial(row: Row) -> Trial:
    """A trial as one change has it. What only the table `trials` says is left blank."""
    change, trial_id, _, changed, state = row[:5]
    fields = {k: value for k, value in json.loads(state).items() if k not in ("typed", "batch")}
    return Trial(trial_id, 0, 0, {}, "", {}, changed, change, changed, **fields)


def _ranges(ids: Sequence[int]) -> str:
    """Such as `3, 5-9`."""
    runs = [[*run] for _, run in groupby(enumerate(ids), key=lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{r[0][1]}-{r[-1][1]}" if len(r) > 1 else str(r[0][1]) for r in runs)
