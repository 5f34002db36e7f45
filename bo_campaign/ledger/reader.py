"""Reading the ledger, the only truth about a campaign. `writer.py` adds to it.

Rows are appended, never changed: a trial is what its newest row in `changes` says. The id of
the newest change is the ledger's cursor, so a follower reads only what came after its own.
"""

from __future__ import annotations

import json
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from bo_campaign.ledger import database
from bo_campaign.ledger.defaults import LateParameter, late_parameters, with_defaults
from bo_campaign.ledger.rows import (
    RESULTS,
    BatchRecord,
    CurveStep,
    Operation,
    Revision,
    Trial,
    estimates,
)
from bo_core.errors import InputError
from bo_core.records import History, ModelSummary, Typed

_TRIALS = """
    SELECT t.id, t.batch, t.seed, t.planned, t.reason, t.prediction, t.created,
        c.id, c.created, c.state
    FROM changes c JOIN trials t ON t.id = c.trial
"""
_NEWEST = "c.id = (SELECT max(id) FROM changes WHERE trial = c.trial)"


class Ledger:
    """Safe to share between threads. It never waits for the writer and creates nothing.

    Given the `parameters` section of today's file, trials have the parameters that came after them.
    """

    def __init__(self, path: Path, parameters: Mapping[str, Any] | None = None) -> None:
        self.path, self._parameters = path, parameters
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._identity: str | None = None
        self._forget()

    def _notice_replacement(self) -> None:
        """A notebook's campaign may outlive its folder, and must not answer from the old one."""
        if self._identity != self.campaign_id:
            self._identity = self.campaign_id
            self._forget()

    def _forget(self) -> None:
        self._trials: dict[int, Trial] = {}
        self._batches: list[BatchRecord] = []
        self._cursor = 0
        self._late: tuple[int, list[LateParameter]] = (0, [])

    @contextmanager
    def snapshot(self) -> Iterator[sqlite3.Connection]:
        """Inside the block, every read sees the ledger at the same moment."""
        with self._lock, database.explained(self.path):
            if self._connection is not None:
                with database.one_view(self._connection):
                    yield self._connection
                return
            with database.reading(self.path) as self._connection:
                try:
                    self._notice_replacement()
                    yield self._connection
                finally:
                    self._connection = None

    def _query(self, sql: str, *arguments: object) -> list[Any]:
        with self.snapshot() as connection:
            return connection.execute(sql, arguments).fetchall()

    def recall(self, key: str, default: Any = None) -> Any:
        """What `remember` stored under `key`."""
        rows = self._query("SELECT value FROM facts WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else default

    @property
    def campaign_id(self) -> str | None:
        """Random, and fixed by the first write. It stays with the folder when that is moved."""
        return self.recall("campaign_id")

    def elapsed(self) -> float:
        """Seconds for which the campaign has been worked on, over all of its runs."""
        return self.recall("elapsed", 0.0)

    def cursor(self) -> int:
        return self._query("SELECT coalesce(max(id), 0) FROM changes")[0][0]

    def changed_since(self, cursor: int) -> list[Trial]:
        """The trials that changed after `cursor`, withdrawn ones too, in id order."""
        rows = self._query(f"{_TRIALS} WHERE c.id > ? AND {_NEWEST}", cursor)
        return self._with_defaults([_trial(row) for row in sorted(rows)])

    def _with_defaults(self, trials: list[Trial]) -> list[Trial]:
        if not trials or self._parameters is None:
            return trials
        with self.snapshot():
            newest = self._query("SELECT max(number) FROM revisions")[0][0]
            if self._late[0] != newest:
                sections = [(r.number, r.data["parameters"]) for r in self.revisions()]
                self._late = newest, late_parameters([*sections, (newest + 1, self._parameters)])
            if not (late := self._late[1]):
                return trials
            batches = self.batches()
        return [
            replace(
                trial,
                params=with_defaults(trial.params, batches[trial.batch].revision, late),
                planned=with_defaults(trial.planned, batches[trial.batch].revision, late),
            )
            for trial in trials
        ]

    def _current(self) -> dict[int, Trial]:
        with self.snapshot():
            for trial in self.changed_since(self._cursor):
                self._trials[trial.id] = trial
                self._cursor = max(self._cursor, trial.change)
        return self._trials

    def trials(self, *statuses: str) -> list[Trial]:
        """Every trial in id order, or those with one of `statuses`."""
        with self._lock:
            trials = list(self._current().values())
        if statuses:
            return [trial for trial in trials if trial.status in statuses]
        return [trial for trial in trials if trial.status != "withdrawn"]

    def trial(self, trial_id: int) -> Trial:
        with self._lock:
            trial = self._current().get(trial_id) if isinstance(trial_id, Integral) else None
        if trial is None or trial.status == "withdrawn":
            raise InputError(f"There is no trial {trial_id!s:.30}. `boflow trials` lists them.")
        return trial

    def versions(self, trial_id: int) -> list[tuple[Trial, Operation | None]]:
        """Every state that a trial has had, oldest first, with the operation that caused it."""
        with self.snapshot():
            operations = {operation.id: operation for operation in self.operations()}
            causes = dict(self._query("SELECT id, operation FROM changes WHERE trial=?", trial_id))
            rows = self._query(f"{_TRIALS} WHERE c.trial = ? ORDER BY c.id", trial_id)
        trials = self._with_defaults(list(map(_trial, rows)))
        return [(trial, operations.get(causes[trial.change])) for trial in trials]

    def curve(self, trial_id: int) -> list[CurveStep]:
        """The steps of the trial's latest attempt, in order."""
        sql = "SELECT number, outcomes, created FROM steps WHERE trial = ? ORDER BY number"
        return [_step(*row) for row in self._query(sql, trial_id)]

    def last_step(self, trial_id: int) -> CurveStep | None:
        sql = "SELECT number, outcomes, created FROM steps WHERE trial = ? ORDER BY number DESC"
        rows = self._query(f"{sql} LIMIT 1", trial_id)
        return _step(*rows[0]) if rows else None

    def steps_used(self) -> int:
        """The steps of all trials that ran here, those of running ones included."""
        trials = [trial for trial in self.trials() if trial.attempts]
        running = [self.last_step(trial.id) for trial in trials if trial.status == "running"]
        ended = sum(trial.steps for trial in trials if not trial.is_open)
        return ended + sum(step.number for step in running if step)

    def steps_since(self, cursor: int, limit: int) -> list[tuple[int, int, CurveStep]]:
        """The next steps that were recorded after `cursor`, each as (cursor, trial id, step)."""
        sql = "SELECT id, trial, number, outcomes, created FROM steps WHERE id > ? ORDER BY id"
        rows = self._query(f"{sql} LIMIT ?", cursor, limit)
        return [(key, trial_id, _step(*step)) for key, trial_id, *step in rows]

    def curve_since(self, trial_id: int, cursor: int) -> tuple[int, list[CurveStep]]:
        """One trial's steps that were recorded after `cursor`, and the cursor of the last."""
        sql = "SELECT id, number, outcomes, created FROM steps WHERE trial = ? AND +id > ?"
        rows = self._query(sql, trial_id, cursor)  # The + makes SQLite use the index of trials.
        return max([cursor, *(row[0] for row in rows)]), [_step(*row[1:]) for row in rows]

    def counts(self) -> Counter[str]:
        """The number of trials with each status."""
        return Counter(trial.status for trial in self.trials())

    def results(self) -> list[Trial]:
        """The trials behind `history().results`, in the same order."""
        return self.trials(*RESULTS)

    def batches(self) -> list[BatchRecord]:
        """In order; a batch's number is its index."""
        with self.snapshot():
            rows = self._query(
                "SELECT number, kind, created, revision, strategy, size, model, warnings, seconds,"
                " exhausted FROM batches WHERE number >= ? ORDER BY number",
                len(self._batches),
            )
            self._batches.extend(_batch(row) for row in rows)
            return list(self._batches)

    def history(self) -> History:
        """All that the next proposal depends on."""
        with self.snapshot():
            trials, number = self.trials(), len(self.batches())
            states = self._query(
                "SELECT state FROM batches WHERE state IS NOT NULL ORDER BY number DESC LIMIT 1"
            )
            sources = {"sources": fits} if (fits := self.recall("sources")) else {}
        return History(
            results=[trial.result for trial in trials if trial.is_result],
            pending=[trial.params for trial in trials if trial.is_open],
            batch=number,
            state=(json.loads(states[0][0]) if states else {}) | sources,
        )

    def operations(self) -> list[Operation]:
        rows = self._query(
            "SELECT id, created, kind, description, details, undoes FROM operations ORDER BY id"
        )
        undone = {row[5] for row in rows}
        return [
            Operation(key, created, kind, text, json.loads(details), key in undone)
            for key, created, kind, text, details, _ in rows
        ]

    def undoable(self) -> Operation | None:
        """The operation that `undo` would revert."""
        standing = [op for op in self.operations() if op.kind != "undo" and not op.undone]
        return standing[-1] if standing else None

    def copy(self, key: str) -> str | None:
        """The newest copy of what was read from a source or a side table, as JSON."""
        sql = "SELECT content FROM copies WHERE key = ? ORDER BY revision DESC LIMIT 1"
        return next((content for (content,) in self._query(sql, key)), None)

    def revisions(self) -> list[Revision]:
        rows = self._query("SELECT number, created, text, data FROM revisions ORDER BY number")
        return [Revision(number, time, text, json.loads(data)) for number, time, text, data in rows]


def _trial(row: Any) -> Trial:
    trial_id, batch, seed, planned, reason, prediction, created, change, changed, state = row
    state = json.loads(state)
    for name, text in state.pop("typed", {}).items():
        state["outcomes"][name] = Typed(state["outcomes"][name], text)
    return Trial(
        trial_id,
        batch,
        seed,
        json.loads(planned),
        reason,
        estimates(json.loads(prediction)),
        created,
        change,
        changed,
        **state,
    )


def _step(number: int, outcomes: str, created: float) -> CurveStep:
    return CurveStep(number, json.loads(outcomes), created)


def _batch(row: Any) -> BatchRecord:
    number, kind, created, revision, strategy, size = row[:6]
    model, warnings, seconds = map(json.loads, row[6:9])
    theta = {outcome: estimates(values) for outcome, values in model["theta"].items()}
    summary = ModelSummary(model["name"], theta, model["diagnostics"])
    return BatchRecord(
        number, kind, created, revision, strategy, size, summary, warnings, seconds, bool(row[9])
    )
