"""A campaign: its file, the problem that the file describes, and the folder of its state."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from bo_campaign.config.document import read_document
from bo_campaign.config.edits import check_edit
from bo_campaign.config.sections import VERBATIM, parse_config
from bo_campaign.errors import CampaignBusy, CampaignError
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.writer import LedgerWriter
from bo_core.errors import InputError
from bo_core.records import Point

if TYPE_CHECKING:
    from bo_core.problem import Problem
    from bo_core.problem.goal import Goal


class Campaign:
    """`folder` holds the file, and paths in the file are relative to it. `state` is beside it.

    The constructor checks the file's keys alone, which is enough to read the ledger.
    `Campaign.open` checks everything. Neither creates anything.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.document = read_document(Path(path), VERBATIM)
        self.path = Path(path).resolve()
        self.folder = self.path.parent
        self.state = self.path.with_suffix(".boflow")
        with self.located():
            self.config = parse_config(self.document.data, self.path.stem)
        self.name = self.config.name
        self.ledger = Ledger(self.state / "ledger.sqlite")

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Campaign:
        campaign = cls(path)
        campaign._check(campaign.ledger)
        return campaign

    def _check(self, ledger: Ledger) -> None:
        with self.located():
            check_edit(self.problem, self.document.data, ledger)
            strategy = self.problem.strategy
            if self.config.mode == "async" and not strategy.asynchronous:
                raise InputError(
                    f"'{strategy.name}' chooses whole batches, so it cannot refill one slot. "
                    "Use `mode: batch`, or a strategy such as auto, bop or fubar.",
                    ("mode",),
                )

    @property
    def is_lab(self) -> bool:
        return self.config.objective is None

    def locate(self, error: InputError) -> InputError:
        """The error, led by the file and line. One without a path is returned as it is."""
        return self.document.locate(error)

    @contextmanager
    def located(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.locate(error) from None

    def resolve(self, path: str) -> Path:
        """A path that the campaign file gives."""
        return self.folder / Path(path).expanduser()

    def trial_folder(self, trial_id: int) -> Path:
        return self.state / "trials" / str(trial_id)

    def trial_log(self, trial_id: int) -> Path:
        return self.trial_folder(trial_id) / "output.log"

    @cached_property
    def goal(self) -> Goal:
        """The goal alone, without the cost of reading tables and solving constraints."""
        from bo_core.problem.goal import Goal

        with self.located():
            return Goal(self.config.goal)

    @cached_property
    def problem(self) -> Problem:
        from bo_core.problem import Problem

        config = self.config
        with self.located():
            return Problem.build(
                config.parameters,
                config.goal,
                constraints=config.constraints,
                forbidden=config.forbidden,
                candidates=self._candidates(),
                strategy={"name": config.strategy.name, **config.strategy.options},
                model=config.model,
                initial=config.strategy.initial,
                replicates=config.replicates,
                seed=config.seed,
            )

    def _candidates(self) -> list[Point] | None:
        """The settings that are in `candidates` and, for a table objective, in that table."""
        objective = self.config.objective
        tables = {
            ("candidates",): self.config.candidates,
            ("objective", "table"): objective.table if objective else None,
        }
        found: dict[frozenset, Point] | None = None
        for place, name in tables.items():
            if name is None:
                continue
            from bo_campaign.sheets.tables import read_rows
            from bo_core.problem.space import parse_parameters

            parameters = parse_parameters(self.config.parameters)
            try:
                rows = read_rows(self.resolve(name), parameters, outcomes=())
            except InputError as error:
                raise InputError(str(error), place) from None
            points = {frozenset(point.items()): point for point, _ in rows}
            found = points if found is None else {k: v for k, v in found.items() if k in points}
        return None if found is None else list(found.values())

    def holder(self) -> int | None:
        """The id of the process that is writing to the campaign, if there is one."""
        # Probing the lock itself could turn away a writer that arrives at that moment.
        with suppress(OSError, ValueError, psutil.Error):
            pid, born = json.loads((self.state / "holder.json").read_text())
            process = psutil.Process(pid)
            if abs(process.create_time() - born) < 2 and process.status() != psutil.STATUS_ZOMBIE:
                return pid
        return None

    @contextmanager
    def writing(self) -> Iterator[LedgerWriter]:
        """Take the lock or raise CampaignBusy, and record the file if it has changed."""
        with self._locked():
            writer = LedgerWriter(self.ledger.path, self.problem)
            with closing(writer):
                self._check(writer)
                revisions = writer.revisions()
                if not revisions or revisions[-1].text != self.document.text:
                    writer.add_revision(self.document.text, self.document.data)
                yield writer

    @contextmanager
    def _locked(self) -> Iterator[None]:
        import filelock

        holder = self.state / "holder.json"
        with ExitStack() as stack:
            try:
                self.state.mkdir(exist_ok=True)
                stack.enter_context(
                    filelock.FileLock(self.state / "lock", timeout=0, thread_local=False)
                )
                stack.callback(holder.unlink, missing_ok=True)
                holder.write_text(json.dumps([os.getpid(), psutil.Process().create_time()]))
            except filelock.Timeout:
                pid = self.holder()
                raise CampaignBusy(
                    f"'{self.name}' is already running{f' in process {pid}' if pid else ''}. "
                    f"Wait for it, or end it with `boflow stop {self.document.name}`."
                ) from None
            except OSError as error:
                raise CampaignError(
                    f"{self.state} cannot be written ({error.strerror}). "
                    "Check the free space and the permissions."
                ) from None
            yield
