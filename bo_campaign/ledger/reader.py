"""Reading the ledger, the only truth about a campaign. `writer.py` adds to it.

Rows are appended, never changed: a trial is what its newest row in `changes` says. The id of
the newest change is the ledger's cursor, so a follower reads only what came after its own.
"""

from __future__ import annotations

import json
import math
import sqlite3
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from bo_campaign.ledger import checksums, conflicts, database, formats, opening, upgrading
from bo_campaign.ledger.checksums import Head, Row
from bo_campaign.ledger.rereading import Rereading, Version
from bo_campaign.record.trial import (
    Attempt,
    BatchRecord,
    CurveStep,
    Operation,
    Revision,
    Trial,
    estimates,
)
from bo_campaign.remedies import Mend
from bo_core.errors import InputError
from bo_core.messages import Message
from bo_core.records import History, ModelSummary, Typed
from bo_core.status import Status

T = TypeVar("T")

_NEWEST = "id = (SELECT max(id) FROM changes c WHERE c.trial = changes.trial)"


class Ledger:
    """Safe to share between threads. It creates nothing, and raises LedgerDamaged for damage.

    Given the data of `today`'s file, trials' settings read as `rereading` describes.
    """

    def __init__(self, path: Path, today: Mapping[str, Any] | None = None) -> None:
        self.path, self._today = path, today
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._audited: Head | None = None
        self._older: tuple[object, sqlite3.Connection] | None = None
        self._forget()

    def _adopt(self, connection: sqlite3.Connection, head: Head) -> None:
        """A notebook's campaign may outlive its folder, and must not answer from the old one."""
        known = self._audited
        if not known or known.origin != head.origin or known.commits > head.commits:
            self._audited = None
            self._forget()
            opening.audit(connection, self.path)
        self._audited, self._older = head, None

    def _forget(self) -> None:
        self._trials: dict[int, Trial] = {}
        self._batches: list[BatchRecord] = []
        self._cursor = 0
        self._rereading = 0, Rereading([])

    @contextmanager
    def snapshot(self) -> Iterator[sqlite3.Connection]:
        """Inside the block, every read sees the ledger at the same moment."""
        with self._lock, database.explained(self.path):
            if self._connection is not None:
                with database.one_view(self._connection):
                    yield self._connection
                return
            with self._reading() as self._connection:
                try:
                    yield self._connection
                finally:
                    self._connection = None

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        if not opening.exists(self.path):
            yield self._in_memory(None, None)
            return
        witness, file = opening.witness_of(self.path), self.path.stat()
        stamp = file.st_ino, file.st_size, file.st_mtime_ns, database.log_size(self.path)
        with closing(database.connect_to_read(self.path)) as connection:
            connection.execute("BEGIN")
            head = opening.check(connection, self.path, witness)
            if head and formats.version_of(connection) == formats.newest():
                self._adopt(connection, head)
                yield connection
            else:  # A log can change without growing, so a ledger with one is copied each time.
                yield self._in_memory(connection, object() if stamp[-1] else stamp)

    def _in_memory(self, older: sqlite3.Connection | None, stamp: object) -> sqlite3.Connection:
        """A ledger that is missing or in an older format. The copy serves while `stamp` stays."""
        if self._older is None or self._older[0] != stamp:
            if older:
                upgrading.check_old_journals(older, self.path)
            copy = upgrading.upgraded_copy(older)
            conflicts.check(copy, self.path)
            self._older, self._audited = (stamp, copy), None
            self._forget()
        return self._older[1]

    def _select(self, table: str, clauses: str = "", *arguments: object) -> list[Row]:
        with self.snapshot() as connection:
            return checksums.select(connection, table, clauses, arguments)

    def _decoded(self, decode: Callable[..., T], rows: Iterable[Row]) -> list[T]:
        """Formats without checksums may hold anything."""
        with database.explained(self.path), database.decoding():
            return [decode(*row) for row in rows]

    def _last_id(self, table: str) -> int:
        with self.snapshot() as connection:
            return connection.execute(f"SELECT max(rowid) FROM {table}").fetchone()[0] or 0

    def recall(self, key: str, default: Any = None) -> Any:
        """What `remember` stored under `key`."""
        rows = self._select("facts", "WHERE key = ?", key)
        return json.loads(rows[0][1]) if rows else default

    def recall_all(self, prefix: str) -> dict[str, Any]:
        """What is stored under each key with that start, by the rest of the key."""
        rows = self._select("facts", "WHERE key > ? AND key < ?", prefix, f"{prefix}\U0010ffff")
        return {key.removeprefix(prefix): json.loads(value) for key, value in rows}

    @property
    def campaign_id(self) -> str | None:
        """Random, and fixed by the first write. A moved campaign keeps it; a copy gets its own."""
        return self.recall("campaign_id")

    def elapsed(self) -> float:
        """Seconds for which the campaign has been worked on, over all of its runs."""
        return self.recall("elapsed", 0.0)

    def cursor(self) -> int:
        return self._last_id("changes")

    def time_of(self, cursor: int) -> float | None:
        """When that change was made. Two ledgers that agree on it share their past up to it."""
        return next((row[3] for row in self._select("changes", "WHERE id = ?", cursor)), None)

    def changed_since(self, cursor: int) -> list[Trial]:
        """The trials that changed after `cursor`, withdrawn ones too, in id order."""
        with self.snapshot():
            changes = self._select("changes", f"WHERE id > ? AND {_NEWEST}", cursor)
            return self._as_trials(sorted(changes, key=lambda row: row[1]), "id > ?", cursor)

    def _as_trials(self, changes: list[Row], condition: str, argument: int) -> list[Trial]:
        """The trial after each of some changes, all of which meet the `condition`."""
        if not changes:
            return []
        among = f"WHERE id IN (SELECT trial FROM changes WHERE {condition})"
        plans = {row[0]: row for row in self._select("trials", among, argument)}
        return self._reread(self._decoded(lambda *row: _trial(plans[row[1]], row), changes))

    def _reread(self, trials: list[Trial]) -> list[Trial]:
        with self.snapshot():
            if not (trials and (rereading := self.rereading())):
                return trials
            batches = self.batches()
        return [rereading.trial(trial, batches[trial.batch].revision) for trial in trials]

    def rereading(self) -> Rereading:
        """How the edits of the file reach back."""
        with self.snapshot():
            newest = self._last_id("revisions")
            if self._rereading[0] != newest:
                revisions = self.revisions()
                used = {batch.revision for batch in self.batches()}
                ends = [*(revision.created for revision in revisions[1:]), math.inf]
                between = "WHERE created >= ? AND created < ? LIMIT 1"
                idle = {
                    revision.number
                    for revision, end in zip(revisions, ends, strict=False)
                    if revision.number not in used
                    and not self._select("changes", between, revision.created, end)
                }
                versions: list[Version] = [(r.number, r.data) for r in revisions]
                versions += [(newest + 1, self._today)] if self._today else []
                self._rereading = newest, Rereading(versions, idle, settings=bool(self._today))
            return self._rereading[1]

    def _current(self) -> dict[int, Trial]:
        with self.snapshot():
            for trial in self.changed_since(self._cursor):
                self._trials[trial.id] = trial
                self._cursor = max(self._cursor, trial.change)
        return self._trials

    def trials(self, *statuses: Status) -> list[Trial]:
        """Every trial in id order, or those with one of `statuses`."""
        with self._lock:
            trials = list(self._current().values())
        if statuses:
            return [trial for trial in trials if trial.status in statuses]
        return [trial for trial in trials if trial.status.is_listed]

    def trial(self, trial_id: int) -> Trial:
        with self._lock:
            trial = self._current().get(trial_id) if isinstance(trial_id, Integral) else None
        if trial is None or not trial.status.is_listed:
            raise InputError(Message(f"There is no trial {trial_id!s:.30}.", Mend.LIST_TRIALS))
        return trial

    def versions(self, trial_id: int) -> list[tuple[Trial, Operation | None]]:
        """Every state that a trial has had, oldest first, with the operation that caused it."""
        if not 0 <= trial_id <= self._last_id("trials"):
            return []
        with self.snapshot():
            operations = {operation.id: operation for operation in self.operations()}
            changes = self._select("changes", "WHERE trial = ? ORDER BY id", trial_id)
            trials = self._as_trials(changes, "trial = ?", trial_id)
        return [(t, operations.get(row[2])) for t, row in zip(trials, changes, strict=True)]

    def all_versions(self) -> list[tuple[Trial, int | None]]:
        """Every state of every trial, oldest first, with the id of any operation that caused it."""
        with self.snapshot():
            changes = self._select("changes", "ORDER BY id")
            trials = self._as_trials(changes, "id > ?", 0)
        return [(trial, row[2]) for trial, row in zip(trials, changes, strict=True)]

    def authors(self, trial_id: int) -> dict[int, str]:
        """Who made each `change` of a trial."""
        return {row[0]: row[5] for row in self._select("changes", "WHERE trial = ?", trial_id)}

    def attempts(self, trial_id: int) -> list[Attempt]:
        """Each time that the trial was started, in order."""
        rows = self._select("attempts", "WHERE trial = ? ORDER BY number", trial_id)
        return [Attempt(n, start, pool, json.loads(more)) for _, _, n, start, pool, more in rows]

    def _last_attempt(self, trial_id: int) -> int:
        """It is 0 for a trial that was never started here, such as an imported one."""
        return max((attempt.number for attempt in self.attempts(trial_id)), default=0)

    def _steps(self, trial_id: int, attempt: int | None = None) -> list[Row]:
        with self.snapshot():
            rows = self._select("steps", "WHERE trial = ? ORDER BY attempt, number", trial_id)
            if len(rows) != self._curve_length(trial_id):
                raise database.Damage(f"steps of trial {trial_id} are missing")
        if attempt is not None:
            return [row for row in rows if row[5] == attempt]
        curve: list[Row] = []
        for row in rows:  # An attempt replaces the earlier ones from its first step on.
            while curve and curve[-1][2] >= row[2]:
                curve.pop()
            curve.append(row)
        return curve

    def _curve_length(self, trial_id: int) -> int:
        return sum(length for _, length in self._select("curves", "WHERE trial = ?", trial_id))

    def curve(self, trial_id: int, attempt: int | None = None) -> list[CurveStep]:
        """The trial's steps in order: through all its attempts, or those of one."""
        return self._decoded(_step, self._steps(trial_id, attempt))

    def last_step(self, trial_id: int) -> CurveStep | None:
        return next(iter(self._decoded(_step, self._steps(trial_id)[-1:])), None)

    def steps_used(self) -> int:
        """The steps of all trials that ran here, those of running ones included."""
        trials = [trial for trial in self.trials() if trial.attempts or trial.asked]
        running = [self.last_step(trial.id) for trial in trials if trial.status is Status.RUNNING]
        ended = sum(trial.steps for trial in trials if not trial.is_open)
        return ended + sum(step.number for step in running if step)

    def curve_since(self, trial_id: int, cursor: int) -> tuple[int, list[CurveStep]]:
        """One trial's steps that were recorded after `cursor`, and the cursor of the last."""
        with self.snapshot():
            rows = [row for row in self._steps(trial_id) if row[0] > cursor]
            if (
                rows
                and rows[-1][5] < self._last_attempt(trial_id)
                and self._current()[trial_id].is_open
            ):
                rows = []  # Its first step will tell which of these stay.
        return max([cursor, *(row[0] for row in rows)]), self._decoded(_step, rows)

    def counts(self) -> Counter[Status]:
        """The number of trials with each status."""
        return Counter(trial.status for trial in self.trials())

    def results(self) -> list[Trial]:
        """The trials behind `history().results`, in the same order."""
        return [trial for trial in self.trials() if trial.is_result]

    def committed(self) -> list[Trial]:
        """The results, and the trials that will give one."""
        return [trial for trial in self.trials() if trial.is_result or trial.is_open]

    def set_aside_trials(self) -> list[Trial]:
        """The lost trials that the next run repeats."""
        ids = set(self.recall("run_again", []))
        return [trial for trial in self.trials(Status.LOST) if trial.id in ids]

    def batches(self) -> list[BatchRecord]:
        """In order; a batch's number is its index."""
        with self.snapshot():
            if self._batches and self._batches[-1].kind == "manual":
                self._batches.pop()  # The queue's batch gives way to the one that it joins.
            rows = self._select("batches", "WHERE number >= ? ORDER BY number", len(self._batches))
            self._batches += self._decoded(_batch, rows)
            return list(self._batches)

    def next_batch_number(self) -> int:
        """That of the last batch if only queued trials wait in it, and else a new one."""
        with self.snapshot():
            batches = self.batches()
            is_queue = (
                bool(batches)
                and batches[-1].kind == "manual"
                and all(t.is_queued for t in self.trials() if t.batch == batches[-1].number)
            )
        return len(batches) - is_queue

    def history(self) -> History:
        """All that the next proposal depends on."""
        with self.snapshot():
            trials, number = self.trials(), self.next_batch_number()
            rows = self._select("walkers", "ORDER BY batch DESC LIMIT 1")
            walkers = self._decoded(lambda _, state: dict(json.loads(state)), rows)
            head = self._audited
            if head and head.last_ids.get("walkers", -1) > max([-1, *(row[0] for row in rows)]):
                raise database.Damage("the newest walkers are missing")
            sources = {"sources": fits} if (fits := self.recall("sources")) else {}
        return History(
            results=[trial.result for trial in trials if trial.is_result],
            pending=[trial.params for trial in trials if trial.is_open],
            batch=number,
            state=(walkers[0] if walkers else {}) | sources,
            checking=sum(trial.is_open and trial.is_check for trial in trials),
        )

    def operations(self) -> list[Operation]:
        rows = self._select("operations", "ORDER BY id")
        undone = {row[5] for row in rows}
        return self._decoded(
            lambda key, created, kind, text, details, undoes, who, why: Operation(
                key, created, kind, text, json.loads(details), key in undone, who, why, undoes
            ),
            rows,
        )

    def undoable(self) -> Operation | None:
        """The operation that `undo` would revert."""
        standing = [op for op in self.operations() if op.kind != "undo" and not op.undone]
        return standing[-1] if standing else None

    def touched(self, operation: Operation) -> list[tuple[Trial | None, Trial]]:
        """Each trial that it changed, before and after. One that it added has None before."""
        with self.snapshot():
            own = "SELECT trial FROM changes WHERE operation = ?"
            rows = self._select("changes", f"WHERE trial IN ({own}) ORDER BY id", operation.id)
            states = self._as_trials(rows, f"trial IN ({own})", operation.id)
        latest: dict[int, Trial] = {}
        spans: dict[int, tuple[Trial | None, Trial]] = {}
        for trial, row in zip(states, rows, strict=True):
            if row[2] == operation.id:
                spans[trial.id] = spans.get(trial.id, (latest.get(trial.id),))[0], trial
            latest[trial.id] = trial
        return list(spans.values())

    def copy(self, key: str) -> str | None:
        """The newest copy of what was read from a source or a side table, as JSON."""
        rows = self._select("copies", "WHERE key = ? ORDER BY revision DESC LIMIT 1", key)
        return rows[0][2] if rows else None

    def revisions(self) -> list[Revision]:
        rows = self._select("revisions", "ORDER BY number")
        return [
            Revision(n, time, text, json.loads(data), who, why)
            for n, time, text, data, who, why in rows
        ]


def _trial(plan: Row, newest: Row) -> Trial:
    trial_id, batch, seed, planned, reason, prediction, created = plan
    change, _, _, changed, state = newest[:5]
    state = json.loads(state)
    for name, text in state.pop("typed", {}).items():
        state["outcomes"][name] = Typed(state["outcomes"][name], text)
    return Trial(
        trial_id,
        state.pop("batch", batch),
        seed,
        json.loads(planned),
        reason,
        estimates(json.loads(prediction)),
        created,
        change,
        changed,
        **state,
    )


def _step(
    _id: int, _trial_id: int, number: int, created: float, outcomes: str, _attempt: int
) -> CurveStep:
    return CurveStep(number, json.loads(outcomes), created)


def _batch(*row: Any) -> BatchRecord:
    number, kind, created, revision, strategy, size = row[:6]
    model, warnings, seconds = map(json.loads, row[6:9])
    theta = {outcome: estimates(values) for outcome, values in model["theta"].items()}
    summary = ModelSummary(model["name"], theta, model["diagnostics"])
    return BatchRecord(
        number, kind, created, revision, strategy, size, summary, warnings, seconds, bool(row[9])
    )
