"""Changes to trials, worked out in full and shown before any of them is recorded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from bo_campaign.errors import Outdated
from bo_campaign.findings import Finding
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.trial import BatchKind, NewTrial, Trial
from bo_campaign.wording import show, show_pairs
from bo_core.records import Point, Value, as_scalars

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter

CORRECTIONS = ("amend", "exclude")
_FIELDS = (
    *("status", "params", "outcomes", "notes", "error", "asked", "queued"),
    *("records", "well", "plate"),
)


@dataclass(frozen=True)
class Change:
    """One trial, before and after an operation."""

    before: Trial
    after: Trial

    def describe(self) -> str:
        old, new = self.before, self.after
        parts = [] if old.status == new.status else [f"{old.status} → {new.status}"]
        parts += _differences(old.outcomes, new.outcomes) + _differences(old.params, new.params)
        parts += _differences(old.records, new.records)
        if old.notes != new.notes:
            parts.append(f"note: {' '.join(new.notes.split()) or 'removed'}")
        return f"trial {new.id}: {'; '.join(parts)}"


@dataclass
class Changes:
    """One operation: `changes` to trials, and `new` trials. Recording lists those as `added`.

    `notes` say how the input was read, and `warnings` ask for a second look. `doubts` has the
    warnings that concern one cell or row, as values. With a `cursor`, the changes hold only as
    long as no trial has been imported after it.
    """

    kind: str
    description: str
    changes: list[Change] = field(default_factory=list)
    new: list[NewTrial] = field(default_factory=list)
    added: list[Trial] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    cursor: int | None = None
    doubts: list[Finding] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.changes) + len(self.new)

    def add(self, before: Trial, after: Trial) -> None:
        if after != before:
            self.changes.append(Change(before, after))

    def describe(self) -> list[str]:
        """A line for each trial."""
        new = [
            f"{show_pairs(row.params, 15)} → {show_pairs(row.outcomes, 15) or row.status}"
            + (f" ({row.status})" if row.outcomes and row.status != "completed" else "")
            for row in self.new
        ]
        return [*(change.describe() for change in self.changes), *new]

    def record(self, ledger: LedgerWriter) -> Changes:
        ids = [change.after.id for change in self.changes]
        with ledger.operation(self.kind, self.description, trials=ids):
            if self._is_outdated(ledger):
                raise Outdated("The campaign has changed since the preview. Nothing was recorded.")
            for change in self.changes:
                ledger.update(change.after.id, **{k: getattr(change.after, k) for k in _FIELDS})
            kind: BatchKind = "imported" if self.kind == "import" else "manual"
            return replace(self, added=ledger.add_trials(self.new, kind))

    def _is_outdated(self, ledger: Ledger) -> bool:
        if self.cursor is not None:
            batches = ledger.batches()
            if any(batches[t.batch].kind == "imported" for t in ledger.changed_since(self.cursor)):
                return True
        return any(ledger.trial(c.before.id).change != c.before.change for c in self.changes)


def corrected_trials(ledger: Ledger) -> set[int]:
    """The trials that `amend` or `exclude` has changed."""
    operations = [op for op in ledger.operations() if op.kind in CORRECTIONS and not op.undone]
    return {trial_id for op in operations for trial_id in op.details.get("trials", ())}


def _differences(old: Mapping[str, Value], new: Mapping[str, Value]) -> list[str]:
    parts, old, new = [], as_scalars(old), as_scalars(new)
    for name in {**old, **new}:
        if name not in old:
            parts.append(f"{name} = {show(new[name], 15)}")
        elif old[name] != new.get(name):
            after = show(new[name], 15) if name in new else "removed"
            parts.append(f"{name} {show(old[name], 15)} → {after}")
    return parts


def range_warnings(
    parameters: Mapping[str, Parameter], points: Sequence[tuple[str, Point]]
) -> list[str]:
    """A warning for each parameter that was run outside its range. A point comes with its place."""
    warnings = []
    for name, parameter in parameters.items():
        if not parameter.numeric:
            continue
        low, high = parameter.low, parameter.high
        outside = [
            (place, point[name])
            for place, point in points
            if name in point
            and not low <= point[name] <= high
            and not parameter.admits(point[name])
        ]
        if outside:
            place, value = outside[0]
            others = f" (and {len(outside) - 1} more)" if len(outside) > 1 else ""
            warnings.append(
                f"{place}{others}: {name} = {show(value, 15)} is outside the range {low:g} to "
                f"{high:g}. It is learnt from; proposals stay inside the range."
            )
    return warnings
