"""Adding to the ledger. Each method is one durable transaction, or part of an enclosing one."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bo_campaign.errors import Outdated
from bo_campaign.ledger.identity import author, is_copy, shared_ledger, this_user
from bo_campaign.ledger.transactions import WritableLedger, as_json
from bo_campaign.record.changes import Changes
from bo_campaign.record.entry import Entry
from bo_campaign.record.plan import laid_over
from bo_campaign.record.trial import BatchKind, CurveStep, NewTrial, Operation, Trial
from bo_campaign.remedies import Mend
from bo_core.errors import InputError
from bo_core.messages import Message
from bo_core.records import Batch, Proposal, Typed, typed_texts
from bo_core.status import Status
from bo_core.stopping import CurveSummary

if TYPE_CHECKING:
    from bo_core.problem import Problem

_CHANGEABLE = (
    *("status", "params", "outcomes", "notes", "error", "pool"),
    *("attempts", "losses", "seconds", "started", "finished", "asked", "queued", "steps", "rungs"),
    *("records", "well", "plate", "batch", "chance", "pruned"),
)
_TOLD = (
    *("status", "params", "outcomes", "notes", "error", "asked", "queued"),
    *("records", "well", "plate"),
)


def trial_seed(campaign_seed: int, trial_id: int) -> int:
    """A seed below 2³¹, which every library takes."""
    digest = hashlib.sha256(f"{campaign_seed}/{trial_id}".encode()).digest()
    return int.from_bytes(digest[:4]) >> 1


class LedgerWriter(WritableLedger):
    """Get one from `Campaign.writing()`. Threads may share it, and processes take turns to write.

    `revision` numbers the version of the campaign file under which it adds batches.
    """

    def __init__(self, path: Path, today: Mapping[str, Any] | None = None) -> None:
        super().__init__(path, today)
        self.revision: int | None = None
        self._operation: int | None = None
        self._why = ""

    @contextmanager
    def opened(self, problem: Problem) -> Iterator[None]:
        """Connect, to record trials of this problem."""
        with ExitStack() as stack:
            with self._lock:
                if not self.is_open:
                    self.revision = None
                self._problem = problem
                stack.enter_context(self.connected())
            yield

    def claim(self, file: Path) -> None:
        """Note that this is the ledger of that campaign file. If it is a copy, give it a new id."""
        with self.transaction():
            last, campaign_id = Path(self.recall("file", str(file))), self.campaign_id
            if last.with_suffix("") == file.with_suffix(""):
                if last != file and last.exists() and not last.samefile(file):
                    raise shared_ledger(file, last)
            elif is_copy(self, last.with_suffix(self.path.parent.suffix)):
                self.remember("copied_from", [*self.recall("copied_from", []), campaign_id])
                campaign_id = None
            self.remember("campaign_id", campaign_id or uuid.uuid4().hex)
            self.remember("file", str(file))

    @contextmanager
    def operation(
        self, kind: str, description: str, why: str = "", **details: Any
    ) -> Iterator[None]:
        """A transaction that `undo` can revert, such as a tell, an import or an amendment."""
        with self._grouped(kind, description, details, None, why):
            yield

    @contextmanager
    def _grouped(
        self,
        kind: str,
        description: str,
        details: dict[str, Any],
        undoes: int | None,
        why: str = "",
    ) -> Iterator[None]:
        with self.transaction():
            details = details | {"revision": self._last_id("revisions")}  # for the log's order
            row = time.time(), kind, description, as_json(details), undoes, author(), why
            self._operation, self._why = self._edits.insert("operations", None, *row), why
            try:
                yield
                if not self._select("changes", "WHERE operation = ? LIMIT 1", self._operation):
                    self._edits.delete("operations", "id", self._operation)
            finally:
                self._operation, self._why = None, ""

    def use_revision(
        self, text: str, data: Mapping[str, Any], copies: Mapping[str, str], why: str = ""
    ) -> None:
        """Work under this version of the campaign file, and record it if it is not the latest.

        `copies` hold what was read from the files that it names. Only those that differ are added.
        """
        with self.transaction():
            latest = self._select("revisions", "ORDER BY number DESC LIMIT 1")
            changed = {key: new for key, new in copies.items() if self.copy(key) != new}
            if latest and latest[0][2] == text and not changed:
                self.revision = latest[0][0]
            else:
                self.revision = self._edits.insert(
                    "revisions", None, time.time(), text, as_json(data), this_user(), why
                )
            for key, content in changed.items():
                self._edits.insert("copies", key, self.revision, content)

    def add_batch(
        self,
        batch: Batch,
        kind: BatchKind = "proposed",
        seconds: Mapping[str, float] | None = None,
        asked: bool = False,
        joins_queue: bool = False,
    ) -> list[Trial]:
        """The checkpoint: pending trials, their predictions and the walkers, all at once.

        A batch without proposals only records that the space is used up. One that `joins_queue`
        takes the place of the batch in which queued trials wait.
        """
        with self.transaction():
            state = {"status": "pending", "asked": asked}
            states = [
                {**state, "params": one.params, "chance": one.chance} for one in batch.proposals
            ]
            if any(one.well for one in batch.proposals):
                plate = self.next_plate()
                for one, placed in zip(batch.proposals, states, strict=True):
                    placed |= {"well": one.well, "plate": plate}
            trials = self._add(batch, kind, states, seconds or {}, joins_queue)
            if batch.exhausted:
                size = self._problem.space.size
                self.remember("used_up", [self.revision, len(self.committed()), size])
            return trials

    def next_plate(self) -> int:
        """Take the number of a new plate."""
        with self.transaction():
            number = self.recall("plates", 0) + 1
            self.remember("plates", number)
            return number

    def add_trials(self, rows: Sequence[NewTrial], kind: BatchKind = "imported") -> list[Trial]:
        """Earlier results as a batch of their own, or recipes of the user's own for the queue."""
        now = time.time()
        states = [
            {
                "status": row.status,
                "params": row.params,
                "outcomes": row.outcomes,
                "notes": row.notes,
                "records": row.records,
                "finished": None if row.status.is_open else now,
                "queued": row.status.is_open,
                **self._summary(row.curve),
            }
            for row in rows
        ]
        batch = Batch([Proposal(row.params, row.reason or kind) for row in rows])
        with self.transaction():
            trials = self._add(batch, kind, states, {}, joins_queue=kind == "manual")
            for trial, row in zip(trials, rows, strict=True):
                self.add_steps(trial.id, row.curve)
            return trials

    def add_steps(self, trial_id: int, steps: Sequence[CurveStep]) -> None:
        """Extend the curve of a trial's latest attempt. A step that it has is left as it is."""
        if not steps:
            return
        with self.transaction():
            first = min(step.number for step in steps)
            attempt = self._last_attempt(trial_id)
            since = "trial = ? AND attempt = ? AND number >= ?"
            known = self._select("steps", f"WHERE {since}", trial_id, attempt, first)
            numbers, length = {row[2] for row in known}, self._curve_length(trial_id)
            for step in steps:
                if step.number not in numbers:
                    numbers.add(step.number)
                    row = step.number, step.created, as_json(step.outcomes), attempt
                    self._edits.insert("steps", None, trial_id, *row)
            self._edits.delete("curves", "trial", trial_id)
            self._edits.insert("curves", trial_id, length + len(numbers) - len(known))

    def _summary(self, curve: Sequence[CurveStep]) -> dict[str, Any]:
        """A trial's `steps` and `rungs`, so that a proposal need not read whole curves."""
        goal, rungs = self._problem.goal, {}
        for name in goal.outcomes if curve else ():
            points = [(step.number, step.outcomes[name]) for step in curve if name in step.outcomes]
            if points and (sign := goal.leaning(name)):
                rungs[name] = list(
                    map(list, CurveSummary(sign, self._problem.take, points).curve())
                )
        return {"steps": curve[-1].number if curve else 0, "rungs": rungs}

    def _add(
        self,
        batch: Batch,
        kind: BatchKind,
        states: Sequence[Mapping[str, Any]],
        seconds: Mapping[str, float],
        joins_queue: bool,
    ) -> list[Trial]:
        if not states:
            return []
        first = self._edits.head.next_trial
        number, now = self._add_batch_row(batch, kind, len(states), seconds, joins_queue)
        for trial_id, (one, state) in enumerate(zip(batch.proposals, states, strict=True), first):
            self._edits.insert(
                "trials",
                *(trial_id, number, trial_seed(self._problem.seed, trial_id)),
                *(as_json(one.params), one.reason, as_json(one.prediction), now),
            )
            self._append(trial_id, _state_json(state))
        trials = self._current()
        return [trials[trial_id] for trial_id in range(first, first + len(states))]

    def queue_batch(self) -> int:
        """The number of a batch for queued trials that go out alone."""
        with self.transaction():
            return self._add_batch_row(Batch([]), "manual", 0, {}, joins_queue=True)[0]

    def _add_batch_row(
        self,
        batch: Batch,
        kind: BatchKind,
        size: int,
        seconds: Mapping[str, float],
        joins_queue: bool,
    ) -> tuple[int, float]:
        """Returns its number and its time."""
        now, batches = time.time(), self.batches()
        number = self.next_batch_number() if joins_queue else len(batches)
        if number < len(batches):
            waiting = [trial for trial in self.trials() if trial.batch == number]
            size += len(waiting)
            if (
                batches[number].revision != self.revision
            ):  # They keep the defaults of late parameters.
                for trial in waiting:
                    self._append(trial.id, _state_of(trial))
            self._edits.delete("batches", "number", number)
        strategy = self._problem.strategy.name if kind in ("initial", "proposed") else ""
        # The sources' fits are large and seldom change, so they are kept once.
        walkers = {key: value for key, value in batch.state.items() if key != "sources"}
        if "sources" in batch.state:
            self.remember("sources", batch.state["sources"])
        self._edits.insert(
            "batches",
            *(number, kind, now, self.revision, strategy, size),
            *map(as_json, (batch.model, batch.warnings, dict(seconds))),
            batch.exhausted,
        )
        if walkers:
            self._edits.insert("walkers", number, as_json(walkers))
        return number, now

    def _append(self, trial_id: int, state: str) -> None:
        row = self._operation, time.time(), state, author(), self._why
        self._edits.insert("changes", None, trial_id, *row)

    def _change(self, trial_id: int, **changes: Any) -> Trial:
        with self.transaction():
            old = self.trial(trial_id)
            new = dataclasses.replace(old, **changes)
            if new != old:
                self._append(trial_id, _state_of(new))
            return self._current()[trial_id]

    def start(self, trial_id: int, pool: str = "", **details: str) -> Trial | None:
        """Begin an attempt. The steps of earlier ones are kept.

        None if another process has told, excluded or withdrawn the trial meanwhile.
        """
        with self.transaction():
            trial = self._current()[trial_id]
            if not trial.is_open:
                return None
            attempts, now = max(trial.attempts, self._last_attempt(trial_id)) + 1, time.time()
            self._edits.insert("attempts", None, trial_id, attempts, now, pool, as_json(details))
            return self._change(
                trial_id,
                status=Status.RUNNING,
                pool=pool,
                attempts=attempts,
                started=now,
                queued=False,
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
        pruned: bool = False,
    ) -> Trial:
        """How an evaluation ended: `completed`, `stopped`, `failed` or `lost`.

        It was `pruned` if the stopping rule ended it. If it was excluded while it ran, that stands.
        """
        with self.transaction():
            trial = self.trial(trial_id)
            ending = trial.status if trial.status is Status.EXCLUDED else Status(status)
            numbers = {
                k: y if isinstance(y, Typed) else float(y) for k, y in (outcomes or {}).items()
            }
            entry = Entry(trial_id, outcomes=numbers, status=ending)
            after = laid_over(self._problem, dataclasses.replace(trial, outcomes={}), entry)
            now = time.time()
            return self._change(
                trial_id,
                status=after.status,
                params=after.params,
                outcomes=after.outcomes,
                error=error,
                seconds=seconds,
                pool=pool or trial.pool,
                losses=trial.losses + (status == "lost"),
                finished=now,
                pruned=now if pruned and after.status is Status.STOPPED else trial.pruned,
                **self._summary(self.curve(trial_id)),
            )

    def retry(self, trial_id: int) -> Trial:
        """Make a lost or interrupted trial pending again, with the same id, seed and folder."""
        return self._change(trial_id, status=Status.PENDING, outcomes={}, error="", finished=None)

    def set_aside(self, trials: Sequence[Trial]) -> None:
        """Mark trials as lost through no fault of their settings, for the next run to repeat."""
        with self.transaction():
            ids = {*self.recall("run_again", [])}
            for trial in trials:
                if self.trial(trial.id).status.went_wrong:
                    self.record(trial.id, Status.LOST, error=trial.error, seconds=trial.seconds)
                    ids.add(trial.id)
            self.remember("run_again", sorted(ids))

    def take_set_aside(self) -> list[Trial]:
        with self.transaction():
            trials = self.set_aside_trials()
            self.remember("run_again", [])
            return trials

    def update(self, trial_id: int, **changes: Any) -> Trial:
        """A told result or a correction. Each field that is given is replaced as a whole."""
        with self.transaction():
            if "status" in changes and Status(changes["status"]).is_open:
                changes["finished"] = None
            elif "status" in changes:
                trial = self.trial(trial_id)
                changes["finished"] = trial.finished or time.time()
                if (trial.is_open or trial.is_presumed) and not trial.attempts:
                    changes |= self._summary(
                        self.curve(trial_id)
                    )  # Its caller may have told steps.
            return self._change(trial_id, **changes)

    def apply(self, changes: Changes) -> Changes:
        """Record a plan as one operation, or raise Outdated if the record has moved on."""
        ids = [change.after.id for change in changes.changes]
        with self.operation(changes.kind, changes.description, changes.why, trials=ids):
            if self._has_outdated(changes):
                raise Outdated("The campaign has changed since the preview. Nothing was recorded.")
            for change in changes.changes:
                self.update(change.after.id, **{key: getattr(change.after, key) for key in _TOLD})
            kind: BatchKind = "imported" if changes.kind == "import" else "manual"
            return dataclasses.replace(changes, added=self.add_trials(changes.new, kind))

    def _has_outdated(self, changes: Changes) -> bool:
        if changes.cursor is not None:
            batches = self.batches()
            if any(batches[t.batch].kind == "imported" for t in self.changed_since(changes.cursor)):
                return True
        return any(self.trial(c.before.id).change != c.before.change for c in changes.changes)

    def undo(self, operation_id: int | None = None, why: str = "") -> tuple[Operation, list[Trial]]:
        """Revert an operation, by default the last that stands. Trials it added are withdrawn."""
        with self.transaction():
            named = (one for one in self.operations() if one.id == operation_id)
            last = next(named, None) if operation_id else self.undoable()
            if last is None:
                raise InputError("There is nothing to undo.")
            spans: dict[int, list[int]] = {}
            for row in self._select("changes", "WHERE operation = ? ORDER BY trial, id", last.id):
                spans.setdefault(row[1], []).append(row[0])
            with self._grouped("undo", f"undo of: {last.description}", {}, last.id, why):
                for trial_id, changes in spans.items():
                    self._revert(trial_id, changes[0], changes[-1], last)
            trials = self._current()
            return last, [trials[trial_id] for trial_id in spans]

    def _revert(self, trial_id: int, first: int, final: int, operation: Operation) -> None:
        rows = self._select("changes", "WHERE trial = ? ORDER BY id", trial_id)
        states = {row[0]: row[4] for row in rows}
        if states[max(states)] != states[final]:
            raise InputError(
                Message(
                    f"'{operation.description}' cannot be undone, because trial {trial_id} has "
                    "been changed, handed out or run since. ",
                    Mend.AMEND_OR_EXCLUDE,
                )
            )
        earlier = [state for change, state in states.items() if change < first]
        withdrawn = as_json({**json.loads(states[final]), "status": "withdrawn"})
        self._append(trial_id, earlier[-1] if earlier else withdrawn)


def _state_of(trial: Trial) -> str:
    return _state_json({key: getattr(trial, key) for key in _CHANGEABLE})


def _state_json(state: Mapping[str, Any]) -> str:
    """An outcome that was a word or a limit is stored as its number, and its text as `typed`."""
    typed = typed_texts(state.get("outcomes", {}))
    return as_json({**state, "typed": typed} if typed else state)
