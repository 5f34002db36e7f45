"""Changing the record. A `plan_` method only works changes out, and `apply` records them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bo_campaign.answers.best import Best
from bo_campaign.findings import FaultKind
from bo_campaign.lab import assignments
from bo_campaign.lab.handing_in import read_sheet
from bo_campaign.lab.importing import read_import
from bo_campaign.ledger.identity import author
from bo_campaign.ledger.log import to_undo
from bo_campaign.record.changes import Change, Changes
from bo_campaign.record.trial import Operation, Trial
from bo_campaign.running.asked import has_leases
from bo_campaign.sheets.sheet import ReadingOptions
from bo_core.errors import InputError
from bo_core.records import Point
from boflow.api.answering import Answering


@dataclass(frozen=True)
class Asked:
    """New trials for the caller to evaluate, or the `reason` why there are none."""

    trials: list[Trial]
    reason: str | None
    warnings: list[str]


@dataclass(frozen=True)
class Undone:
    operation: Operation
    changes: list[Change]


class Recording(Answering):
    # From typed values

    def ask(
        self, count: int = 1, at: Mapping[str, Any] | None = None, lease: float | None = None
    ) -> Asked:
        chosen = self._core.ask(count, at, lease)
        reason = chosen.stop.text if chosen.stop else None
        return Asked(chosen.trials, reason, chosen.batch.warnings)

    def step(self, trial_id: int, step: int, outcomes: Any) -> bool:
        """Whether the trial should go on. If not, it is recorded as stopped."""
        return self._core.step(trial_id, step, outcomes)

    def has_leases(self) -> bool:
        return has_leases(self._ledger)

    def end_overdue(self) -> None:
        """Record the trials as lost whose leases have run out."""
        self._core.end_overdue()

    def tell(self, trial_id: int, outcomes: Any = None, **details: Any) -> Changes:
        """The `details`: `status`, `params`, `notes` and `records`."""
        return self._core.tell(trial_id, outcomes, **details)

    def amend(self, trial_id: int, values: Mapping[str, Any], reason: str = "") -> Changes:
        return self._core.amend(trial_id, values, reason)

    def exclude(self, trial_ids: Iterable[int], reason: str = "") -> Changes:
        return self._core.exclude(trial_ids, reason)

    def retry(self, trial_ids: Iterable[int] | None = None) -> Changes:
        return self._core.retry(trial_ids)

    def add(
        self,
        recipes: Sequence[Mapping[str, Any]] = (),
        repeats: Iterable[int] = (),
        best: int | None = None,
        times: int = 1,
    ) -> Changes:
        return self._core.add(recipes, repeats, best, times)

    def confirm(
        self, times: int = 3, recommended: bool = False, answer: Best | None = None
    ) -> Changes:
        """Queue runs of the answer or, if `recommended`, of the model's recommendation."""
        answer = answer or self.best()
        if recommended and answer.recommended:
            return self._core.confirm(answer.recommended.params, "the recommendation", times)
        if recommended:
            raise InputError("The results do not yet allow a recommendation. Record more.")
        if answer.params is None:
            raise InputError("No trial has met the goal yet, so there is no answer to confirm.")
        return self._core.confirm(answer.params, f"repeat of trial {answer.id}", times)

    def undo(self, operation_id: int | None = None) -> Undone:
        """Take back the last operation. With its id, nothing else is taken back in its place."""
        with self._core.writing() as ledger, ledger.transaction():
            last = ledger.undoable()
            if operation_id is not None and (last is None or last.id != operation_id):
                raise InputError("Nothing was undone: that is no longer the last change.")
            return Undone(*self._core.undo())

    def take_back(self, number: int | None = None, reason: str = "") -> Undone:
        """Undo the change with that number in the log, or else the last if it is the caller's."""
        with self._core.writing() as ledger, ledger.transaction():
            return Undone(*self._core.undo(to_undo(ledger, number, author()).id, reason))

    # From texts and tables

    def settings_from(
        self, texts: Mapping[str, str], known: Sequence[Point] = ()
    ) -> dict[str, Any]:
        """Values by name. They may repeat `known` settings that the file no longer allows."""
        return assignments.typed(self.layout, texts, known)[0]

    def settings_in(self, words: Sequence[str]) -> dict[str, Any]:
        """From words such as `temperature=60`."""
        return assignments.read_settings(self.layout, words)

    def recipe_in(self, text: str) -> dict[str, Any]:
        """From a text such as `temperature=60, solvent=THF`."""
        return assignments.read_recipe(self.layout, text)

    def step_in(self, words: Sequence[str]) -> dict[str, float]:
        """From words such as `loss=0.4`. NaN says that it has diverged."""
        numbers = {}
        for name, text in assignments.split_assignments(
            words, self.layout.outcomes, others=True
        ).items():
            try:
                numbers[name] = float(text)
            except ValueError:
                raise InputError(f"'{text}' is not a number.", (name,)) from None
        return numbers

    def plan_result(self, trial_id: int, words: Sequence[str]) -> Changes:
        """One trial's result, from words such as `yield=61`."""
        layout = self.layout
        texts = assignments.split_assignments(words, layout.entries, others=True)
        for name in layout.outcomes:
            if texts.get(name) == "":  # An unset shell variable must not pass for a failure.
                raise InputError(
                    f"{name}= has no value. Give a number, or nan if the trial failed."
                )
        values = self.settings_from(texts, [self.trial(trial_id).params])
        details = {
            "params": {name: values.pop(name) for name in layout.parameters if name in values},
            "records": {name: values.pop(name) for name in layout.records if name in values},
            "status": values.pop(layout.status, None),
            "notes": values.pop(layout.notes, None),
        }
        return self._core.tell(trial_id, values or None, dry_run=True, **details)

    def plan_correction(
        self, trial_id: int, typed: Mapping[str, str] | Sequence[str], reason: str = ""
    ) -> Changes:
        """From texts by name, or from words such as `yield=61`."""
        layout, trial = self.layout, self.trial(trial_id)
        names = list(dict.fromkeys((*layout.outcomes, *layout.entries, *trial.outcomes)))
        texts = typed if isinstance(typed, Mapping) else assignments.split_assignments(typed, names)
        values, notes = assignments.typed(layout, texts, [trial.params, trial.planned])
        changes = self._core.amend(trial.id, values, reason, dry_run=True)
        changes.notes.extend(notes)
        return changes

    def plan_exclusion(self, trial_ids: Iterable[int], reason: str = "") -> Changes:
        return self._core.exclude(trial_ids, reason, dry_run=True)

    def plan_cells(self, texts: Mapping[int, Mapping[str, str]], amend: bool = False) -> Changes:
        """From what was typed for some trials, by trial and name. An empty text removes a value."""
        return assignments.read_typed(self.layout, self._ledger, texts, amend)

    def plan_sheet(
        self, path: Path, options: ReadingOptions, trust: bool = False, amend: bool = False
    ) -> Changes:
        return read_sheet(self.layout, self._ledger, path, options, trust=trust, amend=amend)

    def plan_import(
        self,
        source: str | Path,
        options: ReadingOptions,
        *,
        given: Sequence[str] = (),
        skip: Collection[FaultKind] = (),
        **choices: Any,
    ) -> Changes:
        """`given` has words such as `lot=7`. The `choices`: `keep`, `again`, `amend`, `name`."""
        objective = self.config.objective
        return read_import(
            *(self.layout, self._ledger, source, options),
            given=assignments.read_given(self.layout, given),
            skip=skip,
            take=objective.take if objective else "last",
            **choices,
        )

    def apply(self, changes: Changes) -> Changes:
        """Raises Outdated if the record has moved on since they were worked out."""
        return self._core.apply(changes)
