"""A campaign's columns: their names on a sheet, and what each is for."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.entry import own_name
from bo_campaign.record.trial import Trial
from bo_campaign.tables.names import match_columns
from bo_campaign.wording import fold
from bo_core.errors import InputError
from bo_core.problem import Problem
from bo_core.problem.cost import SECONDS
from bo_core.records import Point, Scalar
from bo_core.status import Status

PLATE_MAP, AMOUNTS = "plate map", "amounts"
"""The worksheets that are only there to be read."""

STATUS_CHOICES = (Status.COMPLETED, Status.FAILED, Status.LOST, Status.PENDING)

Columns = dict[str, list[Scalar | None]]
"""A sheet's cells, by the names of its columns."""


@dataclass(frozen=True)
class Amount:
    """How much of a mixture each trial needs, such as 250 g."""

    size: float
    unit: str = ""


def check_records(problem: Problem, records: Sequence[str]) -> None:
    """Each record needs a column of its own."""
    if not records:
        return
    layout = Layout(problem, "", "")
    taken = {fold(name) for name in (*layout.names, *layout.advice)}
    for index, name in enumerate(records):
        if fold(name) in taken or not name.strip():
            raise InputError(
                f"a sheet already has a column '{name}'. Give the record another name.",
                ("records", index),
            )
        taken.add(fold(name))


class Layout:
    """The columns of a campaign's sheets. `name` is the campaign's, `file_name` its file's."""

    def __init__(
        self, problem: Problem, name: str, file_name: str, records: Sequence[str] = ()
    ) -> None:
        self.problem, self.name, self.file_name = problem, name, file_name
        self.records = list(records)
        self.parameters = problem.space.parameters
        self.unit_of = {name: p.unit for name, p in self.parameters.items() if p.unit}
        self.unit_of |= problem.goal.units
        self.declared = problem.goal.declared
        self.outcomes = list(problem.goal.outcomes)
        self.errors = [f"{y}_sem" for y in self.outcomes if f"{y}_sem" not in self.outcomes]
        own = partial(own_name, problem)
        self.trial, self.status, self.notes = map(own, ("trial", "status", "notes"))
        self.reason, self.units, self.mark = map(own, ("reason", "units", "campaign"))
        self.predictions = {y: own(f"predicted {y}") for y in self.outcomes}
        self.intervals = {y: own(f"likely {y}") for y in self.outcomes}
        costs = problem.cost.measured if problem.cost else []
        self.outcomes += [y for y in costs if y != SECONDS and y not in self.outcomes]
        self.chance = own("chance to pass")
        self.plate, self.well = own("on plate"), own("well")
        self.measured = [name for name, p in self.parameters.items() if p.measured]

    @cached_property
    def mixtures(self) -> dict[str, tuple[list[str], float]]:
        """The parts and the total of each constraint like a + b == 100, by its column's name."""
        sums = []
        for comparison in self.problem.space.constraints.comparisons():
            form = comparison.slack.linear() if comparison.relation == "==" else None
            if form and len(form[0]) > 1 and len(factors := set(form[0].values())) == 1:
                factor = factors.pop()
                if factor * form[1] < 0:
                    sums.append(([p for p in self.parameters if p in form[0]], -form[1] / factor))
        sums.sort(key=lambda mixture: -len(mixture[0]))
        names = ("total", *(f"total {number}" for number in range(2, len(sums) + 1)))
        return {own_name(self.problem, name): one for name, one in zip(names, sums, strict=False)}

    @property
    def amounts(self) -> dict[str, str]:
        """For each part of the largest mixture, the column of what to weigh out."""
        parts, _ = next(iter(self.mixtures.values()), ([], 0))
        return {part: own_name(self.problem, f"amount of {part}") for part in parts}

    def known_settings(self, trial: Trial) -> Point:
        return trial.known_settings(self.parameters)

    @property
    def entries(self) -> list[str]:
        """The columns that users fill in or edit."""
        return [*self.parameters, *self.outcomes, *self.errors, *self.prose]

    @property
    def prose(self) -> list[str]:
        """Those of the entries that hold no numbers."""
        return [*self.records, self.status, self.notes]

    @property
    def names(self) -> list[str]:
        """All columns that are read."""
        return [self.trial, *self.entries, self.mark]

    @property
    def advice(self) -> list[str]:
        """The columns that are only there to be read."""
        expected = [*self.predictions.values(), *self.intervals.values(), self.reason]
        expected += [self.chance] if self.problem.goal.constraints else []
        places = [self.plate, self.well] if self.problem.plate else []
        return [*places, *self.mixtures, *self.amounts.values(), *expected, self.units]

    def has_result(self, outcomes: Mapping[str, float]) -> bool:
        return any(name in outcomes for name in self.problem.goal.outcomes)

    def mark_text(self, ledger: Ledger, trials: Sequence[Trial]) -> str:
        newest = max(trials, key=lambda trial: trial.id)
        return f"{self.name} #{_sheet_code(ledger.campaign_id or '', newest.created)}"


def _sheet_code(campaign_id: str, created: float) -> str:
    """It stands for the sheet's newest batch too, which a copy of the ledger may never have had."""
    return hashlib.sha256(f"{campaign_id} {created!r}".encode()).hexdigest()[:8]


def is_issuer(ledger: Ledger, codes: set[str]) -> bool | None:
    """Whether sheets with these codes list the ledger's trials. None if the codes cannot tell.

    Sheets from ledgers in formats 1 and 2 carry the start of the campaign's id alone.
    """
    with ledger.snapshot():
        own, originals = ledger.campaign_id or "", ledger.recall("copied_from", [])
        times = {trial.created for trial in ledger.trials(*Status)}
    issued = {_sheet_code(one, created) for one in (own, *originals) for created in times}
    others = codes - issued - {own[:8]}
    if not others:
        return True
    return None if others <= {original[:8] for original in originals} else False


def find_name(text: str, names: Sequence[str]) -> str | None:
    """The name that `text` spells, if just one."""
    found = list(match_columns([text.strip()], names))
    return found[0] if len(found) == 1 else None
