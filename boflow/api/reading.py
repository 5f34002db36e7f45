"""What a campaign's file and record say. Nothing here writes, or waits for a lock."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from bo_campaign import campaign
from bo_campaign.answers.corrections import bearing_on
from bo_campaign.answers.judging import with_formulas
from bo_campaign.ledger.export import trial_table
from bo_campaign.ledger.log import LogEntry, log
from bo_campaign.record.trial import CurveStep, Operation, Trial
from bo_campaign.system.addresses import mlflow_page
from bo_core.errors import KeyPath
from bo_core.status import Status
from boflow.api.restating import Restatement, restate

if TYPE_CHECKING:
    from collections import Counter
    from contextlib import AbstractContextManager

    from bo_campaign.sheets.layout import Layout
    from bo_core.problem import Problem
    from bo_core.problem.goal import Goal


@dataclass(frozen=True)
class Version:
    """One state of a trial, and the user's operation that led to it, if one did."""

    trial: Trial
    cause: Operation | None
    who: str


class Reading:
    """The constructor checks the file's keys alone, which is enough to read the record.

    `open` checks everything. A `text` is read in place of the file's, to try it out.
    """

    def __init__(self, path: str | os.PathLike[str], text: str | None = None) -> None:
        self._adopt(campaign.Campaign(path, text))

    @classmethod
    def open(
        cls, path: str | os.PathLike[str], text: str | None = None, same_measure: bool = False
    ) -> Self:
        return cls.of(campaign.Campaign.open(path, text, same_measure))

    @classmethod
    def of(cls, core: campaign.Campaign) -> Self:
        """The front door to a campaign that a lower layer has opened."""
        self = cls.__new__(cls)
        self._adopt(core)
        return self

    def _adopt(self, core: campaign.Campaign) -> None:
        self._core, self._ledger = core, core.ledger
        self.name, self.path, self.folder, self.state = (
            core.name,
            core.path,
            core.folder,
            core.state,
        )
        self.document, self.config, self.is_lab = core.document, core.config, core.is_lab

    # The file

    @property
    def goal(self) -> Goal:
        return self._core.goal

    @property
    def problem(self) -> Problem:
        return self._core.problem

    @property
    def layout(self) -> Layout:
        return self._core.layout

    def located(self) -> AbstractContextManager[None]:
        """Lead each InputError that names an entry with the file and that entry's line."""
        return self._core.located()

    def named_files(self) -> list[tuple[KeyPath, Path]]:
        """The tables and campaigns that the file names, each with the entry that does."""
        return [(place, self._core.resolve(name)) for place, name in self._core.named_files()]

    def stamp(self) -> object:
        """Changes when one of the `named_files` does."""
        return self._core.stamp()

    def restate(self, setting: str = "setting") -> Restatement:
        return restate(self._core, setting)

    def mask(self, text: str) -> str:
        """The text without the file's secrets, for what leaves the folder."""
        return self._core.mask(text)

    # The record

    def at_one_moment(self) -> AbstractContextManager[object]:
        """Inside the block, every read sees the same record."""
        return self._ledger.snapshot()

    def trials(self, *statuses: Status) -> list[Trial]:
        """Every trial in the order of their numbers, or those with one of `statuses`."""
        return self._ledger.trials(*statuses)

    def trial(self, trial_id: int) -> Trial:
        return self._ledger.trial(trial_id)

    def counts(self) -> Counter[Status]:
        return self._ledger.counts()

    def table(self, trials: Sequence[Trial] | None = None) -> tuple[list[str], list[list[Any]]]:
        """A header and a row for each of these trials, or for all."""
        listed = self.trials() if trials is None else trials
        return trial_table(list(map(self.with_formulas, listed)), self.config.parameters)

    def with_formulas(self, trial: Trial) -> Trial:
        """The trial with its outcomes that are computed, and never stored."""
        return with_formulas(self.goal, trial) if self.config.outcomes else trial

    def curve(self, trial_id: int) -> list[CurveStep]:
        return self._ledger.curve(trial_id)

    def versions(self, trial_id: int) -> list[Version]:
        """Every state that a trial has had, oldest first. One that was withdrawn has them too."""
        versions = self._ledger.versions(trial_id) or [(self.trial(trial_id), None)]
        authors = self._ledger.authors(trial_id)
        return [Version(trial, cause, authors.get(trial.change, "")) for trial, cause in versions]

    def log(self) -> list[LogEntry]:
        """Each change of the record and each edit of the file, oldest first."""
        return log(self._ledger, self.document.data, self.path.stat().st_mtime)

    def changes_behind(self, runs: Collection[int]) -> list[LogEntry]:
        """The corrections and edits that bear on an answer which rests on these trials."""
        return bearing_on(self.goal, self.log(), self.trials(), runs)

    def operations(self) -> list[Operation]:
        return self._ledger.operations()

    def undoable(self) -> Operation | None:
        return self._ledger.undoable()

    def touched(self, operation: Operation) -> list[tuple[Trial | None, Trial]]:
        """Each trial that it changed, before and after. One that it added has None before."""
        return self._ledger.touched(operation)

    def cursor(self) -> int:
        """It rises with every change of a trial."""
        return self._ledger.cursor()

    def began(self) -> float | None:
        """When the first batch was made. It tells campaigns of one file name apart."""
        return next((batch.created for batch in self._ledger.batches()), None)

    def has_record(self) -> bool:
        return bool(self._ledger.revisions())

    def is_running(self) -> bool:
        return self._core.holder() is not None

    def log_of(self, trial_id: int) -> Path:
        return self._core.trial_log(trial_id)

    def mlflow_page(self) -> str:
        return mlflow_page(self.state)
