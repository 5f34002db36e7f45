"""Tables repeat what was known when they were written. This tells their news from the rest."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bo_campaign.record.entry import Entry, own_name
from bo_campaign.record.trial import Past, Trial
from bo_campaign.remedies import Mend
from bo_campaign.text import as_cell
from bo_campaign.wording import show
from bo_core.messages import Message
from bo_core.records import Value, as_scalar, same_value
from bo_core.status import Status

if TYPE_CHECKING:
    from bo_core.problem import Problem


class Copies:
    """Compares the rows of tables with the record, and with what it used to say."""

    def __init__(self, problem: Problem, past: Past) -> None:
        self._problem, self._past = problem, past
        self._status, self._notes = own_name(problem, "status"), own_name(problem, "notes")

    @cached_property
    def _edited(self) -> set[int]:
        operations = [operation for operation in self._past.operations() if not operation.undone]
        return {trial for operation in operations for trial in operation.details.get("trials", ())}

    def earlier(self, trial: Trial) -> list[Trial]:
        """The states that users' operations have left behind, without those that were undone."""
        if trial.id not in self._edited:
            return []
        return [
            version
            for version, cause in self._past.versions(trial.id)
            if not (cause and (cause.undone or cause.kind == "undo"))
        ]

    def _values(self, trial: Trial) -> dict[str, Value]:
        settings = trial.known_settings(self._problem.space.parameters)
        own = {self._status: trial.status, self._notes: trial.notes}
        return {**settings, **trial.outcomes, **trial.records, **own}

    def _replaced(self, trial: Trial) -> dict[str, list[Value]]:
        """The values that a table may still show, by name."""
        planned = replace(trial, params=trial.planned, status=Status.PENDING, outcomes={}, notes="")
        values: dict[str, list[Value]] = defaultdict(list)
        results = {self._status}
        for version in (planned, *self.earlier(trial)):
            if version.is_open and not version.queued:  # It is out again, for a result of its own.
                for name in results:
                    values.pop(name, None)
            results.update(version.outcomes)
            for name, value in self._values(version).items():
                values[name].append(value)
        return values

    def news(self, trial: Trial, entry: Entry, notes: list[str]) -> Entry:
        """The entry without the values that are on record, or were until they were replaced."""
        recorded, replaced = self._values(trial), None

        def is_news(name: str, value: Value) -> bool:
            nonlocal replaced
            if name in recorded and _shows(value, recorded[name]):
                return False
            replaced = replaced or self._replaced(trial)
            if not any(_shows(value, old) for old in replaced.get(name, ())):
                return True
            if value is not Status.COMPLETED:
                text = (
                    f"Trial {trial.id}: the sheet still has {name} = {show(as_scalar(value), 15)}, "
                    "which was amended since. The amendment stands."
                )
                notes.append(Message(text, Mend.PUT_BACK))
            return False

        def only_news(values: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in values.items() if is_news(name, value)}

        # Stated again, an ending still keeps new numbers from completing the trial.
        status = entry.status
        if status and status is not trial.status:
            status = status if status.is_ending and is_news(self._status, status) else None
        return replace(
            entry,
            params=only_news(entry.params),
            outcomes=only_news(entry.outcomes),
            records=only_news(entry.records),
            status=status if status and status.is_ending else None,
            notes=entry.notes if entry.notes and is_news(self._notes, entry.notes) else None,
        )


def _shows(cell: Value, value: Value) -> bool:
    """Whether a cell holds the value, as far as a spreadsheet can."""
    if isinstance(cell, str) and isinstance(value, str):
        return as_cell(cell) == as_cell(value)
    return same_value(cell, value)
