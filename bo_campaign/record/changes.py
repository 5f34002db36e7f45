"""Changes to trials, worked out in full and shown before any of them is recorded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from bo_campaign.findings import Finding
from bo_campaign.record.trial import NewTrial, Trial
from bo_campaign.wording import show, show_pairs
from bo_core.records import Value, as_scalars
from bo_core.status import Status


@dataclass(frozen=True)
class Change:
    """One trial, before and after an operation."""

    before: Trial
    after: Trial

    def describe(self) -> str:
        return f"trial {self.after.id}: {self.differences()}"

    def differences(self) -> str:
        old, new = self.before, self.after
        parts = [] if old.status == new.status else [f"{old.status} → {new.status}"]
        parts += _differences(old.outcomes, new.outcomes) + _differences(old.params, new.params)
        parts += _differences(old.records, new.records)
        if old.notes != new.notes:
            parts.append(f"note: {' '.join(new.notes.split()) or 'removed'}")
        return "; ".join(parts)


@dataclass(frozen=True)
class Changes:
    """One operation: `changes` to trials, and `new` trials. Recording lists those as `added`.

    `listed` are all the trials that its entries name, as they would be afterwards.
    `notes` say how the input was read, and `warnings` ask for a second look. `doubts` has the
    warnings that concern one cell or row, as values. With a `cursor`, the changes hold only as
    long as no trial has been imported after it. `why` is the reason that the user gave.
    """

    kind: str
    description: str
    changes: list[Change] = field(default_factory=list)
    new: list[NewTrial] = field(default_factory=list)
    added: list[Trial] = field(default_factory=list)
    listed: list[Trial] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    cursor: int | None = None
    doubts: list[Finding] = field(default_factory=list)
    why: str = ""

    def __len__(self) -> int:
        return len(self.changes) + len(self.new)

    def add(self, before: Trial, after: Trial) -> None:
        if after != before:
            self.changes.append(Change(before, after))

    def describe(self) -> list[str]:
        """A line for each trial."""
        new = [
            f"{show_pairs(row.params, 15)} → {show_pairs(row.outcomes, 15) or row.status}"
            + (f" ({row.status})" if row.outcomes and row.status is not Status.COMPLETED else "")
            for row in self.new
        ]
        return [*(change.describe() for change in self.changes), *new]


def _differences(old: Mapping[str, Value], new: Mapping[str, Value]) -> list[str]:
    parts, old, new = [], as_scalars(old), as_scalars(new)
    for name in {**old, **new}:
        if name not in old:
            parts.append(f"{name} = {show(new[name], 15)}")
        elif old[name] != new.get(name):
            after = show(new[name], 15) if name in new else "removed"
            parts.append(f"{name} {show(old[name], 15)} → {after}")
    return parts
