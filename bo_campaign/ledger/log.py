"""Who changed the record or edited the campaign file, when and why."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.changes import Change
from bo_campaign.record.trial import Operation, Revision, Trial
from bo_core.errors import InputError


@dataclass(frozen=True)
class Edit:
    """One key of the campaign file, such as `goal.subject_to`. None stands for its absence."""

    key: str
    before: Any
    after: Any

    def describe(self) -> str:
        before, after = (json.dumps(x, ensure_ascii=False) for x in (self.before, self.after))
        if self.before is None:
            return f"{self.key} = {after}"
        return f"{self.key}: {before} → {'removed' if self.after is None else after}"


@dataclass(frozen=True)
class LogEntry:
    """An `operation` with its `changes` and the trials that it `added`, or else a file's `edits`.

    An edit that no command has worked under yet has no `number`. `who` is empty for it, and for
    what a ledger recorded before format 4.
    """

    number: int | None
    time: float
    who: str
    why: str
    description: str
    operation: Operation | None = None
    changes: list[Change] = field(default_factory=list)
    added: list[int] = field(default_factory=list)
    edits: list[Edit] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return self.operation.kind if self.operation else "edit"

    @property
    def undone(self) -> bool:
        return bool(self.operation and self.operation.undone)

    @property
    def trials(self) -> list[int]:
        return [*(change.after.id for change in self.changes), *self.added]

    def details(self) -> list[str]:
        """A line for each trial or key that it changed."""
        changed = [change.describe() for change in self.changes if change.differences()]
        return [*changed, *(edit.describe() for edit in self.edits)]


def in_order(ledger: Ledger) -> list[Operation | Revision]:
    """The log's entries, which are numbered from 1. No clock can change that order later."""
    with ledger.snapshot():
        operations, revisions = ledger.operations(), ledger.revisions()
    order: list[Operation | Revision] = []
    for operation in operations:
        while revisions and _came_first(revisions[0], operation):
            order.append(revisions.pop(0))
        order.append(operation)
    return [*order, *revisions]


def _came_first(revision: Revision, operation: Operation) -> bool:
    if "revision" in operation.details:
        return revision.number <= operation.details["revision"]
    return revision.created <= operation.created


def to_undo(ledger: Ledger, number: int | None, who: str) -> Operation:
    """The operation of that number. Without one it is the last, unless someone else made it."""
    order = in_order(ledger)
    if number is None:
        if (last := ledger.undoable()) is None:
            raise InputError("There is nothing to undo.")
        if last.who not in ("", who):
            number = order.index(last) + 1
            raise InputError(
                f"The last change, '{last.description}', was made by {last.who}. To take it back "
                f"all the same, give its number, which is {number}.",
                ("number",),
            )
        return last
    if not (isinstance(number, int) and 1 <= number <= len(order)):
        raise InputError(f"the log has no change {number!s:.30}.", ("number",))
    named = order[number - 1]
    if isinstance(named, Revision):
        raise InputError(f"{number} is an edit of the file. Edit it back.", ("number",))
    if named.undone:
        raise InputError(f"{number} has been undone already.", ("number",))
    if named.undoes:
        raise InputError(f"{number} is itself an undo. Make that change again.", ("number",))
    return named


def log(ledger: Ledger, today: Mapping[str, Any], edited: float) -> list[LogEntry]:
    """Oldest first. `today` is the file's data, which was last `edited` at that time."""
    with ledger.snapshot():
        order, states = in_order(ledger), ledger.all_versions()

    # What each operation made of its trials.
    changes: dict[int, dict[int, Change]] = {}
    added: dict[int, list[int]] = {}
    latest: dict[int, Trial] = {}
    for trial, cause in states:
        if cause and trial.id not in latest:
            added.setdefault(cause, []).append(trial.id)
        elif cause:
            first = changes.setdefault(cause, {}).get(trial.id)
            changes[cause][trial.id] = Change(first.before if first else latest[trial.id], trial)
        latest[trial.id] = trial

    entries: list[LogEntry] = []
    data: Mapping[str, Any] | None = None
    for number, one in enumerate(order, 1):
        start = number, one.created, one.who, one.why
        if isinstance(one, Operation):
            changed = list(changes.get(one.id, {}).values())
            entries.append(LogEntry(*start, one.description, one, changed, added.get(one.id, [])))
        else:
            edits = [] if data is None else list(_edits(data, one.data))
            words = "began the campaign" if data is None else "edited the campaign file"
            entries.append(LogEntry(*start, words, edits=edits))
            data = one.data
    if data is not None and (edits := list(_edits(data, json.loads(json.dumps(today))))):
        entries.append(LogEntry(None, edited, "", "", "edited the campaign file", edits=edits))
    return entries


def _edits(before: Any, after: Any, key: str = "") -> Iterator[Edit]:
    if isinstance(before, Mapping) and isinstance(after, Mapping):
        for name in {**before, **after}:
            yield from _edits(before.get(name), after.get(name), f"{key}.{name}" if key else name)
    elif before != after:
        yield Edit(key, before, after)
