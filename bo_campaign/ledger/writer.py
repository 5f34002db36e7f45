"""Adding to the ledger. Each method is one durable transaction, or part of an enclosing one."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bo_campaign.errors import CampaignError
from bo_campaign.ledger import database
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import BatchKind, NewTrial, Operation, Status, Trial
from bo_core.errors import InputError
from bo_core.records import Batch, Point, Proposal

if TYPE_CHECKING:
    from bo_core.problem import Problem

_CHANGEABLE = (
    *("status", "params", "outcomes", "notes", "error", "pool"),
    *("attempts", "losses", "seconds", "started", "finished"),
)


def trial_seed(campaign_seed: int, trial_id: int) -> int:
    """A seed below 2³¹, which every library takes."""
    digest = hashlib.sha256(f"{campaign_seed}/{trial_id}".encode()).digest()
    return int.from_bytes(digest[:4]) >> 1


class LedgerWriter(Ledger):
    """Get one from `Campaign.writing()`, which holds the lock."""

    def __init__(self, path: Path, problem: Problem) -> None:
        super().__init__(path)
        self._seed, self._strategy = problem.seed, problem.strategy.name
        self._size = problem.space.size
        self._operation: int | None = None
        with database.explained(path):
            self._connection = self._db = database.open_for_writing(path)
        self._origin = time.monotonic() - super().elapsed()

    def close(self) -> None:
        with self._lock:
            self._db.close()
            self._connection = None

    def elapsed(self) -> float:
        return time.monotonic() - self._origin

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Record all that the block writes, or none of it."""
        with self.snapshot():
            if self._connection is not self._db:
                raise CampaignError(f"{self.path}: the ledger was closed before this was recorded.")
            if self._db.in_transaction:
                yield
                return
            try:
                self._db.execute("BEGIN IMMEDIATE")
                yield
                self.remember("elapsed", self.elapsed())
                self._db.execute("COMMIT")
            except BaseException:
                self._forget()
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")
                raise

    @contextmanager
    def operation(self, kind: str, description: str, **details: Any) -> Iterator[None]:
        """A transaction that `undo` can revert, such as a tell, an import or an amendment."""
        with self._grouped(kind, description, details, None):
            yield

    @contextmanager
    def _grouped(
        self, kind: str, description: str, details: dict[str, Any], undoes: int | None
    ) -> Iterator[None]:
        with self.transaction():
            self._operation = self._insert(
                "operations", None, time.time(), kind, description, _json(details), undoes
            )
            try:
                yield
                if not self._query("SELECT 1 FROM changes WHERE operation = ?", self._operation):
                    self._query("DELETE FROM operations WHERE id = ?", self._operation)
            finally:
                self._operation = None

    def _insert(self, table: str, *values: object) -> int:
        marks = ", ".join("?" * len(values))
        return self._db.execute(f"INSERT INTO {table} VALUES ({marks})", values).lastrowid or 0

    def remember(self, key: str, value: Any) -> None:
        """Keep a small JSON value, in place of any earlier one."""
        with self.transaction():
            self._query("INSERT OR REPLACE INTO facts VALUES (?, ?)", key, _json(value))

    def add_revision(self, text: str, data: Mapping[str, Any]) -> None:
        with self.transaction():
            if self.campaign_id is None:
                self.remember("campaign_id", uuid.uuid4().hex)
            self._insert("revisions", None, time.time(), text, _json(data))

    def add_batch(
        self,
        batch: Batch,
        kind: BatchKind = "proposed",
        seconds: Mapping[str, float] | None = None,
    ) -> list[Trial]:
        """The checkpoint: pending trials, their predictions and the walkers, all at once.

        A batch without proposals only records that the space is used up.
        """
        with self.transaction():
            states = [{"status": "pending", "params": one.params} for one in batch.proposals]
            trials = self._add(batch, kind, states, seconds or {})
            if batch.exhausted:
                self.remember("used_up", [len(self.revisions()), len(self.trials()), self._size])
            return trials

    def add_trials(self, rows: Sequence[NewTrial], kind: BatchKind = "imported") -> list[Trial]:
        """Earlier results, or recipes of the user's own, as a batch of their own."""
        now = time.time()
        states = [
            {
                "status": row.status,
                "params": row.params,
                "outcomes": row.outcomes,
                "notes": row.notes,
                "finished": None if row.status == "pending" else now,
            }
            for row in rows
        ]
        batch = Batch([Proposal(row.params, row.reason or kind) for row in rows])
        with self.transaction():
            return self._add(batch, kind, states, {})

    def _add(
        self,
        batch: Batch,
        kind: BatchKind,
        states: Sequence[Mapping[str, Any]],
        seconds: Mapping[str, float],
    ) -> list[Trial]:
        if not states:
            return []
        now, number, first = time.time(), len(self.batches()), len(self._current())
        ((revision,),) = self._query("SELECT max(number) FROM revisions")
        strategy = self._strategy if kind in ("initial", "proposed") else ""
        self._insert(
            "batches",
            *(number, kind, now, revision, strategy, len(states)),
            *map(_json, (batch.model, batch.warnings, dict(seconds))),
            *(batch.exhausted, _json(batch.state) if batch.state else None),
        )
        for trial_id, (one, state) in enumerate(zip(batch.proposals, states, strict=True), first):
            self._insert(
                "trials",
                *(trial_id, number, trial_seed(self._seed, trial_id)),
                *(_json(one.params), one.reason, _json(one.prediction), now),
            )
            self._append(trial_id, _json(state))
        trials = self._current()
        return [trials[trial_id] for trial_id in range(first, first + len(states))]

    def _append(self, trial_id: int, state: str) -> None:
        self._insert("changes", None, trial_id, self._operation, time.time(), state)

    def _change(self, trial_id: int, **changes: Any) -> Trial:
        with self.transaction():
            old = self.trial(trial_id)
            new = dataclasses.replace(old, **changes)
            if new != old:
                self._append(trial_id, _json({key: getattr(new, key) for key in _CHANGEABLE}))
            return self._current()[trial_id]

    def start(self, trial_id: int, pool: str = "") -> Trial:
        with self.transaction():
            attempts = self.trial(trial_id).attempts + 1
            return self._change(
                trial_id, status="running", pool=pool, attempts=attempts, started=time.time()
            )

    def record(
        self,
        trial_id: int,
        status: Status,
        outcomes: Mapping[str, float] | None = None,
        *,
        error: str = "",
        seconds: float | None = None,
        pool: str = "",
    ) -> Trial:
        """How an evaluation ended: `completed`, `failed` or `lost`."""
        with self.transaction():
            trial = self.trial(trial_id)
            return self._change(
                trial_id,
                status=status,
                outcomes={name: float(value) for name, value in (outcomes or {}).items()},
                error=error,
                seconds=seconds,
                pool=pool or trial.pool,
                losses=trial.losses + (status == "lost"),
                finished=time.time(),
            )

    def retry(self, trial_id: int) -> Trial:
        """Make a lost or interrupted trial pending again, with the same id, seed and folder."""
        return self._change(trial_id, status="pending", outcomes={}, error="", finished=None)

    def update(
        self,
        trial_id: int,
        *,
        status: Status | None = None,
        params: Point | None = None,
        outcomes: Mapping[str, float] | None = None,
        notes: str | None = None,
    ) -> Trial:
        """A told result or a correction. What is given replaces what was there, as a whole."""
        given = {"status": status, "params": params, "outcomes": outcomes, "notes": notes}
        changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
        with self.transaction():
            if status in ("pending", "running"):
                changes["finished"] = None
            elif status and self.trial(trial_id).finished is None:
                changes["finished"] = time.time()
            return self._change(trial_id, **changes)

    def undo(self) -> tuple[Operation, list[Trial]]:
        """Revert the last operation that still stands. Trials that it added are withdrawn."""
        with self.transaction():
            last = self.undoable()
            if last is None:
                raise InputError("There is nothing to undo.")
            spans = self._query(
                "SELECT trial, min(id), max(id) FROM changes WHERE operation = ? GROUP BY trial",
                last.id,
            )
            with self._grouped("undo", f"undo of: {last.description}", {}, last.id):
                for trial_id, first, final in spans:
                    self._revert(trial_id, first, final, last)
            trials = self._current()
            return last, [trials[trial_id] for trial_id, _, _ in spans]

    def _revert(self, trial_id: int, first: int, final: int, operation: Operation) -> None:
        states = dict(
            self._query("SELECT id, state FROM changes WHERE trial = ? ORDER BY id", trial_id)
        )
        if states[max(states)] != states[final]:
            raise InputError(
                f"'{operation.description}' cannot be undone, because trial {trial_id} has been "
                "run since. Use `boflow amend` or `boflow exclude` on the trials instead."
            )
        earlier = [state for change, state in states.items() if change < first]
        withdrawn = _json({**json.loads(states[final]), "status": "withdrawn"})
        self._append(trial_id, earlier[-1] if earlier else withdrawn)


def _json(value: object) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"))


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return vars(value)
    return dict(value) if isinstance(value, Mapping) else value.tolist()
