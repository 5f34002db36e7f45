"""Changes to trials, worked out in full and shown before any of them is recorded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import Trial
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.sheets.tables.cells import text_of
from bo_campaign.sheets.tables.values import numeric_range
from bo_core.records import Point, Value

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter

CORRECTIONS = ("amend", "exclude")


@dataclass(frozen=True)
class Change:
    before: Trial
    after: Trial

    def describe(self) -> str:
        old, new = self.before, self.after
        parts = [] if old.status == new.status else [f"{old.status} → {new.status}"]
        parts += _differences(old.outcomes, new.outcomes) + _differences(old.params, new.params)
        if old.notes != new.notes:
            parts.append(f"note: {' '.join(new.notes.split()) or 'removed'}")
        return f"trial {new.id}: {'; '.join(parts)}"


@dataclass
class Changes:
    """One operation. `notes` say how the input was read; `warnings` ask for a second look."""

    kind: str
    description: str
    changes: list[Change] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.changes)

    def add(self, before: Trial, after: Trial) -> None:
        if after != before:
            self.changes.append(Change(before, after))

    def record(self, ledger: LedgerWriter) -> None:
        ids = [change.after.id for change in self.changes]
        with ledger.operation(self.kind, self.description, trials=ids):
            for new in (change.after for change in self.changes):
                ledger.update(
                    new.id,
                    status=new.status,
                    params=new.params,
                    outcomes=new.outcomes,
                    notes=new.notes,
                )


def corrected_trials(ledger: Ledger) -> set[int]:
    """The trials that `amend` or `exclude` has changed."""
    operations = [op for op in ledger.operations() if op.kind in CORRECTIONS and not op.undone]
    return {trial_id for op in operations for trial_id in op.details.get("trials", ())}


def _differences(old: Mapping[str, Value], new: Mapping[str, Value]) -> list[str]:
    parts = []
    for name in {**old, **new}:
        if name not in old:
            parts.append(f"{name} = {text_of(new[name])}")
        elif old[name] != new.get(name):
            after = text_of(new[name]) if name in new else "removed"
            parts.append(f"{name} {text_of(old[name])} → {after}")
    return parts


def range_warnings(
    parameters: Mapping[str, Parameter], points: Sequence[tuple[str, Point]]
) -> list[str]:
    """A warning for each parameter that was run outside its range. A point comes with its place."""
    warnings = []
    for name, parameter in parameters.items():
        low, high = numeric_range(parameter) or (None, None)
        if low is None or high is None:
            continue
        outside = [
            (place, point[name])
            for place, point in points
            if name in point and not low <= float(point[name]) <= high
        ]
        if outside:
            place, value = outside[0]
            others = f" (and {len(outside) - 1} more)" if len(outside) > 1 else ""
            warnings.append(
                f"{place}{others}: {name} = {text_of(value)} is outside the range {low:g} to "
                f"{high:g}. It is learnt from; proposals stay inside the range."
            )
    return warnings
