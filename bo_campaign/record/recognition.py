"""Which rows of an imported table are on record already, so that none is added twice."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from bo_campaign.record.copies import Copies
from bo_campaign.record.entry import Entry
from bo_campaign.record.trial import Past, Trial
from bo_campaign.remedies import Mend
from bo_campaign.wording import counted
from bo_core.messages import Message
from bo_core.records import Value, as_scalars, side_of

if TYPE_CHECKING:
    from bo_core.problem import Problem

MIN_REPEATED_ROWS = 3
"""Fewer rows than this may well repeat those of another table by chance."""


def key(values: Mapping[str, Value]) -> frozenset[tuple[str, Value]]:
    """The same for values that differ only in digits that a spreadsheet drops."""
    return frozenset(
        (name, float(f"{value:.12g}") if isinstance(value, float) and not side_of(value) else value)
        for name, value in as_scalars(values).items()
    )


class Recognition:
    """Pairs rows with trials. Each trial accounts for one row, so equal replicates all count.

    `entries` are the rows, the paired ones with their trial's number. With `amend`, the user says
    that the table corrects an earlier one, whatever that was called.
    """

    def __init__(self, problem: Problem, past: Past, rows: Sequence[Entry], amend: bool) -> None:
        self.entries, self.warnings = list(rows), list[str]()
        self._goal, self._rows = problem.goal.outcomes, rows
        self._settings = [key(row.params) for row in rows]
        self._free = {trial.id: trial for trial in past.trials() if not trial.is_open}
        self._tables: dict[str, list[Trial]] = defaultdict(list)
        batches = past.batches()
        for trial in self._free.values():
            if batches[trial.batch].kind == "imported":
                self._tables[trial.reason].append(trial)

        self._match_results(Copies(problem, past))
        self._match_edited(
            [
                trial
                for reason, trials in self._tables.items()
                if self._is_earlier_version(reason, trials, amend)
                for trial in trials
            ]
        )

    def _match(
        self, trials: Iterable[tuple[Hashable, Trial]], key_of_row: Callable[[int], Hashable]
    ) -> dict[int, Trial]:
        """Pair free rows with free trials of the same key, in their order."""
        waiting: dict[Hashable, deque[int]] = defaultdict(deque)
        for identity, trial in trials:
            waiting[identity].append(trial.id)
        pairs = {}
        for index, entry in enumerate(self.entries):
            ids = waiting.get(key_of_row(index), deque()) if entry.trial is None else deque()
            while ids and ids[0] not in self._free:
                ids.popleft()
            if ids:
                pairs[index] = self._free.pop(ids.popleft())
                self.entries[index] = replace(entry, trial=pairs[index].id)
        return pairs

    def _match_results(self, copies: Copies) -> None:
        """Rows with a trial's setting and its results, also if they have further outcomes."""
        by_outcomes: dict[tuple[str, ...], list[tuple[Hashable, Trial]]] = defaultdict(list)
        for trial in self._free.values():
            for version in (trial, *copies.earlier(trial)):
                results = {y: version.outcomes[y] for y in self._goal if y in version.outcomes}
                identity = key(version.params), key(results)
                by_outcomes[tuple(results)].append((identity, trial))
        for names in sorted(by_outcomes, key=len, reverse=True):

            def key_of_row(index: int, names: Sequence[str] = names or self._goal) -> Hashable:
                numbers = self._rows[index].numbers
                return self._settings[index], key({y: numbers[y] for y in names if y in numbers})

            for index, trial in self._match(by_outcomes[names], key_of_row).items():
                entry = self.entries[index]
                further = {y: value for y, value in entry.outcomes.items() if y not in names}
                entry = replace(entry, params={}, outcomes=further)
                if entry.reason != trial.reason:  # Another table only adds to a trial.
                    entry = replace(entry, status=None, notes=None if trial.notes else entry.notes)
                self.entries[index] = entry

    def _is_earlier_version(self, reason: str, trials: Sequence[Trial], amend: bool) -> bool:
        """Whether the rows seem to be the table from which these trials came, edited since."""
        left = [trial for trial in trials if trial.id in self._free]
        if not left or reason in self._reasons:
            return bool(left)
        if len(trials) < MIN_REPEATED_ROWS:
            return False
        if 2 * len(left) <= len(trials):
            return True
        # All of its settings with other results: a corrected copy, or the same runs once more.
        if not {key(trial.params) for trial in left} <= set(self._settings):
            return False
        if not amend:
            text = f"It repeats the settings of all {counted(len(trials), 'trial')} {reason}, "
            self.warnings.append(
                Message(text, "and its rows count as new runs.", Mend.IMPORT_AMEND)
            )
        return amend

    @cached_property
    def _reasons(self) -> set[str]:
        return {row.reason for row in self._rows}

    def _match_edited(self, trials: Sequence[Trial]) -> None:
        """Rows in which the results have changed, or else the settings."""

        # A store names each of its runs, so there a row can only be the trial of its name.
        def origin(reason: str) -> str:
            return reason if len(self._reasons) > 1 else ""

        by_setting = [((origin(trial.reason), key(trial.params)), trial) for trial in trials]
        for index in self._match(
            by_setting, lambda index: (origin(self._rows[index].reason), self._settings[index])
        ):
            self.entries[index] = replace(self.entries[index], params={})

        # A result alone is weak evidence, so the rest of the table must bear it out.
        results = [key(row.numbers) for row in self._rows]
        left = [(key(t.outcomes), t) for t in trials if t.id in self._free and t.outcomes]
        is_whole = len(left) >= MIN_REPEATED_ROWS and {one for one, _ in left} <= set(results)
        if left and (is_whole or any(trial.id not in self._free for trial in trials)):
            self._match(left, results.__getitem__)
